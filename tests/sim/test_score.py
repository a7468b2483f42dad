import json
import math
from dataclasses import replace

import numpy as np
import pytest

from sim_radar.cli import scoring
from sim_radar.score import Share, score, score_roads, score_tracks, score_traffic
from sim_radar.truth import Vehicle
from tests.sim.support import FMCW, quiet

FIELDS = ("time_s", "range_m", "bearing_deg", "east_m", "north_m", "radial_speed_mps")


def report(crossing, **errors):
    exact = {field: getattr(crossing, field) + errors.get(field, 0) for field in FIELDS}
    sigmas = {"range_sigma_m": 0.5, "bearing_sigma_deg": 0.1, "speed_sigma_mps": 0.2}
    return exact | sigmas | {"bearing_deg": exact["bearing_deg"] % 360}


@pytest.fixture(scope="module")
def truth():
    targets = [
        {"time_s": 1.0, "snr_db": 20, "radial_mps": 12},  # due north
        {"time_s": 1.01, "snr_db": 20, "radial_mps": -12, "range_m": 15505},
        {"time_s": 1.2, "snr_db": 30, "radial_mps": 3, "range_m": 15400},
        {"time_s": 1.4, "snr_db": 50, "range_m": 15600},  # fixed
        {"time_s": 1.95, "snr_db": 30, "radial_mps": 12},  # cut by the end of the sweep
    ]
    return quiet(targets=targets, flight={"heading_deg": 270}).truth()


def test_exact_reports_are_all_found_even_between_close_neighbours(truth):
    result = score([report(crossing) for crossing in truth.crossings[2::-1]], truth)
    assert result.by_snr() == {20: Share(2, 2), 30: Share(1, 1)}
    assert result.by_snr(in_clutter=True) == {30: Share(1, 1)}
    assert (result.false_reports, result.position_rms_m) == ([], 0)


def test_what_counts_as_false(truth):
    mover, _, slow, fixed, cut = truth.crossings
    false = [report(slow, range_m=2), report(fixed), report(mover, range_m=-30), report(mover, bearing_deg=2)]
    false.append(report(mover, time_s=-0.5))
    result = score([report(slow), report(cut), report(mover, time_s=5), *false], truth)
    assert result.false_reports == false
    assert result.false_per_sweep == 5
    assert result.by_snr() == {20: Share(0, 2), 30: Share(1, 1)}


def test_a_crossing_that_a_stopped_run_cut_short_is_not_missed(truth):
    assert score([], replace(truth, stop_s=1.25)).by_snr() == {20: Share(0, 2)}


def test_errors_are_set_against_bounds_and_error_bars(truth):
    mover = truth.crossings[0]
    result = score([report(mover, bearing_deg=-0.3, range_m=-1, east_m=30, north_m=40)], truth)
    bearing = result.errors()["bearing_deg"]
    assert (bearing.rms, bearing.over_sigma, bearing.over_bound) == pytest.approx(
        (0.3, 3, 0.3 / mover.bearing_bound_deg)
    )
    assert result.errors()["range_m"].over_sigma == pytest.approx(2)
    assert result.position_rms_m == pytest.approx(50)
    assert math.isnan(result.errors(25, 35)["range_m"].rms)


def test_a_fixed_beams_bearing_error_is_in_the_crossing_time():
    truth = quiet(duration_s=20, antenna={"scan_rate_deg_s": 0}, targets=[{"radial_mps": 2}]).truth()
    late = score([report(truth.crossings[0], time_s=0.5)], truth)
    assert late.errors()["bearing_deg"].rms == pytest.approx(math.degrees(0.5 * 110 / 15207), rel=1e-3)


def test_snrs_drawn_at_random_are_banded(truth):
    drawn = [replace(truth.crossings[0], snr_db=snr, nominal_snr_db=snr) for snr in np.linspace(18.1, 26.9, 8)]
    assert score([], replace(truth, crossings=drawn)).by_snr() == {20: Share(0, 4), 25: Share(0, 4)}


