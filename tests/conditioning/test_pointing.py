"""The pointing's calibration against the simulator's true bearings."""

from dataclasses import replace

import numpy as np
import pytest

from stream_proc.context import Context
from stream_proc.radar.antenna import Pattern
from stream_proc.radar.geometry import wrap
from stream_proc.radar.modes import Mode
from stream_proc.settings import Settings
from stream_proc.stages.compress import Compress
from tests.conditioning.support import compressed, flight, spoilt
from tests.stages.support import context


def error_deg(name, result):
    return wrap(result.navigation.bearing_deg - flight(name)[1].navigation.bearing_deg[: len(result.navigation)], 360)


@pytest.mark.parametrize(("askew_deg", "late_s"), [(0.7, 0), (-2.5, 0), (0, 0.03), (0.9, -0.02)])
def test_an_offset_and_a_delay_are_told_apart_once_the_scan_has_turned(askew_deg, late_s):
    result = compressed("matched", spoilt("matched", askew_deg=askew_deg, bearing_late_s=late_s))
    assert result.estimates["pointing_offset_deg"] == pytest.approx(askew_deg, abs=0.05)
    assert result.estimates["pointing_delay_s"] == pytest.approx(late_s, abs=0.003)
    for sweep in (slice(256, 2300), slice(3200, 4800)):
        error, sigma = error_deg("matched", result)[sweep], result.navigation.column("pointing_sigma_deg")[sweep]
        assert np.mean(np.square(error / sigma)) < 1.5**2 and np.median(sigma) < 0.15


def test_the_estimate_is_held_while_the_clutter_is_silent_and_its_doubt_grows():
    sim = flight("matched")[0]
    (stage := Compress(context(sim))).whole(spoilt("matched", askew_deg=0.8))
    mode = Mode(first_pulse=10**6, start_s=100.0)
    later = Compress(context(sim).in_mode(mode, stage.calibration()))
    silence = replace(spoilt("no ground", askew_deg=0.8), first_pulse=mode.first_pulse)
    held = later.whole(silence).navigation
    np.testing.assert_allclose(wrap(held.bearing_deg - silence.navigation.bearing_deg, 360), 0.8, atol=0.05)
    sigma_deg = held.column("pointing_sigma_deg")
    assert 0.1 < sigma_deg[0] < sigma_deg[-1] < 0.12 and not later.notices


def test_a_lopsided_pattern_in_the_header_is_not_taken_for_a_mounting_error():
    angle_deg, pulses = np.linspace(-9, 9, 181), spoilt("matched", 2304, askew_deg=0.5)
    pattern = Pattern(angle_deg=tuple(angle_deg), gain_db=tuple(-12 * ((angle_deg - 0.5) / 3) ** 2))
    radar = flight("matched")[0].radar.model_copy(update={"bearing_pattern": pattern})
    spectra = Compress(Context(radar, Settings(), watched=False)).whole(pulses)
    np.testing.assert_array_equal(spectra.navigation.bearing_deg, pulses.navigation.bearing_deg)


def test_a_squinted_dechirping_radar_that_looks_left():
    result = compressed("dechirp", spoilt("dechirp", askew_deg=1.0))
    assert np.abs(error_deg("dechirp", result)[1000:2300]).max() < 0.1


@pytest.mark.parametrize("name", ["no ground", "convoy", "hover"])
def test_without_clutter_or_motion_the_log_is_believed(name):
    result = compressed(name, spoilt(name, askew_deg=1.0), pointing={"sigma_deg": 0.7})
    np.testing.assert_allclose(error_deg(name, result), -1.0, atol=1e-6)
    assert (result.navigation.column("pointing_sigma_deg") == 0.7).all()


@pytest.mark.parametrize(
    ("name", "sigma_deg", "told"), [("hover", 0, True), ("hover", 0.7, False), ("matched", 0, False)]
)
def test_the_operator_is_told_when_the_error_bars_lack_the_pointing(name, sigma_deg, told):
    sim = flight(name)[0]
    stage = Compress(context(sim, pointing={"sigma_deg": sigma_deg}))
    stage.whole(sim.pulses(0, 4000))
    assert any("pointing.sigma_deg" in notice for notice in stage.notices) == told


@pytest.mark.parametrize("calibrate", [True, False])
def test_given_values_hold_from_the_first_pulse(calibrate):
    given = {"offset_deg": 0.7, "delay_s": 0.02, "calibrate": calibrate}
    result = compressed("matched", spoilt("matched", 2048, askew_deg=0.7, bearing_late_s=0.02), pointing=given)
    assert np.abs(error_deg("matched", result)[200:2048]).max() < 1e-3 and not result.counts
