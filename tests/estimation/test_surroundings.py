"""Movers beside strong clutter, buildings and spurs, seen from an aircraft that sways and shakes."""

import numpy as np
import pytest

from tests.stages.support import run, simulator

UNREPAIRED = {"repair": {"phase": False, "leakage": False, "narrowband_interference": False}}
THREE_CHANNELS = {"channel_offsets_m": [-0.11, 0, 0.11]}


def row(count, **each):
    """Targets that cross the beam one after another, each at a range of its own."""
    places = zip(np.linspace(0.25, 0.75, count), 15_500 + 560 * (np.arange(count) * 0.382 % 1 - 0.5), strict=True)
    return [{"time_s": time_s, "range_m": range_m, **each} for time_s, range_m in places]


def test_movers_just_outside_strong_clutter_are_found():
    targets = [each | {"radial_mps": 9.3 * (-1) ** n} for n, each in enumerate(row(20, snr_db=28))]
    score = run(simulator(targets=targets, clutter={"cnr_db": 38})).score
    assert len(score.found) >= 18 and len(score.false_reports) <= 1
    assert score.errors()["bearing_deg"].over_sigma < 1.5


def test_turbulence_leaves_bearings_near_the_bound_and_their_error_bars_true():
    faults = {"vibrations": [{"frequency_hz": 3.3, "amplitude_m": 0.004}]}
    score = run(simulator(targets=row(30, snr_db=35, radial_mps=13), faults=faults), locate={"least_length_m": 0}).score
    bearing = score.errors()["bearing_deg"]
    assert len(score.found) == 30 and bearing.over_bound < 1.5 and 0.6 < bearing.over_sigma < 1.4


@pytest.mark.parametrize(
    "faults", [{"phase_jitter_deg": 12}, {"vibrations": [{"frequency_hz": 120, "amplitude_m": 0.00015}]}]
)
def test_shaken_buildings_are_no_movers_to_several_channels(faults):
    movers = [{"time_s": 0.4, "range_m": 15_790, "radial_mps": 2.5, "snr_db": 30}]
    sim = simulator(targets=row(10, snr_db=58) + movers, antenna=THREE_CHANNELS, clutter={"cnr_db": 15}, faults=faults)
    score = run(sim, **UNREPAIRED).score
    assert len(score.found) == 1 and len(score.false_reports) <= 1


@pytest.mark.parametrize(("later_s", "further_m"), [(0.07, 0), (0, 1.2)])
def test_a_mover_that_passes_close_by_a_building_is_not_its_sideband(later_s, further_m):
    mover = {"time_s": 0.5 + later_s, "range_m": 15_500 + further_m, "radial_mps": 13, "snr_db": 28}
    [found] = run(simulator(targets=[{"time_s": 0.5, "range_m": 15_500, "snr_db": 58}, mover])).detections
    assert found["radial_speed_mps"] == pytest.approx(13, abs=0.5)


def test_paired_echoes_are_known_while_the_aircraft_sways():
    targets = [each | {"radial_mps": 10 + 0.7 * n} for n, each in enumerate(row(10, snr_db=45))]
    flight, faults = {"sway_m": 3, "sway_period_s": 2.2}, {"ripple_deg": 10, "ripple_cycles": 11}
    score = run(simulator(targets=targets, flight=flight, faults=faults)).score
    assert (len(score.found), score.false_reports) == (10, [])


def test_a_flickering_spur_seldom_passes_for_a_mover():
    sim = simulator(targets=[{"range_m": 15_400, "radial_mps": 13, "snr_db": 22}], duration_s=2)
    pulses, pulse = sim.pulses(0, 5000), simulator(targets=[{"range_m": 15_600, "snr_db": 90}]).pulses(1250, 1251)
    shape = pulse.samples / np.linalg.norm(pulse.samples)
    pulses.samples[:] += 3 * shape * np.exp(2j * np.pi * np.random.default_rng(0).random((5000, 1, 1)))
    result = run(sim, [pulses])
    assert len(result.score.found) == 2
    assert len(result.score.false_reports) < 0.05 * result.candidates
