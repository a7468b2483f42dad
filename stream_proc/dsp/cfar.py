"""Constant false-alarm rate detection on a run of sub-aperture power maps.

The statistic is the sum over the run. The noise under it is the median of the means of four nearby
blocks of range cells in the same Doppler bin, so one strong neighbour cannot hide a mover.
"""

from functools import cache

import numpy as np

from stream_proc.arrays import Floats, Integers, Power
from stream_proc.dsp.jit import kernel, step

BLOCK = 32
_MEDIAN_VARIANCE = 0.298  # of four values, over the variance of one


@kernel("f4[:, ::1](f4[:, ::1])")
def block_means(power: Power) -> Power:
    """[bin, block] from [bin, cell]. The last block is moved back to be whole."""
    bins, cells = power.shape
    width = min(BLOCK, cells)
    means = np.empty((bins, -(-cells // BLOCK)), np.float32)
    for i in range(bins):
        for block in range(means.shape[1]):
            first = min(block * BLOCK, cells - width)
            values, total = power[i, first : first + width], np.float32(0)
            for k in range(width):
                total += values[k]
            means[i, block] = total / np.float32(width)
    return means


@kernel("f4[:, ::1](f4[:, ::1])")
def noise_level(means: Power) -> Power:
    """The median of the four nearest other blocks, or the mean where the swath has fewer."""
    bins, blocks = means.shape
    noise = np.empty_like(means)
    for i in range(bins):
        if blocks < 5:
            noise[i] = means[i].mean()
            continue
        for block in range(blocks):
            first = min(max(block - 2, 0), blocks - 5)
            a, b = means[i, first + (block <= first)], means[i, first + 1 + (block <= first + 1)]
            c, d = means[i, first + 2 + (block <= first + 2)], means[i, first + 3 + (block <= first + 3)]
            noise[i, block] = np.float32(0.5) * (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d)))
    return noise


@cache
def threshold_factor(false_alarm_rate: float, run: int, overlap: float, range_correlation: tuple[float, ...]) -> float:
    """The multiple of `noise_level` that noise alone exceeds at the given rate.

    `overlap` is the correlation of one cell between neighbouring sub-apertures, and `range_correlation`
    that between cells 1, 2, ... apart. The sum is exactly a mixture of exponentials; the noise level is
    taken as gamma-distributed, with the right variance.
    """
    shares = np.linalg.eigvalsh(np.eye(run) + overlap * (np.eye(run, k=1) + np.eye(run, k=-1))) / run
    mixture = np.array([np.prod(share / (share - np.delete(shares, i))) for i, share in enumerate(shares)])
    alike = 1 + 2 * sum((1 - lag / BLOCK) * value**2 for lag, value in enumerate(range_correlation, 1))
    freedom = BLOCK / (alike * np.square(shares).sum() * _MEDIAN_VARIANCE)
    low, high = 1.0, 100.0
    for _ in range(30):
        factor = (low + high) / 2
        rate = mixture @ (1 + factor / (shares * freedom)) ** -freedom
        low, high = (factor, high) if rate > false_alarm_rate else (low, factor)
    return high


@step
def _run_sum(maps: Power, slots: Integers, shifts: Integers, first: int, run: int, bin_: int, cell: int) -> np.float32:
    total = np.float32(0)
    for i in range(first, first + run):
        if 0 <= cell + shifts[1, i] < maps.shape[2]:
            total += maps[slots[i], (bin_ + shifts[0, i]) % maps.shape[1], cell + shifts[1, i]]
    return total


@step
def _is_peak(maps: Power, slots: Integers, shifts: Integers, run: int, bin_: int, cell: int) -> bool:
    """Whether the middle run's sum here beats all its neighbours in time, Doppler and range."""
    here = _run_sum(maps, slots, shifts, (len(slots) - run) // 2, run, bin_, cell)
    for first in range(len(slots) - run + 1):
        for other_bin in range(bin_ - 1, bin_ + 2):
            for other_cell in range(cell - 1, cell + 2):
                if _run_sum(maps, slots, shifts, first, run, other_bin, other_cell) > here:
                    return False
    return True


@step
def _sum_and_screen(maps: Power, slots: Integers, shifts: Integers, bin_: int, limits: Power, total: Power) -> bool:
    """Sum one bin over `slots` into `total`, and say whether any cell passes its limit. Few bins do."""
    _, bins, cells = maps.shape
    low, high = 0, cells
    for i in range(len(slots)):
        low, high = max(low, -shifts[1, i]), min(high, cells - shifts[1, i])
    inside = total[low:]
    total[:] = 0
    for i in range(len(slots)):
        row = maps[slots[i], (bin_ + shifts[0, i]) % bins, low + shifts[1, i] :]
        for k in range(high - low):
            inside[k] += row[k]
    passed = np.int32(0)
    for block in range(len(limits)):
        values, limit = total[block * BLOCK :], limits[block]
        for k in range(BLOCK):
            passed |= np.int32(values[k] > limit)
    return bool(passed)


@kernel("f8[:, ::1](f4[:, :, ::1], i8[::1], i8[:, :], i8, f4[:, ::1])")
def exceedances(maps: Power, slots: Integers, shifts: Integers, run: int, thresholds: Power) -> Floats:
    """Rows of (bin, cell, sum over threshold, 1 at a peak) where the middle run's sum passes its block's threshold.

    `maps[slots]` are [bin, cell] maps in time order. With one more than the run on either side, a mover
    gives a single peak, at the middle of its crossing (Li, fig. 4). `shifts` [2, map] says how many bins
    and cells further on a mover is in each map.
    """
    middle = slice((len(slots) - run) // 2, (len(slots) + run) // 2)
    total, found = np.empty(thresholds.shape[1] * BLOCK, np.float32), [(0.0, 0.0, 0.0, 0.0)][:0]
    for bin_, limits in enumerate(thresholds):
        if limits.min() < np.inf and _sum_and_screen(maps, slots[middle], shifts[:, middle], bin_, limits, total):
            for block, limit in enumerate(limits):
                for cell in range(block * BLOCK, (block + 1) * BLOCK):
                    if total[cell] > limit:
                        peak = _is_peak(maps, slots, shifts, run, bin_, cell)
                        found.append((float(bin_), float(cell), total[cell] / max(limit, 1e-30), 1.0 if peak else 0.0))
    rows = np.empty((len(found), 4))
    for i, values in enumerate(found):
        rows[i] = values
    return rows
