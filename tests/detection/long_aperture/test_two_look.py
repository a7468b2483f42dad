"""The `two-look` detector, on the cases of Feng and Wang's Table 1 and their figures 6 and 7."""

import numpy as np
import pytest

from sim_radar.scenario import load_scenario
from stream_proc.context import Context
from stream_proc.dsp.long_aperture.hypotheses import dwell_s
from stream_proc.dsp.long_aperture.looks import Looks
from stream_proc.errors import InputError
from stream_proc.settings import Settings
from stream_proc.stages.mti import Mti
from tests.detection.long_aperture.support import changed, detect, errors_in_sigmas, paired, record, whole_spectrum

METHOD = {"method": "two-look"}
# The paper samples five times faster than it needs to, which only costs time.
PAPER = changed(
    load_scenario("two-look"), radar={"sample_rate_hz": 12e6, "samples_per_pulse": 300}, clutter={"map": "uniform"}
)


def looks_at(**target):
    scenario = changed(PAPER, duration_s=10, clutter=None, radar={"noise": False}, targets=[{"time_s": 5, **target}])
    return Looks.of(whole_spectrum(*record(scenario)[:2], integration_s=2.67))


def surviving(looks):
    return (looks.restored() ** 2).sum() / ((looks.front + looks.back) ** 2).sum()


@pytest.fixture(scope="module")
def run():
    radar, pulses, crossings = record(PAPER)
    return radar, pulses, crossings, detect(radar, pulses, mti=METHOD)[0]


def test_the_bundled_scenario_is_the_radar_of_table_1():
    radar = PAPER.header()
    assert dwell_s(radar, 40_000) == pytest.approx(2.67, rel=0.01)
    assert 30 / radar.blind_speed_mps == pytest.approx(4, rel=0.01)  # so the fast movers have the ground's Doppler


@pytest.mark.parametrize("target", [{}, {"across_mps": -30}])
def test_fixed_targets_cancel_and_so_do_movers_along_the_track(target):
    assert surviving(looks_at(**target)) < 0.01


@pytest.mark.parametrize("target", [{"radial_mps": 1}, {"radial_mps": 30, "across_mps": -30}])
def test_movers_across_the_track_survive(target):
    assert surviving(looks_at(**target)) > 0.2


def test_the_restored_trajectory_lies_on_the_true_one():
    looks = looks_at(radial_mps=-30, across_mps=-30)
    steps = np.arange(round(4 / looks.step_s), round(6 / looks.step_s))
    ranges_m = looks.near_m + looks.restored()[steps].argmax(1) * looks.range_step_m
    assert ranges_m == pytest.approx(40_000 - 30 * ((steps + 0.5) * looks.step_s - 5), abs=10)


def test_the_movers_of_the_paper_are_found_with_both_components_and_nothing_else_is(run):
    _, _, crossings, detections = run
    pairs = paired(detections, crossings)
    assert sorted(true.radial_speed_mps for _, true in pairs) == pytest.approx([-30, 1, 30], abs=0.01)
    assert sum(true.moving for true in crossings) == 4
    for detection, true in pairs:
        assert detection["velocity_mps"] == pytest.approx(true.velocity_mps, abs=0.2)
        assert np.abs(errors_in_sigmas(detection, true)).max() < 3.5


def test_the_sidelobes_of_very_bright_targets_that_cancel_are_not_movers():
    building = {"time_s": 6.0, "snr_db": 75}
    lorry = {"time_s": 6.0, "range_m": 40_600, "across_mps": -15, "snr_db": 70}
    scenario = changed(PAPER, duration_s=12, antenna={"pattern": "uniform"}, targets=[building, lorry])
    assert detect(*record(scenario)[:2], mti=METHOD)[0] == []


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"antenna": {"scan_rate_deg_s": 10}}, "needs a fixed beam"), ({"radar": {"prf_hz": 50}}, "PRF of twice")],
)
def test_what_cannot_work_is_refused_with_the_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        Mti(Context(changed(PAPER, **changes).header(), Settings(mti=METHOD)))
