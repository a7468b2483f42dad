"""DPCA, ATI and STAP."""

import numpy as np
import pytest

from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator
from stream_proc import detection
from stream_proc.dsp.multichannel import interferometry
from stream_proc.dsp.multichannel.channel_delays import measure_delays
from stream_proc.errors import InputError
from stream_proc.radar.header import LIGHT_SPEED_MPS
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages.mti import Mti
from tests.stages.support import context, profiles, run, simulator

THREE = {"channel_offsets_m": [-0.11, 0, 0.11], "mismatch_db": 1, "mismatch_deg": 20}


def interferograms(count, coherence, looks):
    rng = np.random.default_rng(5)
    first, own = rng.standard_normal((2, looks, count, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)
    return (first * (coherence * first + np.float32(np.sqrt(1 - coherence**2)) * own).conj()).mean(0)


def flagged(points, coherence, looks, rate):
    out = np.empty((1, len(points)), np.float32)
    points = np.asarray(points, np.complex64)[None, None]
    interferometry.statistic(points, np.full((1, 1), coherence), looks, rate, np.zeros(1, np.int64), out)
    return out[0] > 0


@pytest.mark.parametrize(("coherence", "looks"), [(0.0, 1), (0.8, 3), (0.97, 4)])
def test_the_density_of_eq_2_is_that_of_simulated_clutter(coherence, looks):
    points = interferograms(400_000, coherence, looks)
    counts, magnitudes, phases = np.histogram2d(np.abs(points), np.angle(points), (240, 240), [[0, 3], [-1.2, 1.2]])
    magnitudes, phases = (magnitudes[1:] + magnitudes[:-1]) / 2, (phases[1:] + phases[:-1]) / 2
    expected = (
        np.exp(interferometry.log_density(magnitudes[:, None], phases, coherence, looks))
        * len(points)
        * 3
        * 2.4
        / 240**2
    )
    counts, expected = (each.reshape(20, 12, 20, 12).sum((1, 3)) for each in (counts, expected))
    well_filled = expected > 50
    assert np.mean((counts - expected)[well_filled] ** 2 / expected[well_filled]) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("coherence", [0.0, 0.7, 0.99])
@pytest.mark.parametrize("rate", [1e-3, 2e-4])
def test_ati_raises_false_alarms_at_the_rate_set(coherence, rate):
    assert flagged(interferograms(1_000_000, coherence, 3), coherence, 3, rate).mean() == pytest.approx(rate, rel=0.25)


def test_the_magnitude_floor_removes_the_papers_false_target():
    faint, mover, building = 0.1 * np.exp(2.5j), 2 * np.exp(0.9j), 30.0
    densities = interferometry.log_density(np.abs([faint, mover]), np.angle([faint, mover]), 0.99, 3)
    assert densities.max() < -50  # by the density alone, both would be movers
    assert flagged([faint, mover, building], 0.99, 3, 1e-6).tolist() == [False, True, False]


@pytest.mark.parametrize("method", ["dpca", "ati"])
def test_the_car_at_100_km_h_is_found_inside_the_clutter(method):
    sim = Simulator(load_scenario(method).model_copy(update={"duration_s": 1.0}))
    pulses = [sim.pulses(0, round(sim.radar.prf_hz))]
    score = run(sim, pulses, mti={"method": method}).score
    [(car, found)] = [
        pair for pair in score.found if np.hypot(*pair[0].velocity_mps) == pytest.approx(100 / 3.6, abs=0.1)
    ]
    assert car.in_clutter and found["radial_speed_mps"] == pytest.approx(car.radial_speed_mps, abs=0.3)
    assert score.false_reports == []
    assert car.range_m not in [each.range_m for each, _ in run(sim, pulses, mti={"method": "subaperture"}).score.found]


@pytest.mark.parametrize(("wind_mps", "slowest_mps"), [(0.0, 1.5), (0.5, 2.5)])
def test_three_channels_find_slower_movers_than_one(wind_mps, slowest_mps):
    speeds = [1.5, 2.5, 4.0, 5.5, 9.0]
    targets = [{"radial_mps": speed, "range_m": 15_300 + 50 * speed, "snr_db": 32, "time_s": 0.5} for speed in speeds]
    buildings = [{"range_m": 15_340 + 45 * n, "snr_db": 60, "time_s": 0.4 + 0.02 * n} for n in range(9)]
    sim = simulator(antenna=THREE, clutter={"cnr_db": 15, "wind_mps": wind_mps}, targets=targets + buildings)
    pulses = [sim.pulses(0, 2500)]
    one, three = (run(sim, pulses, mti={"method": method}).score for method in ("subaperture", "auto"))
    assert [round(each.radial_speed_mps, 1) for each, _ in one.found] == [9.0]
    assert {round(each.radial_speed_mps, 1) for each, _ in three.found} >= {
        each for each in speeds if each >= slowest_mps
    }
    assert three.false_reports == []


def test_stap_keeps_the_movers_at_which_a_fixed_difference_is_blind():
    sim = simulator(antenna=THREE, clutter={"cnr_db": 15}, targets=[{"radial_mps": 14.99, "snr_db": 24}])
    assert [len(run(sim, mti={"method": method}).detections) for method in ("stap", "dpca")] == [1, 0]


def test_auto_chooses_from_the_header_and_a_misfit_is_refused_with_the_reason():
    one, three = simulator().radar, simulator(antenna=THREE).radar
    assert (detection.choose(one), detection.choose(three)) == ("subaperture", "stap")
    with pytest.raises(InputError, match=r"mti.method=dpca needs two or more channels.*would use subaperture"):
        detection.choose(one, "dpca")
    assert {method for method, why in detection.unfit_reasons(three).items() if why} >= {
        "pulse-doppler",
        "wideband",
        "two-look",
    }


def test_no_delay_is_taken_from_noise_and_a_few_movers():
    looks = np.random.default_rng(0).standard_normal((50, 32, 3, 256, 2), np.float32).view(np.complex64)[..., 0]
    looks[:, 3, :, 100] += 20
    assert all(measure_delays(each) is None for each in looks)


def test_unequal_cables_are_measured_and_cost_no_slow_mover():
    targets = [{"radial_mps": 2 + 0.3 * n, "range_m": 15_300 + 80 * n, "snr_db": 27} for n in range(6)]
    faults = {"cable_delays_s": [0, 5e-9, -7e-9]}
    result = run(simulator(antenna=THREE, clutter={"cnr_db": 25}, targets=targets, faults=faults))
    (mti := Mti(context(result.sim))).push(profiles(result.sim, 0, 2500))
    delay_m = mti.levels["channel_delay_cells"] * RangeGrid.of(result.sim.radar).cell_m
    assert delay_m == pytest.approx(7e-9 * LIGHT_SPEED_MPS / 2, rel=0.05)
    assert (len(result.score.found), result.score.false_reports) == (6, [])
