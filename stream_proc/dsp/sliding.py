"""Arithmetic on chips: windows shaped like the beam, the noise among echoes, and interpolation along a range walk."""

import math

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.jit import kernel, power_of, routine, step
from stream_proc.dsp.simd import SIMD_WIDTH, load, store, zeros
from stream_proc.dsp.tapers import hann

_OUTLIER = 6.0  # times the noise
_LOST = _OUTLIER / math.expm1(_OUTLIER)  # of the mean, by cutting off the tail there
_FOURTH_ROOT = math.gamma(1.25)  # the mean fourth root of a noise power whose mean is 1
_TAPS, _FRACTIONS = 16, 64  # of the interpolator, which is flat over the band at 1.2 cells to a resolution
_LAGS = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
_SINCS = (np.sinc(_LAGS) * hann(_LAGS / (_TAPS + 1))).astype(np.float32)


@routine
def slide(windows: Power, series: Samples) -> Power:
    """The power of a `series` [step] in each of some `windows` [position, step]."""
    powers = np.empty(len(windows), np.float32)
    for i in range(len(windows)):
        real = imag = np.float32(0)
        for k in range(len(series)):
            real, imag = real + windows[i, k] * series[k].real, imag + windows[i, k] * series[k].imag
        powers[i] = real * real + imag * imag
    return powers


def power(samples: Samples) -> Power:
    magnitude = np.abs(samples)
    return magnitude * magnitude


@routine
def beam_windows(
    turned: Floats, positions: Floats, pattern: Power, per_beamwidth: float, received: Power, trust: Power
) -> Power:
    """Matched filters [position, step] for a target at each of `positions`, scaled to pass the usual noise.

    Args:
        turned: `[step]`, the boresight. It and the positions are in beamwidths clockwise.
        positions: `[position]`.
        pattern: The two-way voltage gain, tabulated about the boresight.
        per_beamwidth: Entries of that table.
        received: `[step]`, the share of an echo that missing pulses leave.
        trust: `[step]`, the usual noise over that of the step.
    """
    windows, last = np.empty((len(positions), len(turned)), np.float32), len(pattern) - 1
    for i, position in enumerate(positions):
        window, energy = windows[i], np.float32(1e-12)
        for k in range(len(window)):
            place = min(max(last / 2 + (position - turned[k]) * per_beamwidth + 0.5, 0), last)
            gain = pattern[np.uint32(place)] * received[k]
            window[k] = gain * trust[k]
            energy += gain * window[k]
        scale = 1 / np.sqrt(energy)
        for k in range(len(window)):
            window[k] *= scale
    return windows


@step
def usual_power(roots: float) -> float:
    """The power of noise from the mean of its fourth roots, which a few strong echoes hardly lift."""
    return (roots / _FOURTH_ROOT) ** 4


@routine
def filtered(mixers: Samples, window: Power, samples: Samples) -> Samples:
    """[tone, cell]: samples [step, cell] in one `window` [step], at each tone of `mixers` [tone, step]."""
    weights = np.empty_like(mixers)
    for i in range(len(mixers)):
        for k in range(len(window)):
            weights[i, k] = mixers[i, k] * window[k]
    return weights @ samples


@routine
def noise_power(samples: Samples) -> float:
    """The mean power of noise, among which some samples are echoes."""
    powers, roots = np.empty(samples.size, np.float32), np.float32(0)
    for k in range(len(powers)):
        powers[k] = power_of(samples.flat[k])
        roots += np.sqrt(np.sqrt(powers[k]))
    noise = usual_power(roots / len(powers))
    for _ in range(4):
        limit, total, kept = np.float32(_OUTLIER * noise), np.float32(0), np.float32(1e-30)
        for k in range(len(powers)):
            is_noise = np.float32(powers[k] <= limit)
            total, kept = total + is_noise * powers[k], kept + is_noise
        noise = total / kept / (1 - _LOST)
    return max(noise, 1e-30)


@step
def _taps(place: float) -> tuple[int, Power]:
    """The first cell that the interpolator reads for a place, and its weights."""
    fine = math.floor(place * _FRACTIONS + 0.5)
    return fine // _FRACTIONS - (_TAPS // 2 - 1), _SINCS[fine % _FRACTIONS]


@step
def interpolate(profile: Samples, place: float) -> np.complex64:
    """A range profile between its cells. It is zero beyond its ends."""
    first, taps = _taps(place)
    real = imag = np.float32(0)
    for k in range(max(-first, 0), min(len(profile) - first, _TAPS)):
        sample, tap = profile[np.uint64(first + k)], taps[np.uint64(k)]
        real, imag = real + tap * sample.real, imag + tap * sample.imag
    return np.complex64(complex(real, imag))


@kernel("c8[:, ::1](c8[:, ::1], f8[::1], i8)")
def along_track(samples: Samples, places: Floats, reach: int) -> Samples:
    """The cells of [step, cell] that lie up to `reach` from a track, whose `places` [step] come to the middle one."""
    steps, cells = samples.shape
    width = 2 * reach + 1
    # Whole vectors are stored, so each row spills into the next before that is written.
    out, row = np.empty((steps + SIMD_WIDTH, width), np.complex64), np.zeros(width + _TAPS + SIMD_WIDTH, np.complex64)
    for i in range(steps):
        first, taps = _taps(places[i] - reach)
        for k in range(width + _TAPS):
            row[k] = samples[i, np.uint64(first + k)] if 0 <= first + k < cells else np.complex64(0)
        for k in range(0, width, SIMD_WIDTH):
            total = zeros()
            for tap in range(_TAPS):
                total = total + load(row, k + tap) * taps[tap]
            store(out, i * width + k, total)
    return out[:steps]


def resampler(cells: int, places: Floats) -> Samples:
    """[cell, place]: the matrix that interpolates range profiles."""
    lags = np.arange(cells)[:, None] - places
    return (np.sinc(lags) * hann(lags / (_TAPS + 1))).astype(np.complex64)
