"""Detections, tracks and traffic on roads. The radar is 15 km to the west, and its swath is 3.6 km deep."""

import json
import shutil
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest
from scipy.special import ndtri

from stream_proc.context import Context
from stream_proc.errors import InputError
from stream_proc.messages import Reports
from stream_proc.output.merge import Share
from stream_proc.radar.geometry import bearing_of, wrap
from stream_proc.settings import Settings
from stream_proc.stages.sink import Sink
from stream_proc.tracking import Exploitation
from stream_proc.tracking.road_check import turned
from tests.tracking.roads import Driver, dwells, exploit, exploitation, joined, reports, way
from tests.tracking.support import RADAR, STARING, Mover, detect, error_m, mover_of

OUT = [(-800, -400), (800, 400)]
BACK = [(800, 425), (-800, -375)]  # the other carriageway, well within a bearing's error
LANES = [[(-800, north_m), (0, north_m + 200), (800, north_m)] for north_m in (-2500, -1700, 1000, 1900)]
MAP = [way(1, OUT, name="Out"), way(2, BACK), *(way(3 + number, lane) for number, lane in enumerate(LANES))]
CARS = [
    Driver(line, 12 + 2 * number + car, 200 * car + 30 * number)
    for number, line in enumerate([OUT, BACK, *LANES])
    for car in range(4)
]


@pytest.fixture(scope="module")
def busy():
    given = reports(CARS, 20, chance=0.9)
    return given, exploit(MAP, given, interval_s=8)


def confirmed(products):
    return [update for update in products.tracks if update["status"] == "confirmed"]


def miss_m(detection):
    return np.hypot(
        *error_m(detection["road"] | {"time_s": detection["time_s"]}, CARS[int(detection["id"].split("-")[0])])
    )


def rows_of(products):
    return {row["way_id"]: row for row in products.traffic}


