"""Doerry's range-velocity map."""

import numpy as np
import pytest

from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator
from stream_proc import detection
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.backprojection import Backprojection
from stream_proc.dsp.keystone import Keystone
from stream_proc.dsp.tapers import hann
from stream_proc.radar.terrain import Terrain
from tests.stages.support import context, half_power_width, profiles, run, simulator

FINE = {"bandwidth_hz": 500e6, "sample_rate_hz": 600e6, "pulse_width_s": 0.4e-6, "noise": False}


def test_the_keystone_transform_is_the_direct_sum_of_eqs_27_to_34():
    pulses, cells, cell_m, wavelength_m, prf_hz = 64, 96, 0.25, 0.03, 1000.0
    speeds_mps, time_s = np.linspace(-30, 30, 241), (np.arange(pulses) - pulses // 2) / prf_hz
    range_m = np.array([10.1, 13.0])[:, None] + np.array([24.0, -7.25])[:, None] * time_s
    envelopes = np.exp(-(((np.arange(cells) * cell_m - range_m[..., None]) / 0.5) ** 2))
    data = (envelopes * np.exp(-4j * np.pi * range_m[..., None] / wavelength_m)).sum(0)
    direct = np.zeros((len(speeds_mps), cells), complex)
    for profile, t in zip(data, time_s, strict=True):
        places = np.arange(cells) + speeds_mps[:, None] * t / cell_m
        direct += (
            np.sinc(places[..., None] - np.arange(cells))
            @ profile
            * np.exp(4j * np.pi * speeds_mps[:, None] * t / wavelength_m)
        )
    fast = Keystone(pulses, cells, speeds_mps, cell_m, wavelength_m, 1 / prf_hz)(data.astype(np.complex64))
    assert np.abs(fast - direct).max() < 1e-3 * np.abs(direct).max()


def one_map(sim, terrain=None):
    detector = Backprojection(context(sim, terrain))
    history = PulseBuffer(detector.pulses, 1, detector.grid.cells)
    list(history.take(profiles(sim, 0, detector.pulses)))
    aperture = Cpi(detector.context, detector.grid.cell_m, history, 0, detector.pulses, detector.pulses // 2)
    point_m = aperture.ground_m([detector.grid.cells // 2])
    tapers = detector.tapers(aperture, point_m, aperture.closing_mps(point_m))
    return detector, aperture, detector.range_velocity(aperture, tapers)


def staring_at(speed_mps, terrain=None, **scenario):
    targets = [{"radial_mps": speed_mps, "time_s": 128 / 2500}]
    return simulator(terrain, antenna={"scan_rate_deg_s": 0, "look_deg": 70}, targets=targets, **scenario)


def finest(values, axis):
    """Power, interpolated eightfold along one axis."""
    size = values.shape[axis]
    spectrum = np.fft.fftshift(np.fft.fft(values, axis=axis), axes=axis)
    return np.abs(np.fft.ifft(spectrum, 8 * size, axis=axis) * 8) ** 2


def test_the_velocity_resolution_is_that_of_eq_39():
    detector, _, image = one_map(staring_at(12.0, radar=FINE))
    power = finest(image[:, np.abs(image).max(0).argmax()], 0)
    radar, hann_broadening = detector.context.radar, 1.44
    expected_mps = hann_broadening * radar.wavelength_m * radar.prf_hz / (2 * detector.pulses)
    assert half_power_width(power, radar.blind_speed_mps / detector.pulses / 8) == pytest.approx(expected_mps, rel=0.03)


def test_a_mover_that_walks_many_cells_keeps_its_peak_where_the_fft_loses_it():
    speed_mps = 160 * 299_792_458 / 10e9 * 2500 / 2 / 256  # on a bin of both
    detector, aperture, image = one_map(staring_at(speed_mps, radar=FINE))
    assert speed_mps * detector.pulses / 2500 > 5 * detector.context.radar.range_resolution_m
    block, taper = aperture.window.copy(0, detector.grid.cells)[:, 0], hann(np.arange(256) / 256 - 0.5)
    ideal = (taper @ np.sqrt(finest(block, 1).max(1))) ** 2
    plain = finest(np.fft.fft(block * taper[:, None], 2048, axis=0), 1).max()
    assert abs(10 * np.log10(finest(image, 1).max() / ideal)) < 0.3
    assert 10 * np.log10(plain / ideal) < -5


def test_the_clutter_velocity_follows_a_terrain_model():
    plateau = Terrain(np.full((2, 2), 1500, np.float32), 0.0, 0.0, 1000.0)
    sim = staring_at(0.0, plateau, radar={"noise": False, "reference_range_m": 5000})
    speeds_mps = []
    for terrain in (plateau, None):
        detector, _, image = one_map(sim, terrain)
        speeds_mps.append(detector.speeds_mps(np.abs(image).max(1).argmax(), 0))
    assert speeds_mps[0] == 0 and abs(speeds_mps[1]) > 3


def test_its_scenario_chooses_it_and_it_finds_movers_that_subapertures_miss():
    sim = Simulator(load_scenario("backprojection").model_copy(update={"duration_s": 1.0}))
    pulses = [sim.pulses(0, 2500)]
    assert detection.choose(sim.radar) == "backprojection"
    ours, plain = (run(sim, pulses, mti={"method": method}).score for method in ("auto", "subaperture"))
    assert len(ours.missed) <= 2 and len(ours.false_reports) <= 1
    assert len(plain.missed) >= len(ours.missed) + 3
    assert ours.errors()["radial_speed_mps"].rms < 0.5
