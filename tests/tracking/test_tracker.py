import json
from collections import defaultdict
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pymap3d
import pytest

from stream_proc.radar.geometry import wrap
from stream_proc.radar.modes import Mode, Timeline
from stream_proc.settings.tracking import TrackSettings
from stream_proc.tracking import Tracker
from tests.tracking.support import CIRCLING, RADAR, STARING, Mover, detect, error_m, mover_of, track, traffic

CAR = Mover((0, 300), (15, 5))


def confirmed(updates):
    return [update for update in updates if update["status"] == "confirmed"]


def track_ids(updates):
    return {update["track_id"] for update in updates}


def rms_error_m(reports, mover):
    return np.sqrt(np.mean([np.sum(error_m(report, mover) ** 2) for report in reports]))


@pytest.fixture(scope="module")
def busy():
    movers = traffic(80)
    detections = detect(movers, 30, chance=0.9)
    return movers, detections, track(detections, 30)


def test_each_mover_gets_one_track_of_its_own(busy):
    movers, _, updates = busy
    pairs = {(update["track_id"], mover_of(update)) for update in confirmed(updates)}
    assert len(pairs) == len(track_ids(updates)) == len(movers)


def test_tracks_halve_the_error_and_their_error_bars_cover_it(busy):
    movers, detections, updates = busy
    raw_m2 = np.mean([np.sum(error_m(each, movers[int(each["id"].split("-")[0])]) ** 2) for each in detections])
    settled = [update for update in confirmed(updates) if update["detections"] >= 6]
    tracked_m2 = np.mean([np.sum(error_m(update, movers[mover_of(update)]) ** 2) for update in settled])
    assert tracked_m2 < raw_m2 / 4
    assert 0.5 < tracked_m2 / np.mean([update["position_sigma_m"] ** 2 for update in settled]) < 1.2


def test_the_platforms_share_of_the_speed_error_is_used(busy):
    movers, detections, updates = busy
    blind = track([each | {"antenna_velocity_mps": [0, 0, 0]} for each in detections], 30)

    def position_error_m2(updates):
        return np.mean([np.sum(error_m(each, movers[mover_of(each)]) ** 2) for each in confirmed(updates)])

    assert position_error_m2(updates) < 0.9 * position_error_m2(blind)


