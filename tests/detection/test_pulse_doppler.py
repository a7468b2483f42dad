"""Radars that stand still, or send short bursts."""

from functools import cache

import numpy as np
import pytest

from stream_proc import detection
from stream_proc.radar.dwell import single_cpi_pulses
from stream_proc.radar.header import Radar
from stream_proc.settings.tracking import TrackSettings
from stream_proc.tracking import Tracker
from tests.detection.fixed import detect, echo, fmcw, noise, pulses_of, two_cars
from tests.stages.support import simulator

SLOW_SWEEPS = fmcw(2.4e9, 87e6, 0.02, 25, 128)  # its blind speed is 1.56 m/s
NARROW_BAND = fmcw(2.4e9, 10e6, 0.02, 25, 128)  # too coarse in range to show a walk in three seconds
WALK_MPS = 1.2


def walk_m(time_s):
    return 8 + WALK_MPS * time_s + 0.012 * np.sin(2 * np.pi * 1.8 * time_s)


@cache
def walker(radar, start_m=0):
    """A torso that surges with each step, four swinging limbs, a yard's walls, and leakage that jitters."""
    rng, time_s, torso_db = np.random.default_rng(0), np.arange(500) / 25, 35
    samples = echo(radar, start_m + walk_m(time_s), torso_db)
    for reach_m, turn in ((0.3, 0), (0.3, 0.5), (0.2, 0.05), (0.2, 0.55)):
        swing_m = reach_m * np.sin(2 * np.pi * (0.9 * time_s + turn))
        samples += echo(radar, start_m + walk_m(time_s) + swing_m, torso_db - 10)
    for range_m, power_db in ((0.4, 65), (14, 45), (27, 40), (52, 35)):
        samples += echo(radar, np.full(500, range_m), power_db)
    samples *= np.exp(0.02j * rng.standard_normal((500, 1, 1)))
    return detect(radar, pulses_of(radar, samples + noise(rng, *samples.shape)), locate={"least_length_m": 0})[0]


def test_a_walker_beyond_the_blind_speed_is_reported_once_a_cpi_within_its_error_bars():
    found = walker(SLOW_SWEEPS)
    assert 36 <= len(found) == len({each["pulse"] for each in found})
    errors_m = np.array([each["range_m"] - walk_m(each["time_s"]) for each in found])
    errors_mps = np.array([each["radial_speed_mps"] - WALK_MPS for each in found])
    assert np.abs(errors_m).max() < 0.5 and np.mean(np.abs(errors_mps) < 0.15) > 0.9
    assert 0.15 < np.sqrt(np.mean((errors_m / [each["range_sigma_m"] for each in found]) ** 2)) < 1.5
    assert np.mean(np.abs(errors_mps) < [3 * each["speed_sigma_mps"] for each in found]) > 0.9
    assert all(each["latitude_deg"] is None for each in found)


def test_a_speed_that_the_range_walk_cannot_confirm_is_called_ambiguous():
    found = walker(NARROW_BAND, 200)
    assert len(found) > 20 and np.mean([each["speed_ambiguous"] for each in found]) > 0.8
    for each in found:
        assert abs(each["radial_speed_mps"] - WALK_MPS) < 3.5 * each["speed_sigma_mps"]
        assert abs(each["radial_speed_mps"]) < 3


@pytest.mark.parametrize(("radar", "start_m", "slack_mps"), [(SLOW_SWEEPS, 0, 0.1), (NARROW_BAND, 200, 0.78)])
def test_the_walker_gives_one_track_which_finds_the_true_speed(radar, start_m, slack_mps):
    tracker = Tracker(radar, TrackSettings())
    updates = [each for each in tracker.advance(walker(radar, start_m), 500) if each["status"] == "confirmed"]
    assert {each["track_id"] for each in updates} == {1}
    assert updates[-1]["velocity_mps"][1] == pytest.approx(WALK_MPS, abs=slack_mps)  # 0.78 is half the blind speed


def array_burst(jammer_db):
    """16 pulses on 14 unequal channels, with a target at 154 km, hills at rest, and a jammer."""
    waveform = {"receiver": "compressed", "carrier_hz": 435e6, "sample_rate_hz": 1e6, "pulse_width_s": 2e-6}
    offsets_m = tuple(0.17 * np.arange(14))
    radar = Radar(**waveform, prf_hz=625, samples_per_pulse=400, reference_range_m=160e3, beamwidth_deg=8,
                  channel_offsets_m=offsets_m, burst_pulses=16)  # fmt: skip
    rng, time_s = np.random.default_rng(1), np.arange(16) / 625
    samples = echo(radar, 154e3 - 54 * time_s, 5, sine=0.3)
    for range_m in rng.uniform(140e3, 170e3, 60):
        samples += echo(radar, np.full(16, range_m), rng.uniform(20, 50), sine=rng.uniform(-0.5, 0.5))
    samples += 10 ** (jammer_db / 20) * noise(rng, 16, 400, 1) * np.exp(-1.5j * np.arange(14))
    return radar, samples * np.exp(noise(rng, 14) * 0.3) + noise(rng, *samples.shape)