def test_a_vehicle_may_be_reported_at_either_end_and_with_its_cross_section(truth):
    point = truth.crossings[2]
    lorry = replace(point, length_m=16, width_m=2.5, heading_deg=point.bearing_deg, rcs_dbsm=20.0)
    reports = [report(point, range_m=15) | {"rcs_dbsm": 21.5}]
    assert not score(reports, replace(truth, crossings=[point])).found
    assert score(reports, replace(truth, crossings=[lorry])).rcs_errors_db == [1.5]


def test_a_wrong_alias_is_counted_apart_from_the_error_of_speed(truth):
    mover, other = truth.crossings[:2]
    blind_mps = 299_792_458 / 10e9 * 2500 / 2
    result = score([report(mover, radial_speed_mps=0.3 - blind_mps), report(other, radial_speed_mps=0.3)], truth)
    assert [crossing for crossing, _ in result.wrong_aliases] == [mover]
    assert result.errors()["radial_speed_mps"].rms == pytest.approx(0.3)


def test_a_miss_has_the_reason_of_the_candidate_at_its_place_and_doppler(truth):
    mover, other = truth.crossings[:2]
    rejected = [
        report(mover, range_m=1, radial_speed_mps=mover.blind_speed_mps) | {"reason": "sidelobe"},
        report(other, radial_speed_mps=8) | {"reason": "another Doppler"},
        report(other, range_m=50) | {"reason": "another place"},
        {"pulse": 2500, "reason": "not logged"},
    ]
    result = score([], truth, rejected)
    assert [miss.reason for miss in result.misses] == ["sidelobe", "no_candidate", "in_clutter"]
    assert result.misses[0].candidate is rejected[0]
    twins = replace(truth, crossings=[mover, replace(mover, target=9)])
    assert score([report(mover)], twins).why_missed == {"unresolved": 1}


def test_a_staring_radar_is_judged_second_by_second_against_where_the_mover_then_was():
    fixed = {"antenna": {"scan_rate_deg_s": 0, "beamwidth_deg": 60}, "flight": {"speed_mps": 0, "altitude_m": 0}}
    sim = quiet(FMCW, duration_s=3, targets=[{"range_m": 100, "radial_mps": 10, "across_mps": 10}], **fixed)

    def seen(time_s, **errors):
        antenna_m, times_s = sim.world.aircraft.pose(0).position_m[0], np.array([time_s])
        sight_m = sim.targets.position_m(times_s)[0, 0] - antenna_m
        range_m = np.linalg.norm(sight_m)
        true = {"time_s": time_s, "range_m": range_m, "bearing_deg": 90}
        true["radial_speed_mps"] = sim.targets.velocity_mps(times_s)[0, 0] @ sight_m / range_m
        return report(replace(sim.truth().crossings[0], **true), **errors)

    twin, far = seen(0.1, range_m=2), seen(1.5, range_m=12)
    result = score([seen(0.1), twin, seen(0.6), far, seen(2.95)], sim.truth())
    assert (len(result.found), len(result.repeats), result.false_reports) == (2, 1, [twin, far])
    assert [crossing.time_s for crossing in result.missed] == [1.5]
    assert result.errors()["range_m"].rms < 0.02
    assert result.errors()["radial_speed_mps"].rms < 0.05


def test_tracks_are_judged_by_the_movers_behind_their_updates(truth):
    crossings = [
        replace(truth.crossings[0], target=target, time_s=n + target / 2) for n in (1, 2, 3) for target in (0, 1)
    ]
    reports = [report(crossing) | {"id": id} for id, crossing in enumerate(crossings)]
    reports.append(report(crossings[0], range_m=-200) | {"id": 6})
    result = score(reports, replace(truth, stop_s=9, crossings=crossings))

    def update(track_id, id):
        east_mps, north_mps = truth.crossings[0].velocity_mps
        state = {"east_m": reports[id]["east_m"] + 6, "velocity_mps": [east_mps, north_mps + 2], "position_sigma_m": 3}
        return reports[id] | state | {"track_id": track_id, "detection_id": id}

    coasting = update(1, 0) | {"detection_id": None}
    tracks = score_tracks([update(1, 0), update(1, 2), update(1, 3), coasting, update(2, 4), update(3, 6)], result)
    assert (tracks.tracks, tracks.false_tracks, tracks.tracks_per_mover) == (3, 1, 2)
    assert (tracks.purity, tracks.tracked) == (Share(3, 5), Share(3, 4))
    assert (tracks.position_rms_m, tracks.position_over_sigma, tracks.velocity_rms_mps) == pytest.approx((6, 2, 2))