def test_an_update_says_where_and_whither():
    update = confirmed(track(detect([CAR], 40), 40))[-1]
    assert update["velocity_mps"] == pytest.approx(CAR.velocity_mps, abs=1.5)
    assert update["speed_mps"] == pytest.approx(np.hypot(15, 5), abs=1)
    assert update["heading_deg"] == pytest.approx(np.degrees(np.arctan2(15, 5)), abs=6)
    place = pymap3d.enu2geodetic(update["east_m"], update["north_m"], 0, 48, 11, 0)[:2]
    assert (update["latitude_deg"], update["longitude_deg"]) == pytest.approx(place, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_any_batching_and_any_restores_give_the_same_updates(busy, seed):
    _, detections, expected = busy
    cuts = [0, *sorted(np.random.default_rng(seed).integers(0, 75_000, 8 * 4**seed).tolist()), 75_000]
    tracker, updates = Tracker(RADAR, TrackSettings()), []
    for start, stop in pairwise(cuts):
        fresh = tracker.advance([each for each in detections if start <= each["pulse"] < stop], stop)
        assert all(start <= update["pulse"] < stop for update in fresh)
        updates += fresh
        tracker = Tracker(RADAR, TrackSettings(), json.loads(json.dumps(tracker.state())))
    assert json.dumps(updates + tracker.finish(), allow_nan=False) == json.dumps(expected)


def test_past_its_rate_the_tracker_sheds_the_weakest_and_counts_them():
    detections = detect([Mover((200 * number - 1000, 900), (15, 0)) for number in range(10)], 8)
    tracker = Tracker(RADAR, TrackSettings(most_per_s=6))  # three in a frame
    updates = confirmed(tracker.advance(detections, 8 * 2500))
    assert {mover_of(update) for update in updates} == {7, 8, 9}
    assert Tracker(RADAR, TrackSettings(), tracker.state()).shed == 4 * 7


def test_a_track_with_no_more_detections_coasts_and_then_ends():
    updates = track(detect([CAR], 10), 40)
    assert [update["status"] for update in updates] == ["confirmed"] * 4 + ["coasting"] * 2 + ["ended"]
    assert updates[-1]["time_s"] - updates[3]["time_s"] == pytest.approx(4 * 2, abs=1.1)
    assert updates[-1]["position_sigma_m"] > updates[3]["position_sigma_m"]


def test_a_track_coasts_through_the_clutter_notch():
    slow = Mover((0, 0), (5.5, 0), turn_s=10, then_mps=(3.5, 0))
    again = Mover(slow.at(24)[0][:2] - (5.5 * 24, 0), (5.5, 0))
    detections = detect([slow], 24) + [each for each in detect([again], 34) if each["time_s"] > 24]
    assert max(np.diff([each["time_s"] for each in detections])) > 14
    assert len(track_ids(track(detections, 34))) == 1
    assert len(track_ids(track(detections, 34, notch_coast_s=0))) == 2


def test_a_mover_that_stops_is_slowed_into_the_notch_then_lost_and_resumes():
    stopping = Mover((0, 0), (7, 0), turn_s=12)
    leaving = Mover(stopping.at(12)[0][:2], (0, 0), turn_s=26, then_mps=(-7, 0))
    updates = track(detect([stopping], 26) + detect([leaving], 34), 34)
    assert [status for status, _ in groupby(update["status"] for update in updates)] == [
        *("confirmed", "coasting", "lost", "confirmed", "ended")
    ]
    assert len(track_ids(updates)) == 1
    assert all(update["velocity_mps"][0] < 4 for update in updates if update["status"] == "coasting")


def test_a_track_holds_round_a_sharp_corner():
    mover = Mover((0, 0), (7, 7), turn_s=15.5, then_mps=(7, -7))
    back = Mover((500, 0), (6, 6), turn_s=15.5, then_mps=(-6, 6))
    assert len(track_ids(track(detect([mover, back], 30), 30))) == 2


def test_a_convoy_is_not_mixed_up():
    convoy = [Mover((15 * place, 0), (15, 0)) for place in range(6)]
    updates = confirmed(track(detect(convoy, 30, chance=0.9), 30))
    assert len({(update["track_id"], mover_of(update)) for update in updates}) == 6


def test_a_wrong_fold_does_not_break_a_track():
    detections = detect([CAR], 20)
    expected = track(detections, 20)
    detections[5]["radial_speed_mps"] -= RADAR.blind_speed_mps
    updates = track(detections, 20)
    assert [update["detection_id"] for update in updates] == [update["detection_id"] for update in expected]
    assert updates[-1]["velocity_mps"] == pytest.approx(expected[-1]["velocity_mps"], abs=0.01)


def test_scattered_false_reports_make_no_track():
    by_mover = defaultdict(list)
    for detection in detect(traffic(60, seed=1), 20):
        by_mover[detection["id"].split("-")[0]].append(detection)
    once_each = [seen[number % len(seen)] for number, seen in enumerate(by_mover.values())]
    assert track(sorted(once_each, key=lambda each: each["pulse"]), 20) == []


@pytest.mark.parametrize(("radar", "bearing_sigma_deg", "duration_s"), [(CIRCLING, 0.12, 60), (STARING, 0.9, 15)])
def test_other_antennas(radar, bearing_sigma_deg, duration_s):
    detections = detect([CAR], duration_s, radar, chance=0.9, bearing_sigma_deg=bearing_sigma_deg)
    updates = confirmed(track(detections, duration_s, radar))
    assert len(track_ids(updates)) == 1
    assert len(updates) == len(detections) - 1
    assert rms_error_m(updates, CAR) < 0.8 * rms_error_m(detections, CAR)


def test_one_detection_with_a_velocity_is_a_track():
    detection = detect([CAR], 1, STARING)[0] | {"velocity_mps": [15, 5]}
    first = track([detection], 10, STARING)[0]
    assert first["status"] == "confirmed"
    assert first["velocity_mps"] == pytest.approx([15, 5], abs=0.7)


def test_a_gap_of_years_is_crossed_at_once():
    tracker = Tracker(RADAR, TrackSettings())
    assert tracker.advance(detect([CAR], 10), 10**12)[-1]["status"] == "ended"
    assert tracker.state()["tracks"] == ""


def test_a_pointing_error_does_not_average_out_of_the_error_bar():
    [mover] = traffic(1)
    found = detect([mover], 30, bearing_sigma_deg=0.2)
    shared, apart = (track([each | {"pointing_sigma_deg": sigma} for each in found], 30)[-2] for sigma in (0.19, 0))
    pointing_m = np.radians(0.19) * RADAR.ground_range_m
    assert apart["position_sigma_m"] < 0.7 * pointing_m < pointing_m < shared["position_sigma_m"] < 1.4 * pointing_m


def test_tracks_saved_in_the_first_format_go_on():
    state, found = json.loads(Path(__file__).with_name("checkpoint-1.json").read_text()), detect(traffic(1), 12)
    resumed = Tracker(RADAR, TrackSettings(), state).advance([each for each in found if each["pulse"] >= 15000], 30000)
    assert len(resumed) == 3 and resumed == track(found, 12)[-4:-1]


def with_two_prfs(mover, seen_at=(2500, 3200), ambiguous=False):
    """The updates of 20 s in which the PRF changes with each sweep of 2 s. An ambiguous speed is the slowest alias."""
    prfs_hz = [2500, 3200] * 5
    firsts = np.cumsum([0, *prfs_hz]) * 2
    modes = [Mode(first_pulse=firsts[n], start_s=2 * n, prf_hz=prf_hz) for n, prf_hz in enumerate(prfs_hz)]
    timeline, found = Timeline(RADAR, modes), []
    for each in detect([mover], 20):
        radar = timeline.radar_at(pulse := int(timeline.pulse_at(each["time_s"])))
        folded_mps = float(wrap(each["radial_speed_mps"], radar.blind_speed_mps))
        if ambiguous:
            each |= {"radial_speed_mps": folded_mps, "alias_sigma_mps": each["speed_sigma_mps"], "speed_sigma_mps": 20}
        if radar.prf_hz in seen_at and abs(folded_mps) > each["min_speed_mps"]:
            found.append(each | {"pulse": pulse, "blind_speed_mps": radar.blind_speed_mps})
    tracker = Tracker(RADAR, TrackSettings(), timeline=timeline)
    return [update for update in tracker.advance(found, firsts[-1]) if update["status"] == "confirmed"]


def test_a_mover_at_one_prfs_blind_speed_is_tracked_by_the_other():
    updates = with_two_prfs(Mover((0, 0), (38, 0)))
    assert [update["track_id"] for update in updates] == [1] * 4


def test_two_prfs_settle_an_ambiguous_speed():
    updates = with_two_prfs(Mover((0, 0), (29, 0)), ambiguous=True)
    assert len(updates) == 9 and all(abs(update["velocity_mps"][0] - 29) < 1 for update in updates)


def test_what_one_prf_alone_sees_in_the_clear_is_a_second_trip_echo():
    assert not with_two_prfs(Mover((0, 0), (15, 0)), seen_at=[2500])
