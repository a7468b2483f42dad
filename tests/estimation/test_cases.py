"""Scenes that tempt a detector. The scenarios are in cases/."""

import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from sim_radar.scenario import Scenario
from sim_radar.score import score
from sim_radar.simulator import Simulator
from stream_proc import analyse


def case(name, settings=None, **changes):
    scenario = tomllib.loads((Path(__file__).parent / "cases" / f"{name}.toml").read_text())
    sim = Simulator(Scenario(**scenario | changes))
    result = analyse(sim.batches(500), sim.radar, settings, map=False)
    return score(result.detections.to_dict("records"), sim.truth()), Counter(result.rejected.reason)


def test_a_town_in_the_sidelobes_gives_ghosts_and_few_reports():
    result, reasons = case("town")
    assert (
        reasons["ghost"] > 500 and result.share_found >= 0.75 and len(result.false_reports) <= 0.02 * reasons["ghost"]
    )


def test_an_antenna_that_steps_finds_and_places_its_movers():
    result, _ = case("steps")
    assert result.share_found >= 0.9 and len(result.false_reports) <= 1
    assert result.errors()["bearing_deg"].over_sigma < 1.5


def test_vehicles_that_turn_stay_within_their_error_bars():
    result, _ = case("turning")
    assert result.share_found >= 0.9 and 0.5 < result.errors()["bearing_deg"].over_sigma < 1.5


def test_a_wrong_alias_is_never_sure():
    result, _ = case("motorway")
    assert len(result.found) >= 15 and all(report["speed_ambiguous"] for _, report in result.wrong_aliases)


def test_a_weak_mover_at_the_range_of_a_strong_one_is_its_own():
    result, _ = case("neighbours")
    assert (len(result.found), result.false_reports) == (2, [])


def test_tones_are_persistent_after_one_look_and_cars_drive_through_them():
    result, reasons = case("tones")
    assert reasons["persistent"] > 30 and not result.missed
    assert sum(each["time_s"] > 0.6 for each in result.false_reports) <= 1
    assert case("tones", {"locate": {"clutter_map": False}})[1]["persistent"] == 0


def test_a_turbine_is_mostly_rejected_and_the_car_beside_it_is_not():
    result, reasons = case("turbine", duration_s=6.0)
    assert not result.missed and len(result.false_reports) <= 8 and reasons["persistent"] + reasons["sideband"] > 200


def test_walkers_who_cross_many_cells_have_their_own_speeds():
    result, _ = case("walkers")
    pairs = result.found + result.repeats
    errors_mps = np.array([report["radial_speed_mps"] - true.radial_speed_mps for true, report in pairs])
    assert len(pairs) >= 9 and errors_mps == pytest.approx(0, abs=0.2) and not result.false_reports


def test_a_parked_platform_reports_nothing():
    result, reasons = case("parked", duration_s=7.0)
    assert reasons.total() > 100 and not result.false_reports
