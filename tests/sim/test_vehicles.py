"""Vehicles in a scene."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator
from tests.sim.rcs.support import walls, write_obj
from tests.sim.support import POWER, C, db, formula_echo, mismatch_db, power, quiet

FINE = {"receiver": "deskewed", "bandwidth_hz": 600e6, "pulse_width_s": 20e-6, "sample_rate_hz": 6.4e6}
FINE |= {"samples_per_pulse": 128}
HOVER = {"flight": {"speed_mps": 0}, "antenna": {"scan_rate_deg_s": 0}}


def test_a_vehicle_echoes_as_the_sum_of_its_centres():
    sim = quiet(FINE, targets=[{"model": "car", "radial_mps": 5, "across_mps": 20}])
    pulses, pose = sim.pulses(2496, 2504), sim.world.aircraft.pose(np.arange(2496, 2504) / 2500)
    points_m, amplitude = sim.targets.scatterers(pose)
    echoes = [
        amplitude[:, k, None, None] * formula_echo(sim.radar, pulses.navigation, points_m[:, k]) for k in range(12)
    ]
    assert mismatch_db(pulses.samples, sum(echoes)) < -60


@pytest.mark.parametrize(("heading_deg", "depth"), [(90, "length_m"), (0, "width_m")])
def test_a_vehicle_is_as_deep_in_range_as_it_is_long_or_wide(heading_deg, depth):
    sim = quiet(FINE, targets=[{"model": "car", "heading_deg": heading_deg + 1, "bearing_deg": 90}])
    (crossing,) = sim.truth().crossings
    profile = power(np.fft.ifft(sim.pulses(2496, 2504).samples[..., 0] * np.blackman(128), 1024), axis=0)
    lit = np.flatnonzero(np.fft.fftshift(profile) > 1e-4 * profile.max())
    assert np.ptp(lit) * C / (2 * 600e6) / 8 == pytest.approx(getattr(crossing, depth) + 0.7, abs=0.7)


def test_wheels_spread_the_doppler_from_rest_to_twice_the_speed():
    sim = quiet(targets=[{"model": "car", "radial_mps": 6, "time_s": 0.2}], duration_s=0.41, **HOVER)
    echo = sim.pulses(0, 1024).samples[:, 80, 0]
    spectrum = np.abs(np.fft.fft(echo * np.blackman(1024))) ** 2
    off_mps = np.abs(np.fft.fftfreq(1024) * sim.radar.blind_speed_mps + 6)
    assert -20 < db(spectrum[off_mps > 0.5].sum() / spectrum.sum()) < -3
    assert db(spectrum[(off_mps > 4.5) & (off_mps < 6.5)].sum() / spectrum[off_mps > 7.5].sum()) > 25


def test_a_vehicle_fades_and_glints_as_it_turns():
    turned = [{"model": "car", "bearing_deg": 90, "heading_deg": 30 + 0.31 * k} for k in range(60)]
    sim = quiet(targets=turned, power=POWER, **HOVER)
    pose = sim.world.aircraft.pose(0.0)
    points_m, amplitude = (each.reshape(60, 12, -1) for each in sim.targets.scatterers(pose))
    range_m = np.linalg.norm(points_m - pose.position_m, axis=-1)
    echoes = amplitude[..., 0] * np.exp(-4j * np.pi * range_m / sim.radar.wavelength_m)
    assert 3.5 < np.std(db(np.abs(echoes.sum(axis=1)) ** 2)) < 7.5  # Rayleigh fading has 5.6 dB
    apparent_m = ((echoes * points_m[..., 1]).sum(axis=1) / echoes.sum(axis=1)).real  # as a monopulse would see it
    assert np.ptp(apparent_m) > sim.targets.bodies[0].size_m[0]


def test_the_truth_has_the_energy_and_cross_section_of_the_samples():
    sim = quiet(targets=[{"model": "car", "radial_mps": 10, "across_mps": 15}], power=POWER)
    (crossing,) = sim.truth().crossings
    samples = sim.pulses(1700, 3300).samples
    assert db(power(samples) * samples.size) == pytest.approx(crossing.snr_db, abs=0.3)
    (point,) = quiet(targets=[{"rcs_dbsm": crossing.rcs_dbsm, "radial_mps": 10}], power=POWER).truth().crossings
    assert point.snr_db == pytest.approx(crossing.snr_db, abs=0.1)


def test_a_users_mesh_is_found_beside_its_scenario_and_drives_nose_first(tmp_path):
    write_obj(tmp_path / "cart.obj", walls([(2, 1), (-2, 1), (-2, -1), (2, -1), (2, 1)], 1))
    (tmp_path / "mine.toml").write_text("[[roads]]\npoints_m = [[-100, -100], [100, 100]]\nmodel = 'cart.obj'")
    (crossing,) = Simulator(load_scenario(tmp_path / "mine.toml")).truth().crossings
    assert (crossing.length_m, crossing.width_m) == (4, 2)
    assert crossing.heading_deg == pytest.approx(np.degrees(np.arctan2(*crossing.velocity_mps)) % 360)


def test_vehicles_do_not_depend_on_the_batches():
    def simulator():
        return quiet(populations=[{"count": 4, "model": "car"}], antenna={"scan_half_width_deg": 3}, duration_s=0.3)

    whole = simulator().pulses(0, 750).samples
    assert np.array_equal(simulator().pulses(301, 555).samples, whole[301:555])


@pytest.mark.parametrize("method", ["dpca", "ati"])
def test_the_papers_car_shows_beside_its_road_and_is_reported_on_it(method, monkeypatch):
    monkeypatch.syspath_prepend(docs := Path(__file__).parents[2] / "docs")
    page = runpy.run_path(docs / "draw_dpca_and_ati.py")
    shot, reports = page["watch"](Simulator(load_scenario("road")), method)
    bin_, cell = np.unravel_index(shot.statistic.argmax(), shot.statistic.shape)
    assert (shot.along_m[bin_], shot.range_m[cell]) == pytest.approx((-3.58 / 110 * 4000, 4003), abs=15)
    assert len(reports) == 3
    assert [each["east_m"] for each in reports] == pytest.approx([3 + 3.87 * (d["time_s"] - 1) for d in reports], abs=3)
