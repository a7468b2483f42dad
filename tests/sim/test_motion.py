"""Platforms that park, antennas that step, targets that turn, and bodies with moving parts, against closed forms."""

import numpy as np
import pytest

from sim_radar.rcs import Person, Turbine
from sim_radar.scenario import Scenario
from sim_radar.simulator import Simulator
from tests.sim.support import FMCW, RECEIVERS, db, formula_echo, mismatch_db, power, quiet

STARING = {"antenna": {"scan_rate_deg_s": 0, "beamwidth_deg": 60}, "flight": {"speed_mps": 0, "altitude_m": 0}}


def test_a_stepping_antenna_holds_whole_steps_and_keeps_its_mean_rate():
    stepping, steady = (quiet(antenna={"step_deg": step}, targets=[{"radial_mps": 9}]) for step in (1.5, 0))
    time_s = np.arange(0.25, 1.75, 1e-4)
    bearing_deg, steady_deg = (sim.world.aircraft.pose(time_s).bearing_deg for sim in (stepping, steady))
    held = np.isclose(bearing_deg / 1.5, np.rint(bearing_deg / 1.5), rtol=0, atol=1e-9)
    assert held.mean() == pytest.approx(1 - 0.01 * 18 / 1.5, abs=0.005)
    assert np.abs(bearing_deg - steady_deg).max() < 0.75
    (crossing,), (expected,) = stepping.truth().crossings, steady.truth().crossings
    assert (crossing.time_s, crossing.dwell_s, crossing.whole) == (expected.time_s, expected.dwell_s, True)
    assert crossing.snr_db == pytest.approx(db(np.sum(np.abs(stepping.pulses(1500, 3500).samples) ** 2)), abs=0.1)


def test_a_platform_stands_ramps_up_and_stands_again():
    aircraft = quiet(flight={"speed_mps": 4, "moving_s": [2, 12], "ramp_s": 2, "sway_m": 0}).world.aircraft
    time_s = np.array([0, 2, 3, 4, 10, 11, 12, 20.0])
    assert aircraft.velocity_mps(time_s)[:, 1] == pytest.approx([0, 0, 2, 4, 4, 2, 0, 0], abs=1e-5)
    assert aircraft.pose(20).position_m[0, 1] - aircraft.pose(0).position_m[0, 1] == pytest.approx(4 * (10 - 2))


def test_a_reflection_of_the_platform_keeps_its_range_and_shares_the_jitter_but_not_the_shaking():
    faults = {"reflections": [{"range_m": 15400, "power_db": 20}], "turbulence_m": 0.1}
    sim = quiet(faults=faults)
    pulses = sim.pulses(0, 500)
    wanted = 10 * formula_echo(sim.radar, pulses.navigation, pulses.navigation.position_m + np.array([15400, 0, 0]))
    assert db(power(pulses.samples - wanted) / 100) < -80
    jittered = quiet(faults=faults | {"phase_jitter_deg": 5}).pulses(0, 500).samples
    assert np.angle(jittered / wanted, deg=True).std() == pytest.approx(5, rel=0.1)


def test_a_tone_of_the_receiver_has_the_range_of_its_beat_and_the_doppler_of_its_offset_from_the_prf():
    tone = {"after_mixer": True, "offset_hz": 100_625, "power_db": 0}
    samples = quiet(FMCW, faults={"carriers": [tone]}, **STARING).pulses(0, 64).samples[..., 0]
    time_s = np.arange(64)[:, None] / 2500 + np.arange(256) / 640e3
    assert mismatch_db(samples, np.exp(2j * np.pi * 100_625 * time_s)) < -80


def test_a_turning_target_drives_a_circle_nose_first():
    target = {"time_s": 1, "east_m": 0, "north_m": 0, "velocity_mps": [0, 10], "turn_deg_s": 9}
    targets, time_s, radius_m = quiet(targets=[target]).targets, np.array([1, 11, 21.0]), 10 / np.radians(9)
    assert targets.position_m(time_s)[:, 0, :2] == pytest.approx(radius_m * np.array([[0, 0], [1, 1], [2, 0]]))
    assert targets.heading_deg(time_s)[:, 0] == pytest.approx([0, 90, 180])


