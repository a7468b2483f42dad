"""The default detector and the locator."""

from functools import cache

import numpy as np
import pytest

from sim_radar.scenario import Scenario
from stream_proc.dsp import cfar
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.terrain import level_ground
from stream_proc.stages.mti import Mti
from tests.stages.support import context, profiles, run, simulator

CLUTTER = {"cnr_db": 15}


@cache
def traffic():
    movers = {"count": 30, "snr_db": [20, 25, 35], "radial_mps": [9, 28], "across_mps": 15}
    buildings = {"count": 10, "snr_db": [55], "radial_mps": [0, 0]}
    radar, antenna = {"samples_per_pulse": 1280}, {"scan_half_width_deg": 18}
    sim = simulator(radar=radar, antenna=antenna, clutter=CLUTTER, populations=[movers, buildings], duration_s=2)
    return run(sim, locate={"least_length_m": 0})


def test_movers_are_found_once_each_and_buildings_never():
    score = traffic().score
    assert score.by_snr()[20].share >= 0.85 and score.by_snr()[25].share >= 0.95 and score.by_snr()[35].share >= 0.95
    assert score.false_reports == []


def test_errors_are_near_the_bound_and_match_the_error_bars():
    errors = traffic().score.errors()
    assert errors["bearing_deg"].over_bound < 1.35
    assert errors["range_m"].rms < 0.3
    assert errors["radial_speed_mps"].rms < 0.3  # one wrong alias would be 37 m/s
    assert all(0.7 < errors[key].over_sigma < 1.3 for key in ("bearing_deg", "radial_speed_mps"))
    assert 0.5 < errors["range_m"].over_sigma < 1.1  # it allows for a size, which these points lack
    assert np.mean([found["snr_db"] - truth.snr_db for truth, found in traffic().score.found]) == pytest.approx(
        -0.7, abs=0.5
    )


def test_a_detection_carries_the_curve_and_the_fit_that_located_it():
    detection = max(traffic().detections, key=lambda each: each["snr_db"])
    offset_deg, snr_db = np.array(detection["curve"]["offset_deg"]), np.array(detection["curve"]["snr_db"])
    near = np.abs(offset_deg) < 0.7
    assert near.sum() >= 4 and (np.diff(offset_deg) > 0).all()
    np.testing.assert_allclose(np.polyval(detection["curve"]["fit"], offset_deg[near]), snr_db[near], atol=0.2)


def test_the_coarse_position_keeps_within_eq_22():
    targets = [
        {"time_s": 0.3 + 0.0173 * n, "range_m": 15_230 + 23 * n, "radial_mps": 14, "snr_db": 30} for n in range(24)
    ]
    sim = simulator(targets=targets)
    mti = Mti(context(sim))
    chips = mti.push(profiles(sim, 0, 2500)).chips + mti.finish().chips
    look, errors_m = BeamGeometry.at_centre(sim.radar), []
    points_m = np.concatenate([each.points_m for each in chips])
    ranges_m = np.concatenate([np.linalg.norm(c.points_m - c.navigation.position_m[c.middle], axis=1) for c in chips])
    for crossing in sim.truth().crossings:
        nearest_m = points_m[np.abs(ranges_m - crossing.range_m).argmin()]
        errors_m.append(np.hypot(*(nearest_m[:2] - [crossing.east_m, crossing.north_m])))
    assert look.coarse_error_m(4) == pytest.approx(203, abs=1)
    assert look.coarse_error_m(4) / 4 < max(errors_m) < look.coarse_error_m(4)


@pytest.mark.parametrize("rate", [1e-2, 1e-3, 1e-4])
def test_the_cfar_raises_false_alarms_at_the_rate_set(rate, monkeypatch):
    exceedances, alarms, cells = cfar.exceedances, [], []

    def count(maps, *arguments):
        alarms.append(len(exceedances(maps, *arguments)))
        cells.append(np.isfinite(arguments[-1]).mean() * maps[0].size)
        return np.empty((0, 4))

    monkeypatch.setattr(cfar, "exceedances", count)
    sim = simulator(radar={"samples_per_pulse": 2048})
    Mti(context(sim, mti={"false_alarm_rate": rate})).push(profiles(sim, 0, 2500))
    assert sum(alarms) / sum(cells) == pytest.approx(rate, rel=0.2)


