"""The paper's geometry, its Table II, and what its steps cost a real echo."""

from dataclasses import replace

import numpy as np
import pytest

from stream_proc.dsp.long_aperture.focus import focus, tile_means
from stream_proc.dsp.long_aperture.hyperbola import Hyperbola, Leg
from stream_proc.dsp.long_aperture.hypotheses import Steps
from stream_proc.dsp.long_aperture.search import search
from tests.detection.long_aperture.support import LOW_FREQUENCY, MICROWAVE, SMALL, changed, record, whole_spectrum


@pytest.mark.parametrize(("scenario", "azimuth_m", "range_m"), [(LOW_FREQUENCY, 0.68, 0.14), (MICROWAVE, 0.23, 0.045)])
def test_image_steps_are_those_of_table_2(scenario, azimuth_m, range_m):
    steps = Steps.of(scenario.header())
    assert (steps.azimuth_m, steps.range_m) == pytest.approx((azimuth_m, range_m), rel=0.05)


def test_low_frequency_bearing_and_speed_steps_are_those_of_table_2():
    steps = Steps.of(LOW_FREQUENCY.header())
    assert (steps.bearing, steps.relative_speed) == pytest.approx((0.064, 0.0025), rel=0.05)


def test_microwave_steps_follow_the_equations_where_table_2_does_not():
    steps = Steps.of(MICROWAVE.header())
    assert steps.bearing == pytest.approx(0.0061, rel=0.05)  # printed in the table's column for relative speed
    assert 0.2 / (steps.relative_speed / 2) == pytest.approx(45, rel=0.05)  # the text counts levels by half steps


def test_hypotheses_per_square_metre_fall_with_the_square_of_the_budget():
    radar = LOW_FREQUENCY.header()
    fine, coarse = Steps.of(radar, loss_db=0.75), Steps.of(radar, loss_db=3)
    assert coarse.levels(0.1) == (4, 82)
    assert fine.per_square_metre(0.1) / coarse.per_square_metre(0.1) == pytest.approx(16, rel=0.15)


@pytest.mark.parametrize(("along_mps", "across_mps"), [(7, 4), (-9, -3), (0, 10), (20, 0)])
def test_equations_3_to_5_give_back_the_true_position_and_velocity(along_mps, across_mps):
    speed_mps, height_m, across_m, x_m = 100.0, 2000.0, 4500.0, 300.0
    slope = across_mps / (speed_mps - along_mps)
    along_m = x_m + slope * across_m  # eq. 3; the mover is here at the apex, not at time zero
    y_m = np.sqrt(across_m**2 * (1 + slope**2) + height_m**2)  # eq. 4
    gamma = np.hypot(speed_mps - along_mps, across_mps) / speed_mps  # eq. 5
    apex_s = x_m / speed_mps
    hyperbola = Hyperbola(apex_s, y_m, gamma * speed_mps, apex_s + (along_m - x_m) / (speed_mps - along_mps))

    leg = Leg(np.array([0, 0, height_m]), np.array([speed_mps, 0, 0]), bearing_deg=0.0)
    sight_m, relative_mps = leg.relative_motion(hyperbola)
    time_s = np.linspace(-5, 15, 9)
    true_m = np.outer(time_s - apex_s, [along_mps, across_mps, 0]) + np.array([along_m, across_m, 0])
    true_m -= leg.position_m(time_s)
    assert relative_mps + leg.velocity_mps == pytest.approx([along_mps, across_mps, 0], abs=1e-6)
    assert sight_m + np.outer(time_s - hyperbola.crossing_s, relative_mps) == pytest.approx(true_m, abs=1e-5)
    assert hyperbola.range_m(time_s) == pytest.approx(np.linalg.norm(true_m, axis=1))


def test_the_focusing_kernels_match_plain_arithmetic():
    strip = whole_spectrum(*record(changed(SMALL, duration_s=4))[:2], integration_s=4)
    hyperbola, tiles = Hyperbola.through(2.0, 1510.0, 3.0, 47.0), strip.tiles_between(-8, 12)
    rows, doppler_hz = strip.rows(tiles)
    turns = hyperbola.phase_turns(doppler_hz[:, None], strip.turns_per_m) - strip.near_m * strip.turns_per_m
    plain = strip.spectrum[:, rows] * np.exp(2j * np.pi * turns)
    out, tolerance = np.empty(plain.shape[1:], np.complex64), 1e-4 * np.abs(plain).max()
    focus(strip.spectrum[0, rows], doppler_hz, strip.turns_per_m, hyperbola, strip.near_m, out)
    assert np.abs(out - plain[0]).max() < tolerance
    means = strip.tiled(plain).mean((2, 4)).transpose(1, 2, 0)
    assert np.abs(tile_means(strip, tiles, hyperbola) - means).max() < tolerance


def midway_loss_db(scenario, integration_s, side):
    """Against a search that hits the mover, of one that misses it by half a step in all four dimensions."""
    mover = {"time_s": scenario.duration_s / 2, "radial_mps": 3.0, "across_mps": 4.0, "snr_db": 38}
    radar, pulses, (true,) = record(changed(scenario, targets=[mover]))
    strip, steps = whole_spectrum(radar, pulses, integration_s), Steps.of(radar, integration_s)
    speed_mps = np.hypot(true.velocity_mps[0], true.velocity_mps[1] - radar.speed_mps)
    hyperbola = Hyperbola.through(true.time_s, true.range_m, true.radial_speed_mps, speed_mps)

    def best(steps, rate_mps, speed_mps):
        range_m = float(hyperbola.range_m(hyperbola.time_s(rate_mps)))
        (peaks,) = search(strip, steps, rate_mps, np.array([speed_mps]), range_m - 1, range_m + 1, threshold=500)
        return peaks[peaks["power"].argmax()]

    fine = replace(steps, range_m=steps.range_m / 4, azimuth_m=steps.azimuth_m / 4)
    hit = best(fine, true.radial_speed_mps, speed_mps)

    wrong_rate_mps = true.radial_speed_mps + side * steps.bearing * radar.speed_mps / 2
    wrong = wrong_rate_mps, speed_mps + side * steps.relative_speed * radar.speed_mps / 2
    # Delay the echo until its peak lies half a step from a pixel, in azimuth and in range.
    peak, pixel = best(fine, *wrong), best(steps, *wrong)
    later_s = pixel["time_s"] + steps.azimuth_m / radar.speed_mps / 2 - peak["time_s"]
    further_m = pixel["range_m"] + steps.range_m / 2 - peak["range_m"]
    further_m -= wrong_rate_mps * (pixel["time_s"] - peak["time_s"] - later_s)  # along the sheared main lobe
    rows, doppler_hz = strip.rows(
        strip.tiles_between(wrong_rate_mps - strip.band_mps / 2, wrong_rate_mps + strip.band_mps / 2)
    )
    strip.spectrum[:, rows] *= np.exp(-2j * np.pi * (doppler_hz[:, None] * later_s + strip.turns_per_m * further_m))
    return 10 * np.log10(hit["power"] / best(steps, *wrong)["power"])


@pytest.mark.parametrize(("scenario", "integration_s", "side"), [(LOW_FREQUENCY, 10, 1), (MICROWAVE, 1, -1)])
def test_a_mover_midway_between_hypotheses_loses_at_most_the_budget(scenario, integration_s, side):
    assert 1.5 < midway_loss_db(scenario, integration_s, side) <= 3.0
