"""Doppler beam sharpening: one look at the ground, as range against Doppler, and its projection on the map."""

import numpy as np
from scipy import fft

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.dsp.jit import cis, kernel, power_of, step
from stream_proc.dsp.strip import STRIP, fft_tables, gather, new_strip, power_of_two, transform

_ONE = np.complex64(1)


@step
def _refer(row: Samples, sight: Power, moved: Floats, turns_per_m: np.float32) -> None:
    """Remove from each cell the phase that the antenna's move gives its ground point.

    `sight` is [east, north, up, range] by cell, from the unmoved antenna. The change of range is written
    as a quotient because a difference of two ranges would be lost in single precision.
    """
    east, north, up = np.float32(2 * moved[0]), np.float32(2 * moved[1]), np.float32(2 * moved[2])
    square = np.float32(moved[0] ** 2 + moved[1] ** 2 + moved[2] ** 2)
    for k in range(STRIP):
        gain = square - (east * sight[0, k] + north * sight[1, k] + up * sight[2, k])
        row[k] *= cis(turns_per_m * gain / (np.sqrt(sight[3, k] * sight[3, k] + gain) + sight[3, k]))


@kernel(
    "void(c8[:, :, ::1], i8[::1], i8[::1], c8[::1], f8[:, ::1], f4[:, :, ::1], f4,"
    "UniTuple(i8[::1], 3), UniTuple(c8[::1], 3), c8[:, ::1])"
)
def _sharpen(
    ring: Samples, rows: Integers, shifts: Integers, taper: Samples, moved_m: Floats, sights: Power,
    turns_per_m: np.float32, orders: tuple[Integers, ...], twiddles: tuple[Samples, ...], out: Samples,
) -> None:  # fmt: skip
    size, band, fine = len(orders[0]), len(orders[1]), len(orders[2])
    pulses, (bins, cells) = len(rows), out.shape
    whole, kept, zoomed = new_strip(size), new_strip(band), new_strip(fine)
    zoomed_in = np.zeros(fine, np.bool_)
    zoomed_in[: band // 2] = zoomed_in[fine - band // 2 :] = True
    for first in range(0, cells, STRIP):
        for i in range(size):
            to = orders[0][(i - pulses // 2) % size]  # the middle pulse is time zero
            if i < pulses:
                gather(ring, rows[i], 0, first + shifts[i], taper[i], whole, to)
                _refer(whole[to], sights[first // STRIP], moved_m[i], turns_per_m)
            else:
                whole[to] = 0
        transform(whole, twiddles[0])
        # Only the beam's band goes back to time, to be padded and transformed again: a cheap, exact zoom.
        # Time comes out reversed, since both transforms are forward.
        for j in range(-band // 2, band // 2):
            gather(whole.reshape((size, 1, STRIP)), j % size, 0, 0, _ONE, kept, orders[1][j])
        transform(kept, twiddles[1])
        for j in range(-fine // 2, fine // 2):
            weight = np.complex64(zoomed_in[j] / band)
            gather(kept.reshape((band, 1, STRIP)), -j % band, 0, 0, weight, zoomed, orders[2][j])
        transform(zoomed, twiddles[2])
        for j in range(bins):
            source, target = zoomed[j - bins // 2], out[j, first : first + STRIP]
            for k in range(len(target)):
                target[k] = source[k]


def sharpen(
    ring: Samples, rows: Integers, shifts: Integers, taper: Floats, moved_m: Floats, sight_m: Floats,
    wavelength_m: float, half_band: float, zoom: int,
) -> tuple[Samples, float]:  # fmt: skip
    """The first channel's spectrum [Doppler, cell] about each cell's own ground point, and its bin spacing.

    Frequencies are in cycles a pulse, with zero in the middle row, out to `half_band` on either side.
    `moved_m` [pulse, 3] is the antenna's position from the middle pulse's, and `sight_m` [cell, 3] leads
    from there to the ground points. The phase reference makes up for sway, and focuses beyond eq. 7.
    """
    size, cells = power_of_two(len(rows)), len(sight_m)
    band = min(power_of_two(2 * (half_band * size + 3)), size)
    bins = min(2 * int(half_band * size * zoom + 2), band * zoom)
    sights = np.ones((4, -(-cells // STRIP) * STRIP), np.float32)
    sights[:3, :cells] = sight_m.T
    sights[3] = np.sqrt(np.square(sights[:3]).sum(0))
    sights = np.ascontiguousarray(sights.reshape(4, -1, STRIP).swapaxes(0, 1))
    orders, twiddles = zip(*map(fft_tables, (size, band, band * zoom)), strict=True)
    out = np.empty((bins, cells), np.complex64)
    _sharpen(ring, rows, shifts, taper.astype(np.complex64), moved_m, sights, 2 / wavelength_m, orders, twiddles, out)
    return out, 1 / (size * zoom)


def refine_range(spectrum: Samples, factor: int) -> Samples:
    """Interpolate `factor` times between cells, before the power is taken and it is too late."""
    if factor == 1:
        return spectrum
    cells = spectrum.shape[1]
    size = 2 * fft.next_fast_len(cells // 2 + 8)
    along_range = fft.fft(spectrum, size, norm="forward")
    padded = np.zeros((len(spectrum), size * factor), np.complex64)
    padded[:, : size // 2], padded[:, -size // 2 :] = along_range[:, : size // 2], along_range[:, size // 2 :]
    return np.ascontiguousarray(fft.ifft(padded, norm="forward", overwrite_x=True)[:, : cells * factor])


@kernel("f4[:, ::1](c8[:, ::1], f4[::1], i8)")
def detect(spectrum: Samples, gain: Power, half_width: int) -> Power:
    """Power times each cell's `gain`, smoothed along range by a triangle so that no pixel misses a bright cell."""
    bins, cells = spectrum.shape
    power, row = np.zeros((bins, cells), np.float32), np.empty(cells + 2 * half_width, np.float32)
    for j in range(bins):
        source, middle, target = spectrum[j], row[half_width:], power[j]
        for k in range(cells):
            middle[k] = power_of(source[k]) * gain[k]
        row[:half_width], row[half_width + cells :] = middle[0], middle[cells - 1]
        for tap in range(2 * half_width + 1):
            weight, shifted = np.float32((half_width + 1 - abs(tap - half_width)) / (half_width + 1) ** 2), row[tap:]
            for k in range(cells):
                target[k] += weight * shifted[k]
    return power
