import math
from dataclasses import replace

import numpy as np
import pytest

from sim_radar.score import Share, score
from tests.sim.support import FMCW, quiet

FIELDS = ("time_s", "range_m", "bearing_deg", "east_m", "north_m", "radial_speed_mps")


def report(crossing, **errors):
    exact = {field: getattr(crossing, field) + errors.get(field, 0) for field in FIELDS}
    sigmas = {"range_sigma_m": 0.5, "bearing_sigma_deg": 0.1, "speed_sigma_mps": 0.2}
    return exact | sigmas | {"bearing_deg": exact["bearing_deg"] % 360}


@pytest.fixture(scope="module")
def truth():
    targets = [
        {"time_s": 1.0, "snr_db": 20, "radial_mps": 12},  # due north
        {"time_s": 1.01, "snr_db": 20, "radial_mps": -12, "range_m": 15505},
        {"time_s": 1.2, "snr_db": 30, "radial_mps": 3, "range_m": 15400},
        {"time_s": 1.4, "snr_db": 50, "range_m": 15600},  # fixed
        {"time_s": 1.95, "snr_db": 30, "radial_mps": 12},  # cut by the end of the sweep
    ]
    return quiet(targets=targets, flight={"heading_deg": 270}).truth()


def test_exact_reports_are_all_found_even_between_close_neighbours(truth):
    result = score([report(crossing) for crossing in truth.crossings[2::-1]], truth)
    assert result.by_snr() == {20: Share(2, 2), 30: Share(1, 1)}
    assert result.by_snr(in_clutter=True) == {30: Share(1, 1)}
    assert (result.false_reports, result.position_rms_m) == ([], 0)


def test_what_counts_as_false(truth):
    mover, _, slow, fixed, cut = truth.crossings
    false = [report(slow, range_m=2), report(fixed), report(mover, range_m=-30), report(mover, bearing_deg=2)]
    false.append(report(mover, time_s=-0.5))
    result = score([report(slow), report(cut), report(mover, time_s=5), *false], truth)
    assert result.false_reports == false
    assert result.false_per_sweep == 5
    assert result.by_snr() == {20: Share(0, 2), 30: Share(1, 1)}


def test_a_crossing_that_a_stopped_run_cut_short_is_not_missed(truth):
    assert score([], replace(truth, stop_s=1.25)).by_snr() == {20: Share(0, 2)}


def test_errors_are_set_against_bounds_and_error_bars(truth):
    mover = truth.crossings[0]
    result = score([report(mover, bearing_deg=-0.3, range_m=-1, east_m=30, north_m=40)], truth)
    bearing = result.errors()["bearing_deg"]
    assert (bearing.rms, bearing.over_sigma, bearing.over_bound) == pytest.approx(
        (0.3, 3, 0.3 / mover.bearing_bound_deg)
    )
    assert result.errors()["range_m"].over_sigma == pytest.approx(2)
    assert result.position_rms_m == pytest.approx(50)
    assert math.isnan(result.errors(25, 35)["range_m"].rms)


def test_a_fixed_beams_bearing_error_is_in_the_crossing_time():
    truth = quiet(duration_s=20, antenna={"scan_rate_deg_s": 0}, targets=[{"radial_mps": 2}]).truth()
    late = score([report(truth.crossings[0], time_s=0.5)], truth)
    assert late.errors()["bearing_deg"].rms == pytest.approx(math.degrees(0.5 * 110 / 15207), rel=1e-3)


def test_snrs_drawn_at_random_are_banded(truth):
    drawn = [replace(truth.crossings[0], snr_db=snr, nominal_snr_db=snr) for snr in np.linspace(18.1, 26.9, 8)]
    assert score([], replace(truth, crossings=drawn)).by_snr() == {20: Share(0, 4), 25: Share(0, 4)}


def test_a_vehicle_may_be_reported_at_either_end_and_with_its_cross_section(truth):
    point = truth.crossings[2]
    lorry = replace(point, length_m=16, width_m=2.5, heading_deg=point.bearing_deg, rcs_dbsm=20.0)
    reports = [report(point, range_m=15) | {"rcs_dbsm": 21.5}]
    assert not score(reports, replace(truth, crossings=[point])).found
    assert score(reports, replace(truth, crossings=[lorry])).rcs_errors_db == [1.5]


def test_a_wrong_alias_is_counted_apart_from_the_error_of_speed(truth):
    mover, other = truth.crossings[:2]
    blind_mps = 299_792_458 / 10e9 * 2500 / 2
    result = score([report(mover, radial_speed_mps=0.3 - blind_mps), report(other, radial_speed_mps=0.3)], truth)
    assert [crossing for crossing, _ in result.wrong_aliases] == [mover]
    assert result.errors()["radial_speed_mps"].rms == pytest.approx(0.3)


def test_a_miss_has_the_reason_of_the_candidate_at_its_place_and_doppler(truth):
    mover, other = truth.crossings[:2]
    rejected = [
        report(mover, range_m=1, radial_speed_mps=mover.blind_speed_mps) | {"reason": "sidelobe"},
        report(other, radial_speed_mps=8) | {"reason": "another Doppler"},
        report(other, range_m=50) | {"reason": "another place"},
        {"pulse": 2500, "reason": "not logged"},
    ]
    result = score([], truth, rejected)
    assert [miss.reason for miss in result.misses] == ["sidelobe", "no_candidate", "in_clutter"]
    assert result.misses[0].candidate is rejected[0]
    twins = replace(truth, crossings=[mover, replace(mover, target=9)])
    assert score([report(mover)], twins).why_missed == {"unresolved": 1}


def test_a_staring_radar_is_judged_second_by_second_against_where_the_mover_then_was():
    fixed = {"antenna": {"scan_rate_deg_s": 0, "beamwidth_deg": 60}, "flight": {"speed_mps": 0, "altitude_m": 0}}
    sim = quiet(FMCW, duration_s=3, targets=[{"range_m": 100, "radial_mps": 10, "across_mps": 10}], **fixed)

    def seen(time_s, **errors):
        antenna_m, times_s = sim.world.aircraft.pose(0).position_m[0], np.array([time_s])
        sight_m = sim.targets.position_m(times_s)[0, 0] - antenna_m
        range_m = np.linalg.norm(sight_m)
        true = {"time_s": time_s, "range_m": range_m, "bearing_deg": 90}
        true["radial_speed_mps"] = sim.targets.velocity_mps(times_s)[0, 0] @ sight_m / range_m
        return report(replace(sim.truth().crossings[0], **true), **errors)

    twin, far = seen(0.1, range_m=2), seen(1.5, range_m=12)
    result = score([seen(0.1), twin, seen(0.6), far, seen(2.95)], sim.truth())
    assert (len(result.found), len(result.repeats), result.false_reports) == (2, 1, [twin, far])
    assert [crossing.time_s for crossing in result.missed] == [1.5]
    assert result.errors()["range_m"].rms < 0.02
    assert result.errors()["radial_speed_mps"].rms < 0.05