def test_a_walkers_feet_stop_once_a_stride_and_then_go_twice_as_fast():
    travelled_m = np.linspace(0, 1.45, 2001)
    offset_m, amplitude = Person("walker").centres(np.array([0, 9.0, 0]), 0 * travelled_m, travelled_m)
    pace = 1 + np.gradient(offset_m[..., 1], travelled_m, axis=0)
    torso, foot = pace[:, 0], pace[:, offset_m[0, :, 2].argmin()]
    assert (torso.min(), torso.max(), foot.min(), foot.max()) == pytest.approx((0.9, 1.1, 0.1, 2.1), abs=0.01)
    assert np.sum(np.abs(amplitude[0]) ** 2) == pytest.approx(1)


def test_a_blade_flashes_as_a_rod_of_its_whole_length():
    """From far off in the rotor's plane, an upright blade's echo is sinc(2 L sin(angle) / wavelength)."""
    angle, sight_m = np.linspace(-1, 1, 201) * 0.03 / 40, np.array([1e8, 0, 64])
    offset_m, amplitude = Turbine(40, 0.03).centres(sight_m, 0 * angle, 40 * angle)
    echo = (amplitude * np.exp(4j * np.pi * offset_m[..., 0] / 0.03))[:, 1:17].sum(axis=1)
    rod = np.sqrt(1000) * np.abs(np.sinc(2 * 40 * np.sin(angle) / 0.03))
    assert np.abs(echo) == pytest.approx(rod, abs=2 * np.sqrt(3))  # the rough part has 3 m²


def test_a_turbine_stands_still_and_fills_the_doppler_band_up_to_its_tips():
    turbine = {"model": "turbine", "heading_deg": 0, "blade_m": 30, "rotor_rpm": 16, "range_m": 15500}
    sim = quiet(RECEIVERS["deskewed"] | {"carrier_hz": 1e9, "prf_hz": 1000}, targets=[turbine], **STARING)
    spectrum = power(np.fft.fft(sim.pulses(0, 1250).samples[..., 0] * np.blackman(1250)[:, None], axis=0), axis=1)
    tips = np.abs(np.fft.fftfreq(1250, 1e-3)) * sim.radar.wavelength_m / 2 / (2 * np.pi * 30 * 16 / 60)
    assert db(spectrum[(tips > 0.8) & (tips < 0.95)].mean() / spectrum[tips > 1.1].mean()) > 30
    assert not sim.targets.moving.any()


def test_ground_is_heard_through_the_sidelobes_as_far_as_its_reach():
    def far_ground_db(**clutter):
        """The ground 15 to 18 degrees off, against that on the boresight."""
        antenna = {"pattern": "uniform", "scan_rate_deg_s": 0}
        radar = RECEIVERS["deskewed"] | {"prf_hz": 6000, "noise": False}
        sim = Simulator(Scenario(radar=radar, antenna=antenna, clutter={"cnr_db": 10} | clutter))
        spectrum = power(np.fft.fft(sim.pulses(0, 512).samples[..., 0] * np.blackman(512)[:, None], axis=0), axis=1)
        sine = np.fft.fftfreq(512, 1 / 6000) * sim.radar.wavelength_m / (2 * 110 * sim.radar.ground_range_m / 15500)
        far = (np.abs(sine) > np.sin(np.radians(15))) & (np.abs(sine) < np.sin(np.radians(18)))
        wanted = np.sinc(0.88589 * sine[far] / (2 * np.sin(np.radians(1.5)))) ** 4
        return db(spectrum[far].mean() / spectrum[[-1, 0, 1]].mean() / wanted.mean())

    assert far_ground_db(reach_deg=20) == pytest.approx(0, abs=1.5)
    assert far_ground_db() < -10
