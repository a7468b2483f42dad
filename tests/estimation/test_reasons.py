"""Each reason for rejecting a candidate, and the true mover beside it that must survive."""

import numpy as np
import pytest

from stream_proc import analyse
from tests.stages.support import simulator

SETTINGS = {
    "repair": {"phase": False, "leakage": False, "narrowband_interference": False},
    "pointing": {"calibrate": False},
    "locate": {"log_rejected": True},
}
NARROW = {"samples_per_pulse": 384}


def target(snr_db, radial_mps=0, further_m=0, time_s=0.5):
    return {"time_s": time_s, "range_m": 15_500 + further_m, "radial_mps": radial_mps, "snr_db": snr_db}


# What is rejected, and the mover that is nearest to it.
CASES = {
    "faint": ({"targets": [target(13, 13, each) for each in range(-150, 150, 25)]}, target(24, -13, 10)),
    "off_centre": ({"targets": [target(35, 13, time_s=0.95)], "duration_s": 1.2}, target(30, -13, time_s=0.8)),
    "slow": ({"targets": [target(35, 6)]}, target(30, 9)),
    "ghost": (
        {
            "targets": [target(62, time_s=0.3)],
            "antenna": {"pattern": "uniform", "scan_half_width_deg": 18},
            "duration_s": 1.3,
        },
        target(28, 14.4, 10, 0.99),
    ),
    "sideband": (
        {"targets": [target(55)], "faults": {"vibrations": [{"frequency_hz": 600, "amplitude_m": 0.0004}]}},
        target(28, 13, 10),
    ),
    "hole": ({"targets": [target(66)], "faults": {"zeroed_share": 0.03, "zeroed_pulses": 12}}, target(30, 13, 25)),
    "repeat": ({"targets": [target(48, 13)], "faults": {"ripple_deg": 12, "ripple_cycles": 9}}, target(32, 13, 60)),
    "residue": (
        {
            "targets": [target(65, 0, 23 * n - 130, 0.3 + 0.037 * n) for n in range(12)],
            "antenna": {"channel_offsets_m": [-0.11, 0, 0.11]},
            "clutter": {"cnr_db": 15},
        },
        target(38, 3, 150),
    ),
}


@pytest.mark.parametrize("reason", CASES)
def test_a_reason_is_named_and_the_nearest_mover_survives_it(reason):
    scenario, mover = CASES[reason]
    sim = simulator(**scenario | {"radar": NARROW, "targets": [*scenario["targets"], mover]})
    settings = SETTINGS | {"mti": {"false_alarm_rate": 1e-4 if reason == "faint" else 1e-6}}
    result = analyse(sim.batches(500), sim.radar, settings, map=False)
    named, found = result.rejected[result.rejected.reason == reason], result.detections
    assert len(named) and (named.snr_db <= named.threshold_db.astype(float).fillna(np.inf)).all()
    own = (abs(found.range_m - mover["range_m"]) < 3) & (abs(found.radial_speed_mps - mover["radial_mps"]) < 1)
    assert own.sum() == 1 and (reason == "faint" or len(found) == 1 + (reason == "repeat"))


def test_the_log_names_the_source_of_a_copy():
    sim = simulator(radar=NARROW, **CASES["sideband"][0])
    rejected = analyse(sim.batches(500), sim.radar, SETTINGS, map=False).rejected
    sources = rejected[rejected.reason == "sideband"].source.dropna().tolist()
    assert sources and all(abs(each["range_m"] - 15_500) < 1 and each["snr_db"] > 50 for each in sources)


def test_the_least_length_changes_error_bars_and_nothing_else():
    sim = simulator(radar=NARROW, targets=[target(15 + n, 13, 22 * n - 130) for n in range(12)])
    pulses = list(sim.batches(500))
    car, point = (
        analyse(pulses, sim.radar, {"locate": {"least_length_m": each}}, map=False).detections for each in (4.5, 0)
    )
    assert len(car) >= 9 and car.id.tolist() == point.id.tolist() and (car.range_sigma_m > point.range_sigma_m).all()


def test_a_threshold_that_the_first_pass_overrides_gets_a_notice():
    sim = simulator(radar=NARROW, duration_s=0.1)
    for rate, noticed in (1e-6, True), (1e-3, False):
        settings = {"locate": {"threshold_db": 9}, "mti": {"false_alarm_rate": rate}}
        notices = analyse(sim.batches(500), sim.radar, settings, map=False).notices
        assert any("raise that to 4e-04" in each for each in notices) == noticed


def test_a_beam_near_the_nose_over_a_narrow_swath_reports_nothing():
    antenna = {"look_deg": 16, "scan_half_width_deg": 3, "scan_rate_deg_s": 12}
    radar = {"noise": False, "samples_per_pulse": 320, "pulse_width_s": 2e-6}
    sim = simulator(radar=radar, antenna=antenna, clutter={"cnr_db": 20}, duration_s=0.5)
    assert len(analyse(sim.batches(500), sim.radar, map=False).detections) <= 2
