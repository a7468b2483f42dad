"""The passes over a block, each against a plain NumPy version."""

import numpy as np
import pytest

from stream_proc.conditioning import leakage, pulsed
from stream_proc.conditioning.canceller import Canceller
from stream_proc.conditioning.prediction import Predictor
from stream_proc.conditioning.probes import Analyser
from stream_proc.conditioning.survey import GATE_SAMPLES, by_channel, mean_weights, survey
from stream_proc.dsp.fast_time.baseband import as_complex
from tests.conditioning.support import flight
from tests.dsp.test_kernels import noise


def block(count, channels, integers=False):
    """Ground that turns by a tenth of a cycle a pulse, 40 dB over the noise."""
    turns = np.exp(0.2j * np.pi * np.arange(24))[:, None, None]
    samples = (1000 * turns * noise(count, channels, seed=1) + 10 * noise(24, count, channels)).astype(np.complex64)
    return samples[..., None].view(np.float32).round().astype(np.int16) if integers else samples


def by_gate(samples, gates):
    return np.add.reduceat((np.abs(samples) ** 2).sum(axis=2), GATE_SAMPLES * np.arange(gates), axis=1)


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize(("count", "channels"), [(10, 1), (64, 1), (70, 3)])
def test_the_survey_gives_each_gates_power_and_the_tapered_mean(count, channels, integers):
    samples = block(count, channels, integers)
    _, power, totals, mean, _ = survey(samples)
    np.testing.assert_allclose(totals, power.sum(axis=1), rtol=1e-5)
    np.testing.assert_allclose(power, by_gate(as_complex(samples), max(count // GATE_SAMPLES, 1)), rtol=1e-5)
    np.testing.assert_allclose(mean, np.tensordot(mean_weights(24), as_complex(samples), 1).T, atol=1e-2)


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize(("count", "channels"), [(10, 1), (64, 3)])
def test_the_canceller_leaves_the_noise(count, channels, integers):
    samples = block(count, channels, integers)
    canceller, plain = Canceller.fit(samples, np.arange(2, 22, 3)), as_complex(samples)
    left = plain[1:-1] + canceller.before * plain[:-2] + canceller.after * plain[2:]
    assert 100 < np.mean(np.abs(left) ** 2) < 200
    np.testing.assert_allclose(canceller.power(samples)[1:-1], by_gate(left, max(count // GATE_SAMPLES, 1)), rtol=1e-3)


def test_hits_are_left_out_of_the_mean_and_filled_with_the_ground():
    samples, hits = block(140, 2), np.zeros((24, 8), bool)
    hits[0, :2] = hits[7, 3] = hits[7, 7] = hits[23, 5] = True
    struck = hits[:, np.minimum(np.arange(140) // GATE_SAMPLES, 7), None]
    spoilt, spans = np.where(struck, np.complex64(1e4), samples), pulsed.spans_of(hits, 140)
    assert spans.tolist() == [[0, 0, 32], [7, 48, 64], [7, 112, 140], [23, 80, 96]]

    weights = mean_weights(24)[:, None, None] * ~struck
    mean = leakage.mean_of_sound(survey(spoilt).mean, spoilt, np.arange(24), spans)
    np.testing.assert_allclose(mean.T, (weights * samples).sum(axis=0) / weights.sum(axis=0), atol=1e-2)

    work = by_channel(spoilt)
    pulsed.blank(work, spans)
    np.testing.assert_array_equal(work.swapaxes(1, 2), samples * ~struck)
    pulsed.interpolate(work, hits, spans)
    assert np.abs(work.swapaxes(1, 2) - samples).max() < 60


@pytest.mark.parametrize("count", [63, 100, 256])
def test_the_probes_spectrum_is_under_a_hann_taper(count):
    probes, taper = noise(3, 2, count), np.hanning(count + 1)[:-1]
    plain, opposite = np.fft.fft(probes * taper / np.linalg.norm(taper)), np.arange(1, (count + 1) // 2)
    power, mirrored = Analyser(count)(probes.swapaxes(1, 2))
    np.testing.assert_allclose(power, np.fft.fftshift(np.mean(np.abs(plain) ** 2, axis=0), -1), atol=1e-4)
    np.testing.assert_allclose(mirrored, np.mean(plain[..., opposite] * plain[..., -opposite], axis=0), atol=1e-4)


def test_a_point_that_crosses_zero_doppler_stays_out_of_the_leakage_pattern():
    radar = flight("matched")[0].radar
    time_s = (np.arange(radar.samples_per_pulse) - 100) / radar.sample_rate_hz
    echo = np.exp(1j * np.pi * radar.chirp_rate_hz_per_s * time_s**2) * (np.abs(time_s) < radar.pulse_width_s / 2)
    pattern, finder = 5 * noise(1, len(echo), seed=99), leakage.Leakage(radar)
    for number in range(leakage.BLOCKS):
        finder.add((pattern + noise(1, len(echo), seed=number) + 2 * echo * (number < 5)).astype(np.complex64))
    assert abs(np.vdot(echo, finder.estimate() - pattern) / np.vdot(echo, echo)) < 0.15  # a weighted mean keeps 0.5


def test_the_predictor_is_the_least_squares_one_with_all_cells_equally_strong():
    cells = np.cumsum(noise(40, 2, 21), axis=0) * np.arange(1, 22, dtype=np.float32)
    even = cells / np.linalg.norm(cells[:, :1], axis=0)
    spans = np.stack([even[row : row + 3].reshape(6, -1) for row in range(38)], axis=1).reshape(6, -1).T
    plain = -np.linalg.lstsq(spans[:, :-1], spans[:, -1])[0]
    np.testing.assert_allclose(Predictor(cells, np.ones(38, bool)).taps.ravel(), [*plain, 1], atol=1e-3)