def test_a_detections_road_is_judged_by_way_direction_place_and_speed(truth):
    first, second, field = truth.crossings[:3]
    crossings = [replace(first, way_id=7, forward=True), replace(second, way_id=7, forward=False), field]

    def placed(crossing):
        road = {"way_id": 7, "forward": True, "probability": 0.8, "speed_mps": math.hypot(*crossing.velocity_mps) + 1}
        return report(crossing) | {"road": report(crossing, north_m=4) | road}

    roads = score_roads(score(map(placed, crossings), replace(truth, crossings=crossings)))
    assert (roads.placed, roads.right_way, roads.dragged) == (Share(2, 2), Share(1, 2), Share(1, 1))
    assert (roads.mean_probability, roads.position_median_m, roads.speed_median_mps) == pytest.approx((0.8, 4, 1))


def test_traffic_is_judged_against_the_time_spent_and_the_distance_driven_on_each_way(truth):
    def vehicle(way_id, speed_mps, stop_s):
        time_s = np.arange(0, stop_s, 0.25)
        return Vehicle(0, time_s, speed_mps * time_s, 0 * time_s, [way_id] * len(time_s), [True] * len(time_s))

    def row(way_id, speed_mps=None, vehicles=None, flow_per_h=None, unseen=None):
        figures = {"speed_mps": speed_mps, "vehicles": vehicles, "flow_per_h": flow_per_h, "unseen": unseen}
        return {"way_id": way_id, "forward": True, "start_s": 0, "time_s": 10, "length_m": 1000} | figures

    truth = replace(truth, stop_s=20, vehicles=[vehicle(1, 10, 20), vehicle(1, 25, 5), vehicle(2, 1, 20)])
    traffic = score_traffic([row(1, 16, 3, 81), row(2, unseen="slow"), row(3, None, 0, 0)], truth)
    assert (traffic.seen, traffic.falsely_empty, traffic.invented) == (Share(1, 2), Share(0, 2), Share(0, 1))
    assert (traffic.speed_bias_mps, traffic.vehicles_ratio, traffic.flow_ratio) == pytest.approx((1, 2, 1))
    wrong = score_traffic([row(2, None, 0, 0), row(3, 20, 1, 72)], truth)
    assert (wrong.falsely_empty, wrong.invented) == (Share(1, 1), Share(1, 1))


def test_the_command_says_why_from_the_log_of_rejections_or_how_to_get_one(truth, tmp_path, capsys):
    (tmp_path / "truth").write_text(truth.line())
    (tmp_path / "detections.jsonl").write_text(json.dumps(report(truth.crossings[1], radial_speed_mps=37.5)) + "\n")
    scoring.score(tmp_path, tmp_path / "truth")
    printed = capsys.readouterr().out
    assert "Missed: 1 no_candidate, 1 in_clutter" in printed and "locate.log_rejected" in printed
    assert "Wrong aliases: 1, of which 1 not flagged" in printed

    rejected = report(truth.crossings[0]) | {"reason": "tone", "stream": 0}
    (tmp_path / "rejected.jsonl").write_text(json.dumps(rejected) + "\n")
    scoring.score(tmp_path, tmp_path / "truth", as_json=True)
    figures = json.loads(capsys.readouterr().out)
    assert figures["why_missed"] == {"tone": 1, "in_clutter": 1}
    assert figures["missed"][0]["candidate"] == rejected