def test_a_detection_gains_its_road_and_keeps_its_own_measurement(busy):
    given, products = busy
    assert [{key: each[key] for key in each if key != "road"} for each in products.detections] == given.detections
    for each in products.detections:
        number, road = int(each["id"].split("-")[0]), each["road"]
        assert (road["way_id"], road["forward"]) == (1 + number // 4, True)
        assert road["speed_mps"] == pytest.approx(CARS[number].speed_mps, abs=0.5)
        assert miss_m(each) < min(road["position_sigma_m"], 3) and road["probability"] > 0.7
    assert products.notices == []


def test_between_two_equal_roads_one_look_is_right_as_often_as_it_says():
    lines = [[(-900, north_m), (900, north_m)] for north_m in (0, 70)]
    cars, placed = [Driver(lines[car % 2], 20, 50 + 40 * car) for car in range(40)], []
    for seed in range(8):
        found = exploit([way(0, lines[0]), way(1, lines[1])], reports(cars, 2, seed=seed)).detections
        placed += [
            (d["road"]["probability"], d["road"]["way_id"] == int(d["id"].split("-")[0]) % 2)
            for d in found
            if "road" in d
        ]
    said, right = np.transpose(placed)
    for part in (said < 0.75, said >= 0.75):
        assert part.sum() > 100 and right[part].mean() == pytest.approx(said[part].mean(), abs=0.08)


@pytest.mark.parametrize(("side", "north_m"), [("right", -1.75), ("left", 1.75)])
def test_on_a_two_way_road_a_vehicle_keeps_to_its_side(side, north_m):
    road = replace(way(1, [(800, 0), (-800, 0)], oneway=0), lanes=2)
    last = exploit([road], reports([Mover((0, north_m), (20, 0))], 4), drive_on=side).detections[-1]["road"]
    assert not last["forward"] and last["north_m"] == pytest.approx(north_m, abs=0.05)


def test_a_track_keeps_to_its_road_for_long_and_one_in_the_field_beside_it_does_not_join():
    products = exploit(MAP[:1], reports([Driver(OUT, 18), Mover((-700, -230), (12, 6))], 80))
    on_road = [[bool(each.get("road")) for each in confirmed(products) if mover_of(each) == mover] for mover in (0, 1)]
    assert all(on_road[0]) and len(on_road[1]) > 30 and not any(on_road[1][5:])


def test_a_track_takes_a_turning_and_then_leaves_the_road():
    ways = [way(1, [(-800, 0), (-500, 0), (800, 0)]), way(2, [(-500, 0), (-200, 300), (-200, 900)], "residential")]
    car = Driver([(-700, 0), (-500, 0), (-300, 200), (300, 0)], 14)
    updates = confirmed(exploit(ways, reports([car], 60)))
    assert [key for key, _ in groupby(each.get("road", {}).get("way_id") for each in updates)] == [1, 2, None]
    assert len({each["track_id"] for each in updates}) == 1


def test_a_track_goes_through_a_bent_tunnel():
    line = [(-800, 0), (-600, 0), (-200, 0), (0, 300), (400, 500)]
    ways = [way(1, line[:2]), way(2, line[1:4], tunnel=True), way(3, line[3:])]
    given, car = reports([Driver(line, 20)], 60), Driver(line, 20)
    given.detections[:] = [each for each in given.detections if not 10 < each["time_s"] < 48]
    products = exploit(ways, given)
    assert {each["track_id"] for each in products.tracks} == {1} and confirmed(products)[-1]["road"]["way_id"] == 3
    inside = [each for each in products.tracks if 14 < each["time_s"] < 46]
    assert all(each["road"]["way_id"] == 2 and np.hypot(*error_m(each, car)) < 15 for each in inside) and inside
    assert rows_of(products)[2]["unseen"] == "tunnel"


def test_a_vehicle_that_waits_at_a_junction_keeps_its_number():
    ways = [way(1, [(-800, 0), (-300, 0)], "secondary"), way(2, [(-700, -400), (-300, 0), (300, 300)])]
    car = Driver([(-460, 0), (-300, 0), (300, 300)], [(0, 12), (10, 12), (16, 0), (76, 0), (84, 14)])
    given = reports([car], 92)
    products = exploit(ways, given)
    assert {each["track_id"] for each in products.tracks} == {1} and confirmed(products)[-1]["road"]["way_id"] == 2
    waiting = [each for each in products.tracks if 25 < each["time_s"] < 75]
    assert all(each["speed_mps"] == 0 and np.hypot(*error_m(each, car)) < 30 for each in waiting) and waiting
    assert all(row["unseen"] for row in products.traffic if row["start_s"] // 30 == 1)
    assert len({each["track_id"] for each in exploit(ways, given, wait_s=30).tracks}) == 2


def test_traffic_is_the_true_speed_count_and_flow(busy):
    rows = [row for row in busy[1].traffic if row["time_s"] == 16]
    assert [row["way_id"] for row in rows] == [1, 2, 3, 4, 5, 6]
    for number, row in enumerate(rows):
        assert row["speed_mps"] == pytest.approx(13.5 + 2 * number, abs=0.6) and row["unseen"] is None
    assert np.mean([row["vehicles"] for row in rows]) == pytest.approx(4, rel=0.1)
    flows = [row["flow_per_h"] / (3600 * 4 / row["length_m"] * row["speed_mps"]) for row in rows]
    assert np.mean(flows) == pytest.approx(1, rel=0.1)
    assert [each["way_id"] for each in sorted(busy[1].roads, key=lambda each: each["way_id"])] == [1, 2, 3, 4, 5, 6]


def test_traffic_is_corrected_for_the_vehicles_at_the_blind_speed():
    line, speeds_mps = [(-900, 0), (900, 0)], 31.5 + 4 * ndtri((np.arange(40) + 0.5) / 40)
    cars = [Driver(line, speed_mps, 35 * (7 * car % 40)) for car, speed_mps in enumerate(speeds_mps)]
    given = reports(cars, 8)
    seen = [each for each in given.detections if abs(wrap(each["radial_speed_mps"], RADAR.blind_speed_mps)) > 4]
    products = exploit([way(1, line, "motorway")], replace(given, detections=seen))
    (row,) = products.traffic
    assert np.mean([each["road"]["speed_mps"] for each in products.detections]) < 30.5
    assert row["speed_mps"] == pytest.approx(31.5, abs=0.9) and row["vehicles"] == pytest.approx(40, rel=0.15)


def test_a_way_that_cannot_be_seen_says_why_and_only_one_that_can_is_empty():
    ways = [
        way(1, [(0, -500), (0, 500)]),
        way(2, [(-500, 900), (500, 900)], "motorway"),  # jammed, or it would have given reports
        way(3, [(-500, -900), (500, -900)], "living_street"),
        way(4, [(2100, 0), (2500, 0)]),
        way(5, [(1600, 600), (3000, 600)], "unclassified"),  # mostly beyond the swath
        way(6, [(-200, 1500), (200, 1500)], "unclassified"),
    ]
    rows = rows_of(exploit(ways, reports([Driver([(0, -500), (0, 500)], 20)], 6)))
    assert [row["unseen"] for row in rows.values()] == [
        "across",
        "empty_or_jammed",
        "slow",
        *["outside_scan"] * 2,
        None,
    ]
    assert [(row["vehicles"], row["flow_per_h"]) for row in rows.values()] == [(None, None)] * 5 + [(0, 0)]


def test_vehicles_that_are_seen_to_stop_make_a_queue():
    line = [(-800, 0), (800, 0)]
    cars = [Driver(line, [(0, 14), (8 + 2 * car, 14), (14 + 2 * car, 0)], 600 - 45 * car) for car in range(5)]
    assert [row["unseen"] for row in exploit([way(1, line)], reports(cars, 30), interval_s=10).traffic] == [
        *(None, None, "queue")
    ]


def test_a_stray_bearing_takes_a_vehicle_off_neither_its_track_nor_its_road():
    given = reports(CARS[:1], 20, bearing_sigma_deg=0.05)
    given.detections[5:6] = turned(given.detections[5:6], 0.6, None)
    products = exploit(MAP, given)
    assert len(confirmed(products)) == 9 and max(map(miss_m, products.detections)) < 3


def test_a_staring_beam_that_cannot_measure_the_bearing_keeps_a_vehicle_on_its_road():
    car = Driver(OUT, 22, 200)  # 300 m from the boresight, where each detection is reported
    found = [
        turned([each], float(wrap(bearing_of(-np.array(each["antenna_m"])) - each["bearing_deg"], 360)), None)[0]
        for each in detect([car], 6, STARING, bearing_sigma_deg=0.87)
    ]
    chain = Exploitation(Context(STARING, Settings()), lambda *_: MAP[:1])
    placed = chain.advance(Reports(20000, found, dwells=dwells(1)[:1])).detections
    assert np.hypot(*error_m(placed[-1]["road"] | {"time_s": placed[-1]["time_s"]}, car)) < 5


def test_the_roads_find_and_correct_an_offset_of_the_bearings(busy):
    chain, given = exploitation(MAP), replace(busy[0], detections=turned(busy[0].detections, 0.535, None))
    products = chain.advance(given)
    assert chain.estimates["road_offset_deg"] == pytest.approx(-0.535, abs=0.05)
    assert all(miss_m(each) < 3 for each in products.detections[-20:])
    (notice,) = products.notices
    assert "pointing.calibrate=false" in notice and "-0.5" in notice


def test_reports_that_miss_the_roads_raise_a_doubt_about_the_clock(busy):
    shifted = [replace(each, degrees=each.degrees + np.array([0, 0.018])) for each in MAP]  # 18 s of flight
    (notice,) = exploit(shifted, busy[0]).notices
    assert "GPS time is 18 s ahead of UTC" in notice


@pytest.mark.parametrize("ways", [[], [way(1, [(9000, 0), (9500, 0)])]])
def test_a_map_of_another_place_gets_a_notice_and_costs_no_result(busy, ways):
    products = exploit(ways, busy[0])
    assert products.detections == busy[0].detections and len(confirmed(products)) == len(confirmed(busy[1]))
    assert len(products.notices) == 1 and "no road within" in products.notices[0]


def test_tracks_keep_their_roads_when_the_map_is_read_again():
    given, places = reports(CARS[:4], 8), []
    given.dwells[25]["bearing_deg"] += 180

    def road_map(*place):
        places.append(place)
        return MAP[len(places) :] + MAP[: len(places)]

    products = exploit(road_map, given, margin_m=0)
    assert len(places) == 3 and len({each["track_id"] for each in products.tracks}) == 4
    assert all(each["road"]["way_id"] == 1 for each in products.detections)


def between(given, start, stop):
    """Dwells run ahead of the detections, as they do in the pipeline."""
    found = [each for each in given.detections if start <= each["pulse"] < stop]
    return Reports(stop, found, dwells=[each for each in given.dwells if start <= each["pulse"] < stop + 900])


def test_any_batching_and_any_restores_give_the_same_products(busy):
    given, expected = busy
    cuts = [0, *sorted(np.random.default_rng(0).integers(0, given.until, 25).tolist()), given.until]
    chain, parts = exploitation(MAP, interval_s=8), []
    for start, stop in pairwise(cuts):
        parts.append(chain.advance(between(given, start, stop)))
        chain = exploitation(MAP, json.loads(json.dumps(chain.state(), allow_nan=False)), interval_s=8)
    assert joined([*parts, chain.finish()]) == expected


@pytest.fixture
def settings(tmp_path):
    lines = [{"type": "LineString", "coordinates": each.degrees.tolist()} for each in MAP]
    (tmp_path / "map.geojson").write_text(json.dumps({"features": [{"geometry": line} for line in lines]}))
    return Settings(roads={"file": tmp_path / "map.geojson", "interval_s": 4}, locate={"log_rejected": True})


def feed(sink, given, stop):
    sink.begin("flight", RADAR)
    for start in range(0, stop, 1000):
        batch = between(given, start, start + 1000)
        batch.rejected.extend({"pulse": start + 5, "reason": reason, "range_m": 9.0} for reason in ("weak", "slow"))
        sink.add(batch, Share(0, start + 1000))


def test_every_log_is_the_same_after_a_kill(busy, settings, tmp_path):
    with Sink(tmp_path / "whole", settings) as sink:
        feed(sink, busy[0], 9000)
        sink.checkpoint()
        feed(sink, busy[0], 23000)
        shutil.copytree(tmp_path / "whole", tmp_path / "killed")
        feed(sink, busy[0], 32000)
    with Sink(tmp_path / "killed", settings) as sink:
        feed(sink, busy[0], 32000)
    for name in ("detections", "tracks", "rejected", "roads", "traffic"):
        whole, killed = ((tmp_path / run / f"{name}.jsonl").read_text() for run in ("whole", "killed"))
        assert whole and killed == whole
    summary = json.loads((tmp_path / "killed" / "summary.json").read_text())
    assert summary["rejected"] == {"slow": 32, "weak": 32}
    assert summary["detections"] == len((tmp_path / "killed" / "detections.jsonl").read_text().splitlines())


def test_a_restart_without_the_map_loses_no_detection(busy, settings, tmp_path):
    for used, stop in ((settings, 8000), (Settings(), 12000)):
        with Sink(tmp_path / "out", used) as sink:
            feed(sink, busy[0], stop)
    logged = [json.loads(line)["id"] for line in (tmp_path / "out" / "detections.jsonl").read_text().splitlines()]
    assert logged == [each["id"] for each in between(busy[0], 0, 12000).detections]


def test_a_damaged_map_stops_a_recording_but_not_a_live_stream(busy, settings, tmp_path):
    settings.roads.file.write_text('{"features": [')
    with Sink(tmp_path / "recorded", settings) as sink, pytest.raises(InputError, match="cannot be read as geojson"):
        feed(sink, busy[0], 5000)
    with Sink(tmp_path / "live", settings, live=True) as sink:
        feed(sink, busy[0], 5000)
        assert sink.stream.detections and "cannot be read as geojson" in sink.stream.notices[0]
