"""Changes of mode in captures and in logs, and the legs of a flight."""

import re

import numpy as np
import pytest

from sim_radar.scenario import Scenario
from sim_radar.scene.aircraft import Aircraft
from stream_proc.cli.inspect import inspect
from stream_proc.formats.recording import Recording
from stream_proc.radar.geometry import bearing_of, length, wrap
from tests.formats.support import SAMPLES, ramp, refusal, run, save, scanning_log, triangle

FIRST = {"core:sample_start": 0, "core:frequency": 1e10, "core:datetime": "2026-06-01T10:00:00Z"}


def capture(pulses, second=None, **keys):
    date = {} if second is None else {"core:datetime": f"2026-06-01T10:00:{second:06.3f}Z"}
    return {"core:sample_start": pulses * SAMPLES, **date} | {f"stream_proc:{key}": keys[key] for key in keys}


def test_a_captures_keys_hold_from_its_first_pulse_on(tmp_path):
    later = [capture(30, 0.3, prf_hz=50), capture(50, reference_range_m=14000), capture(70, 1.5, prf_hz=100)]
    recording = Recording(save(tmp_path, captures=[FIRST, *later], log=scanning_log(2)))
    assert [mode.plain() for mode in recording.modes[1:]] == [
        {"first_pulse": 30, "start_s": 0.3, "prf_hz": 50},
        {"first_pulse": 50, "start_s": 0.7, "prf_hz": 50, "reference_range_m": 14000},
        {"first_pulse": 90, "start_s": 1.5, "reference_range_m": 14000},  # after 0.4 s of lost pulses
    ]
    last = recording.read(90, 120)
    np.testing.assert_array_equal(last.samples, ramp()[70:])
    np.testing.assert_allclose(last.navigation.position_m[:, 0], 1200.25 + 60 * (1.5 + np.arange(30) / 100))
    assert (last.navigation.reference_range_m == 14000).all() and not recording.warnings


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"conjugate": True}, "capture 1: stream_proc:conjugate cannot change"),
        ({"prf_hz": "fast"}, "capture 1: prf_hz"),
        ({"reference_range_m": 100}, "the mode from 0.3 s: .* does not reach the ground"),
    ],
)
def test_a_change_that_cannot_be_is_refused(tmp_path, keys, text):
    assert re.search(text, refusal(Recording, save(tmp_path, captures=[FIRST, capture(30, **keys)])))


def flown(folder, time_s, position_m, bearing_deg):
    return save(folder, pulses=round(100 * time_s[-1]), log=np.column_stack([time_s, position_m, bearing_deg % 360]))


def test_changes_of_scan_are_found_in_the_log(tmp_path):
    time_s = np.arange(2401) / 50
    scans = [triangle(time_s, 12, 12), triangle(time_s - 12, 4, 4) - 8, -12, triangle(time_s - 36, 12, 24) + 12]
    bearing_deg = 90 + np.choose(np.minimum(time_s // 12, 3).astype(int), scans)
    recording = Recording(flown(tmp_path, time_s, [0, 0, 3000] + time_s[:, None] * [0, 100, 0], bearing_deg))
    radars = [mode.of(recording.radar) for mode in recording.modes]
    assert [mode.start_s for mode in recording.modes] == pytest.approx([0, 12, 24, 36], abs=0.7)
    assert [radar.scan_rate_deg_s for radar in radars] == pytest.approx([12, 4, 0, 12], abs=0.1)
    assert [radar.scan_half_width_deg for radar in radars] == pytest.approx([12, 4, 0, 24], abs=1)
    assert len(recording.read()) == 4800 and [*dict.fromkeys(b.mode for b in recording.batches(500))] == recording.modes


def test_a_racetrack_with_the_scan_on_a_site_is_one_mode_and_its_legs_are_listed(tmp_path):
    flight = {"path": "racetrack", "leg_m": 2200, "turn_deg_s": 6}
    time_s = np.arange(4501) / 50
    pose = Aircraft(Scenario(flight=flight, antenna={"on_site": True})).pose(time_s)
    assert np.abs(wrap(pose.bearing_deg - bearing_of(-pose.position_m), 360)).max() == pytest.approx(18, abs=0.2)
    np.testing.assert_allclose(pose.reference_range_m, length(pose.position_m))
    path = flown(tmp_path, time_s, pose.position_m, pose.bearing_deg)
    assert len(Recording(path).modes) == 1 and Recording(path).radar.scan_rate_deg_s == pytest.approx(18, abs=0.5)
    report = run(inspect, path)
    assert re.search(r"0.0 to \S+ s +track \d+ deg +110 m/s at 3000 m +looking at 9\d deg right", report)
    assert re.search(r"turning left.*\n.* track 18\d deg .* looking at (8|9)\d deg left", report)


def test_a_parked_drone_has_a_bearing_and_no_side(tmp_path):
    time_s = np.arange(801) / 50
    wander_m = [0, 0, 50] + 0.01 * np.sin(2 * time_s)[:, None] * [1, 1, 0]
    report = run(inspect, flown(tmp_path, time_s, wander_m, 270 + triangle(time_s, 20, 10)))
    assert re.search(r"standing or hovering .* looking at bearing 270 deg", report) and "of the track" not in report


def test_a_flight_through_waypoints_cuts_its_corners_at_the_rate_of_turn():
    flight = {"path": "waypoints", "waypoints_m": [[0, 0], [0, 5000], [5000, 5000]], "speed_mps": 100}
    aircraft, radius_m, time_s = Aircraft(Scenario(flight=flight)), 100 / np.radians(3), np.arange(0, 120, 0.5)
    velocity_mps = aircraft.velocity_mps(time_s)
    np.testing.assert_allclose(length(velocity_mps), 100, rtol=1e-6)
    assert np.diff(np.unwrap(bearing_of(velocity_mps), period=360)).max() == pytest.approx(1.5)
    arrival_s = (10_000 - 2 * radius_m) / 100 + 30
    np.testing.assert_allclose(aircraft.pose(arrival_s).position_m, [[5000, 5000, 3000]], atol=1e-6)