def test_a_very_strong_mover_gives_one_report_and_hides_no_other():
    targets = [{"radial_mps": 13, "snr_db": 65}, {"radial_mps": -12, "snr_db": 25, "range_m": 15_530}]
    score = run(simulator(targets=targets)).score
    assert (len(score.found), score.false_reports) == (2, [])


@pytest.mark.parametrize("speed_mps", [18.7, -18.7, 26.0, -48.0])
def test_the_fold_is_resolved_at_half_the_prf_and_beyond(speed_mps):
    [detection] = run(simulator(targets=[{"radial_mps": speed_mps, "snr_db": 27}])).detections
    assert detection["radial_speed_mps"] == pytest.approx(speed_mps, abs=0.5)


def test_a_mover_near_the_turn_of_the_scan_is_reported_once_a_crossing():
    targets = [{"time_s": 1 - 0.03 * n, "range_m": 15_250 + 50 * n, "radial_mps": 13, "snr_db": 35} for n in range(10)]
    result = run(simulator(targets=targets, duration_s=1.7))
    assert result.score.false_reports == [] and result.score.missed == []
    assert {each["sweep"] for each in result.detections if each["time_s"] > 1} == {1}


def test_buildings_in_the_sidelobes_are_no_movers_even_from_outside_the_scan():
    buildings = [{"bearing_deg": 72 + 1.5 * n, "range_m": 15_210 + 24 * n, "snr_db": 58} for n in range(25)]
    movers = [{"time_s": 0.3 + 0.1 * n, "range_m": 15_270 + 96 * n, "radial_mps": 14, "snr_db": 25} for n in range(5)]
    result = run(simulator(antenna={"pattern": "uniform"}, targets=buildings + movers, duration_s=2))
    assert result.candidates > 60
    assert result.score.missed == [] and len(result.score.false_reports) <= 1


def test_when_clutter_fills_the_prf_it_says_so_and_reports_nothing():
    result = run(simulator(radar={"prf_hz": 700}, clutter=CLUTTER, targets=[{"radial_mps": 5, "snr_db": 40}]))
    [notice] = result.result.notices
    assert "clutter fills" in notice and result.detections == []


def test_a_staring_beam_reports_at_intervals_with_beam_wide_error_bars():
    sim = simulator(
        antenna={"scan_rate_deg_s": 0}, targets=[{"radial_mps": 14, "snr_db": 45, "time_s": 1}], duration_s=2
    )
    detections = run(sim).detections
    assert len(detections) in (3, 4)
    for each in detections:
        assert each["range_m"] == pytest.approx(15_500 + 14 * (each["time_s"] - 1), abs=1)
        assert each["bearing_sigma_deg"] == pytest.approx(0.9, abs=0.005)
        assert abs(each["radial_speed_mps"] - 14) < each["speed_sigma_mps"]


def test_a_terrain_model_places_detections():
    plateau = level_ground(Scenario().origin, 500)
    sim = simulator(terrain=plateau, targets=[{"radial_mps": 14, "snr_db": 50}])
    [placed], [flat], [truth] = (
        run(sim, terrain={"height_m": 500}).detections,
        run(sim).detections,
        sim.truth().crossings,
    )
    assert (placed["east_m"], placed["up_m"]) == pytest.approx((truth.east_m, 500), abs=0.5)
    assert abs(flat["east_m"] - truth.east_m) > 50


def test_glimpses_show_the_clutter_at_zero_speed_and_a_mover_at_its_own():
    sim = simulator(
        clutter=CLUTTER, antenna={"look_deg": 60}, targets=[{"radial_mps": 12, "snr_db": 50, "time_s": 0.475}]
    )
    mti = Mti(context(sim))
    view = mti.push(profiles(sim, 0, 1250)).view
    speeds_mps = ((np.arange(128) + 0.5) / 128 - 0.5) * sim.radar.blind_speed_mps
    row, column = np.unravel_index(view.power_db.argmax(), view.power_db.shape)
    assert speeds_mps[column] == pytest.approx(12, abs=0.5)
    assert view.near_m + (row + 0.5) / 128 * (view.far_m - view.near_m) == pytest.approx(15_500, abs=6)
    assert abs(speeds_mps[np.median(view.power_db, 0).argmax()]) < 1.5
    assert mti.levels["noise_db"] == pytest.approx(0, abs=0.7)
