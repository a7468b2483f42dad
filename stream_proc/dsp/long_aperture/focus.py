"""Taking a hyperbola's phase, `Hyperbola.phase_turns`, out of a two-dimensional spectrum."""

import numpy as np

from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.dsp.jit import cis, kernel, step
from stream_proc.dsp.long_aperture.hyperbola import Hyperbola
from stream_proc.dsp.long_aperture.spectrum import StripSpectrum
from stream_proc.dsp.multichannel.adaptive import Matrices

_Path = tuple[float, float, float, float]  # a hyperbola's first three fields, and the range that phase counts from


@step
def _phasor(doppler_hz: float, turns_per_m: float, path: _Path) -> np.complex64:
    apex_s, apex_m, speed_mps, origin_m = path
    across = np.sqrt(abs(turns_per_m * turns_per_m - (doppler_hz * (1 / speed_mps)) ** 2))
    turns = apex_m * across - origin_m * turns_per_m + doppler_hz * apex_s
    return cis(np.float32(turns - np.rint(turns)))


@step
def _lag(doppler_hz: float, turns_per_m: Floats, path: _Path, out: Samples) -> None:
    for j in range(len(out)):
        out[j] = _phasor(doppler_hz, turns_per_m[j], path)


@kernel("void(c8[:, ::1], i8[:, ::1], f8[::1], f8[::1], UniTuple(f8, 4), c8[:, ::1])", allocates=False)
def _focus_lines(
    lines: Samples, bands: Integers, doppler_hz: Floats, turns_per_m: Floats, path: _Path, out: Samples
) -> None:
    for j in range(len(lines)):
        start, stop, own = bands[j, 0], bands[j, 1], turns_per_m[j]
        out[j, :start], out[j, stop:] = 0, 0
        source, dopplers, target = lines[j, start:stop], doppler_hz[start:stop], out[j, start:stop]
        for k in range(len(target)):
            target[k] = source[k] * _phasor(dopplers[k], own, path)


@kernel("void(c8[:, ::1], f8[::1], f8[::1], UniTuple(f8, 4), c8[:, ::1])")
def _focus(spectrum: Samples, doppler_hz: Floats, turns_per_m: Floats, path: _Path, out: Samples) -> None:
    lag = np.empty(len(turns_per_m), np.complex64)
    for row in range(len(spectrum)):
        _lag(doppler_hz[row], turns_per_m, path, lag)
        source, target = spectrum[row], out[row]
        for j in range(len(lag)):
            target[j] = source[j] * lag[j]


@kernel("void(c8[:, :, ::1], i8[::1], f8[::1], f8[::1], UniTuple(f8, 4), c8[:, :, ::1])")
def _focus_and_add(
    spectrum: Samples, rows: Integers, doppler_hz: Floats, turns_per_m: Floats, path: _Path, out: Samples
) -> None:
    lag, together = np.empty(len(turns_per_m), np.complex64), len(rows) // len(out)
    for i in range(len(rows)):
        _lag(doppler_hz[i], turns_per_m, path, lag)
        for channel in range(len(spectrum)):
            source, target = spectrum[channel, rows[i]], out[i // together, channel]
            for j in range(len(lag)):
                target[j] += source[j] * lag[j]


def focus(
    spectrum: Samples, doppler_hz: Floats, turns_per_m: Floats, hyperbola: Hyperbola, origin_m: float, out: Samples
) -> None:
    """Focus [Doppler, frequency] so that a target on the hyperbola looks like a point at `origin_m` and time zero."""
    _focus(spectrum, doppler_hz, turns_per_m, (*hyperbola[:3], origin_m), out)


def focus_lines(
    lines: Samples, bands: Integers, doppler_hz: Floats, turns_per_m: Floats, hyperbola: Hyperbola, origin_m: float,
    out: Samples,
) -> None:  # fmt: skip
    """The same for [frequency, Doppler], within each line's start and stop in `bands`. The rest of `out` is zeroed."""
    _focus_lines(lines, bands, doppler_hz, turns_per_m, (*hyperbola[:3], origin_m), out)


def tile_means(strip: StripSpectrum, tiles: Integers, hyperbola: Hyperbola) -> Matrices:
    """The focused spectrum's mean over each tile, [tile row, tile column, channel]."""
    channels, _, bins = strip.spectrum.shape
    sums = np.zeros((len(tiles), channels, bins), np.complex64)
    path = *hyperbola[:3], strip.near_m
    _focus_and_add(strip.spectrum, *strip.rows(tiles), strip.turns_per_m, path, sums)
    means = sums.reshape(len(tiles), channels, -1, strip.tile_bins).mean(-1, dtype=complex) / strip.tile_rows
    return means.swapaxes(1, 2)