@pytest.mark.parametrize("jammer_db", [-100, 30])
def test_a_target_is_found_in_one_burst_of_an_uncalibrated_array(jammer_db):
    radar, samples = array_burst(jammer_db)
    [found], notices = detect(radar, pulses_of(radar, samples, first_pulse=1003))
    assert (found["method"], found["pulse"], notices) == ("pulse-doppler", 1011, [])
    assert abs(found["range_m"] - 154e3) < min(3 * found["range_sigma_m"], 50)
    assert found["radial_speed_mps"] == pytest.approx(-54, abs=2)
    assert found["snr_db"] > 5 + 10 * np.log10(16 * 14) - 4


def test_four_channels_on_a_fixed_radar_add_to_a_strong_mover_and_do_not_cancel_it():
    snrs_db = []
    for offsets_m in [(0.0,), (0.0, 0.001, 0.002, 0.003)]:
        radar = fmcw(77e9, 1.5e9, 5e-5, 8000, 128, channel_offsets_m=offsets_m, burst_pulses=128)
        time_s = np.arange(128) / 8000
        samples = echo(radar, 4 + 1.1 * time_s, 27, sine=0.4) + echo(radar, np.full(128, 0.05), 60)
        samples += echo(radar, 9 - 3 * time_s, 2, sine=-0.2) + noise(np.random.default_rng(2), *samples.shape)
        near, far = sorted(detect(radar, pulses_of(radar, samples))[0], key=lambda each: each["range_m"])
        assert (near["radial_speed_mps"], far["radial_speed_mps"]) == pytest.approx((1.1, -3), abs=0.05)
        snrs_db.append(near["snr_db"])
    assert snrs_db[0] == pytest.approx(27 + 10 * np.log10(128) - 1.8 - 1.3, abs=2)  # less the two tapers
    assert snrs_db[1] > snrs_db[0]


def test_unequal_channels_on_a_fixed_radar_give_a_bearing_from_its_still_echoes():
    radar = fmcw(77e9, 1.5e9, 5e-5, 8000, 256, channel_offsets_m=(0.0, 0.001, 0.002, 0.003), burst_pulses=128)
    rng, time_s = np.random.default_rng(5), np.arange(128) / 8000
    samples = echo(radar, 4.2 + 1.1 * time_s, 10, sine=0.45) + echo(radar, 9.1 - 3 * time_s, 10, sine=-0.3)
    for range_m in np.arange(1, 20, 0.6):
        samples += echo(radar, np.full(128, range_m), rng.uniform(15, 30), sine=rng.normal(0, 0.3))
    samples = samples * [1, 0.8j, -1.2, 0.7 - 0.7j] + noise(rng, *samples.shape)
    found = sorted(detect(radar, pulses_of(radar, samples))[0], key=lambda each: each["range_m"])
    for each, sine in zip(found, (0.45, -0.3), strict=True):
        error_deg = (each["bearing_deg"] - np.degrees(np.arcsin(sine)) + 180) % 360 - 180
        assert abs(error_deg) < 2.5 * each["bearing_sigma_deg"] < 12


def test_noise_and_a_strong_echo_near_zero_range_give_no_report():
    radar, rng = fmcw(24e9, 200e6, 1e-3, 500, 256), np.random.default_rng(3)
    samples = echo(radar, np.full(2500, 0.3), 70) * (1 + 0.01 * noise(rng, 2500, 1, 1))
    assert detect(radar, pulses_of(radar, samples + noise(rng, *samples.shape)))[0] == []


def test_the_cpi_follows_the_radar_the_burst_and_the_setting():
    radar, pulses = two_cars(seconds=1.0)
    assert single_cpi_pulses(radar) == round(2000 * radar.wavelength_m**0.5) and single_cpi_pulses(SLOW_SWEEPS) == 25
    assert single_cpi_pulses(radar.model_copy(update={"burst_pulses": 300})) == 300
    short, long = (detect(radar, pulses, mti={"cpi_s": cpi_s})[0][0]["snr_db"] for cpi_s in (0.01, 0.1))
    assert long - short == pytest.approx(10, abs=2)


@pytest.mark.parametrize(("method", "count", "words"), [("auto", 7, "under 8"), ("subaperture", 128, "pulse-doppler")])
def test_a_stretch_too_short_to_detect_in_is_told(method, count, words):
    radar, pulses = two_cars(seconds=0.1)
    found, notices = detect(radar, pulses.between(0, count), mti={"method": method})
    [notice] = notices
    assert found == [] and "too few to detect" in notice and words in notice


def test_a_burst_from_an_aircraft_is_searched_outside_the_clutter_band():
    targets = [{"radial_mps": 12, "snr_db": 46, "time_s": 0.02}]
    sim = simulator(antenna={"scan_rate_deg_s": 0, "look_deg": 70}, clutter={"cnr_db": 15}, targets=targets)
    radar = sim.radar.model_copy(update={"burst_pulses": 100})
    [found], _ = detect(radar, sim.pulses(0, 100))
    assert detection.choose(sim.radar) == "subaperture" and found["method"] == "pulse-doppler"
    assert (found["range_m"], found["radial_speed_mps"]) == pytest.approx((15_500, 12), abs=0.5)
