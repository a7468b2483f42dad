"""Doppler beam sharpening: one CPI's picture of the ground, as range against Doppler."""

from functools import lru_cache

import numpy as np
import scipy  # its FFTs load on first use, which not every radar comes to

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.dsp.jit import cis, kernel, power_of, step
from stream_proc.dsp.simd import SIMD_WIDTH, prefetch, zeros
from stream_proc.dsp.strip import (
    copy_scaled,
    fft_tables,
    load_four,
    new_strip,
    power_of_two,
    read_pulse,
    store_four,
    transform,
)
from stream_proc.dsp.tapers import FILTER_STEPS, low_pass, passband, phasor
from stream_proc.radar.range_grid import fast_length

STRIP = 64  # cells that share a mixer
_STRIPS_TOGETHER = 4  # memory is slow to jump from pulse to pulse
_CLEAN_BAND = 0.25  # cycles a step, on either side of zero, into which `low_pass` lets nothing alias
_UNFILTERED = np.array([0, 0, 1, 0], np.float32)


@kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], f8, f4[:, :, ::1], c8[:, ::1])", allocates=False)
def _references(
    sight_m: Floats, moved_m: Floats, taper: Floats, turns_per_m: float, sights: Power, mixers: Samples
) -> None:
    """Fill `sights` [strip, 4, cell] as `_refer` takes them, and `mixers` [strip, pulse].

    A mixer is the taper, with the phase that the antenna's moves [3, pulse] give the range of the strip's middle cell.
    """
    for strip in range(len(sights)):
        for k in range(STRIP):
            cell = min(strip * STRIP + k, len(sight_m) - 1)
            east, north, up = sight_m[cell, 0], sight_m[cell, 1], sight_m[cell, 2]
            sights[strip, 0, k], sights[strip, 1, k], sights[strip, 2, k] = east, north, up
            sights[strip, 3, k] = np.sqrt(east * east + north * north + up * up)
        cell = min(strip * STRIP + STRIP // 2, len(sight_m) - 1)
        east, north, up = sight_m[cell, 0], sight_m[cell, 1], sight_m[cell, 2]
        range_m = np.sqrt(east * east + north * north + up * up)
        for n in range(len(taper)):
            east_m, north_m, up_m = east - moved_m[0, n], north - moved_m[1, n], up - moved_m[2, n]
            turns = turns_per_m * (np.sqrt(east_m * east_m + north_m * north_m + up_m * up_m) - range_m)
            mixers[strip, n] = cis(np.float32(turns - np.rint(turns))) * np.float32(taper[n])


@step
def _slow_down(
    ring: Samples, rows: Integers, shifts: Integers, first: int, mixers: Samples, taps: Power, lead: int,
    mixed: Samples, out: Samples,
) -> None:  # fmt: skip
    """Mix strips from cell `first` on by `mixers` [strip, pulse], and decimate them into [step, cell].

    The pulses are read once, in order, into `mixed`: a ring with a row for each tap. The first is at tap `lead`.
    """
    step_pulses = len(taps) // FILTER_STEPS
    for i in range(len(out)):
        origin = i * step_pulses - lead
        for n in range(origin + len(taps) - step_pulses if i else origin, origin + len(taps)):
            target = mixed[(n + lead) % len(taps)]
            if not 0 <= n < len(rows):
                target[:] = 0
                continue
            for strip in range(len(mixers)):
                cell = strip * STRIP
                read_pulse(ring, rows, shifts, n, 0, first + cell, STRIP, mixers[strip, n], target[cell:])
        oldest = i % FILTER_STEPS * step_pulses
        for k in range(0, len(mixers) * STRIP, 4 * SIMD_WIDTH):
            a = b = c = d = zeros()
            for tap, weight in enumerate(taps):
                place = oldest + tap - (len(taps) if oldest + tap >= len(taps) else 0)
                e, f, g, h = load_four(mixed, place * mixed.shape[1] + k, SIMD_WIDTH)
                a, b, c, d = a + e * weight, b + f * weight, c + g * weight, d + h * weight
            store_four(out, i * out.shape[1] + k, SIMD_WIDTH, (a, b, c, d))


@step
def _refer(row: Samples, sight: Power, moved: Floats, turns_per_m: np.float32, out: Samples) -> None:
    """Remove the phase that the antenna's move gives each cell's ground point, beyond the middle cell's.

    `sight` is [east, north, up, range] by cell, from the unmoved antenna. A change of range is written
    as a quotient, because a difference of two ranges would be lost in single precision.
    """
    east, north, up = np.float32(2 * moved[0]), np.float32(2 * moved[1]), np.float32(2 * moved[2])
    square = np.float32(moved[0] ** 2 + moved[1] ** 2 + moved[2] ** 2)
    k = STRIP // 2
    gain = square - (east * sight[0, k] + north * sight[1, k] + up * sight[2, k])
    middle_m = gain / (np.sqrt(sight[3, k] * sight[3, k] + gain) + sight[3, k])
    for k in range(STRIP):
        gain = square - (east * sight[0, k] + north * sight[1, k] + up * sight[2, k])
        change_m = gain / (np.sqrt(sight[3, k] * sight[3, k] + gain) + sight[3, k])
        out[k] = row[k] * cis(turns_per_m * (change_m - middle_m))


@kernel(
    "void(c8[:, :, ::1], i8[::1], i8[::1], c8[:, ::1], f4[::1], f8[:, ::1], f4[:, :, ::1], f4, f4[::1],"
    "i8[::1], c8[::1], c8[:, ::1], c8[:, ::1], c8[:, ::1], c8[:, ::1])",
    allocates=False,
)
def _sharpen(
    ring: Samples, rows: Integers, shifts: Integers, mixers: Samples, taps: Power, moved_m: Floats, sights: Power,
    turns_per_m: np.float32, gains: Power, order: Integers, twiddles: Samples, mixed: Samples, slowed: Samples,
    strip: Samples, out: Samples,
) -> None:  # fmt: skip
    (bins, cells), steps, together = out.shape, len(moved_m), _STRIPS_TOGETHER
    lead = (steps // 2) * (len(taps) // FILTER_STEPS) + len(taps) // 2 - len(rows) // 2
    for piece in range(len(sights)):
        if piece % together == 0:
            _slow_down(ring, rows, shifts, piece * STRIP, mixers[piece : piece + together], taps, lead, mixed, slowed)
        for i in range(steps, len(strip)):
            strip[order[i - steps // 2]] = 0
        for i in range(steps):
            to = order[i - steps // 2]  # the middle pulse is time zero
            _refer(slowed[i, piece % together * STRIP :], sights[piece], moved_m[i], turns_per_m, strip[to])
            for lane in range(0, STRIP, SIMD_WIDTH):
                prefetch(out, min(i, bins - 1) * cells + piece * STRIP + lane)
        transform(strip, STRIP, twiddles)
        for j in range(bins):
            copy_scaled(strip[j - bins // 2], gains[j], out[j, piece * STRIP : (piece + 1) * STRIP])


def sharpen(
    ring: Samples, rows: Integers, shifts: Integers, taper: Floats, moved_m: Floats, sight_m: Floats,
    wavelength_m: float, half_band: float, zoom: float, error_turns: Floats | None = None,
) -> tuple[Samples, float]:  # fmt: skip
    """The first channel's spectrum [Doppler, cell] about each cell's own ground point, and its bin spacing.

    Frequencies are in cycles a pulse, with zero in the middle row, out to `half_band` on either side, at
    `zoom` or more bins a resolution. `moved_m` [pulse, 3] is the antenna's position from the middle pulse's,
    and `sight_m` [cell, 3] leads from there to the ground points. That reference makes up for sway, and
    focuses beyond the limit of eq. 7. `error_turns` [pulse] is a further phase to remove, as autofocus finds it.

    Only the beam's band is wanted. So a strip is mixed by its middle cell's phase and decimated, and the
    costly phase of each cell, and the FFT, come after.
    """
    pulses, cells = len(rows), len(sight_m)
    step_pulses = max(int(min(_CLEAN_BAND / (half_band + 2 / pulses), pulses / 16)), 1)
    taps = low_pass(step_pulses)[0] if step_pulses > 1 else _UNFILTERED
    half_steps = (pulses + (taps.size if step_pulses > 1 else 1)) // 2 // step_pulses
    size = power_of_two(max(zoom * pulses / step_pulses, 2 * half_steps + 1))
    bins, strips = min(fast_length(2 * int(half_band * step_pulses * size + 2)), size), -(-cells // STRIP)

    sights, mixers = np.empty((strips, 4, STRIP), np.float32), np.empty((strips, pulses), np.complex64)
    _references(sight_m, moved_m.T.copy(), taper, 2 / wavelength_m, sights, mixers)
    if error_turns is not None:
        mixers *= phasor(-error_turns)
    at_steps = moved_m.take(pulses // 2 + step_pulses * np.arange(-half_steps, half_steps + 1), axis=0, mode="clip")
    work, out = new_strip(taps.size + len(at_steps), _STRIPS_TOGETHER * STRIP), np.empty((bins, cells), np.complex64)
    _sharpen(
        ring, rows, shifts, mixers, taps, at_steps, sights, 2 / wavelength_m, _gains(step_pulses, size, bins),
        *fft_tables(size), work[: taps.size], work[taps.size :], new_strip(size, STRIP), out,
    )  # fmt: skip
    return out, 1 / (size * step_pulses)


@lru_cache(maxsize=64)
def _gains(step_pulses: int, size: int, bins: int) -> Power:
    """They undo the droop of the decimator's filter."""
    gains = step_pulses / passband((np.arange(bins) - bins // 2) / size) if step_pulses > 1 else np.ones(bins)
    return gains.astype(np.float32)


def refine_range(spectrum: Samples, factor: int) -> Samples:
    """Interpolate `factor` times between cells, before the power is taken and it is too late."""
    if factor == 1:
        return spectrum
    cells = spectrum.shape[1]
    size = fast_length(cells + 16)
    along_range = scipy.fft.fft(spectrum, size, norm="forward")
    padded = np.zeros((len(spectrum), size * factor), np.complex64)
    padded[:, : size // 2], padded[:, -size // 2 :] = along_range[:, : size // 2], along_range[:, size // 2 :]
    return np.ascontiguousarray(scipy.fft.ifft(padded, norm="forward", overwrite_x=True)[:, : cells * factor])


@kernel("f4[:, ::1](c8[:, ::1], f4[::1], i8)")
def detect(spectrum: Samples, gain: Power, half_width: int) -> Power:
    """Power times each cell's `gain`, smoothed along range by a triangle so that no pixel misses a bright cell."""
    bins, cells = spectrum.shape
    power, row = np.empty((bins, cells), np.float32), np.empty(cells + 2 * half_width, np.float32)
    for j in range(bins):
        source, middle, target = spectrum[j], row[half_width:], power[j]
        for k in range(cells):
            middle[k] = power_of(source[k]) * gain[k]
            target[k] = middle[k] / np.float32(half_width + 1)
        row[:half_width], row[half_width + cells :] = middle[0], middle[cells - 1]
        for apart in range(1, half_width + 1):
            weight = np.float32((half_width + 1 - apart) / (half_width + 1) ** 2)
            nearer, further = row[half_width - apart :], row[half_width + apart :]
            for k in range(cells):
                target[k] += weight * (nearer[k] + further[k])
    return power
