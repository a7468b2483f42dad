"""The detection range that `plan` prints, against simulated runs."""

import itertools
import re

import numpy as np
import pytest

from sim_radar import Simulation
from sim_radar.budget import faded_rcs_dbsm, pulse_snr_db
from sim_radar.scenario import Scenario, load_scenario
from sim_radar.simulator import Simulator
from stream_proc import analyse
from stream_proc.cli.plan.detection_range import Sensitivity
from stream_proc.settings import Settings
from tests.cli.test_plan import planned

DESIGN = """
duration_s = 2.1
radar = { samples_per_pulse = 900 }
antenna = { scan_rate_deg_s = 58, scan_half_width_deg = 61 }
power = { peak_w = 300, gain_db = 30, noise_figure_db = 4, losses_db = 6 }
"""


def figure(report, name):
    return float(re.search(rf"{name} +(-?[\d.]+)", report)[1])


def test_a_run_at_the_planned_range_finds_nine_cars_in_ten_within_a_decibel(tmp_path):
    range_m, random = figure(planned(tmp_path, DESIGN), "A car, at any heading"), np.random.default_rng(0)
    places = list(itertools.product(np.linspace(0.1, 2, 18), np.linspace(-750, 750, 36)))
    cars = [
        {
            "model": "car",
            "time_s": time_s + random.uniform(-0.01, 0.01),
            "range_m": range_m + beyond_m + random.uniform(-3, 3),
            "radial_mps": random.uniform(10, 18) * random.choice([-1, 1]),
            "heading_deg": random.uniform(0, 360),
        }
        for time_s, beyond_m in places
    ]
    design = load_scenario(tmp_path / "design.toml").model_dump()
    sim = Simulator(Scenario(**design | {"radar": design["radar"] | {"reference_range_m": range_m}, "targets": cars}))
    result = Simulation(sim).score(analyse(sim.batches(), sim.radar, map=False))
    assert len(result.found) + len(result.missed) == len(cars)

    snr_db = pulse_snr_db(sim.world, range_m) + faded_rcs_dbsm(sim.world, sim.targets.bodies[0], range_m)
    detector = Sensitivity.of(sim.world, "subaperture", Settings())
    least, planned_share, most = (detector.probability(snr_db + step_db).mean() for step_db in (-1, 0, 1))
    assert planned_share == pytest.approx(0.9, abs=0.01)
    assert least < len(result.found) / len(cars) < most


def test_the_range_follows_the_power_and_the_thresholds(tmp_path):
    def point_m(design, *flags):
        return figure(planned(tmp_path, design, *flags), "A steady point of 1 m2")

    usual_m = point_m(DESIGN)
    assert point_m(DESIGN.replace("peak_w = 300", "peak_w = 600")) == pytest.approx(2**0.25 * usual_m, rel=1e-3)
    assert point_m(DESIGN, "--set", "locate.threshold_db=18") < 0.9 * usual_m
    assert point_m(DESIGN, "--set", "mti.false_alarm_rate=1e-9") < 0.95 * usual_m


def test_a_swath_beyond_the_range_gets_a_warning(tmp_path):
    assert re.search(r"warning: a car at the swath's far end, 16\d+ m, needs about", planned(tmp_path, DESIGN))
    assert "Detection range" not in planned(tmp_path, "")
