"""Constant false-alarm rate detection on a run of sub-aperture power maps.

The statistic is the sum over the run. The noise under it is the median of the means of five blocks of
range cells in the same Doppler bin, so a strong neighbour cannot hide a mover as it would in a plain mean.
"""

from functools import cache

import numpy as np
from scipy import special

from stream_proc.arrays import Floats, Integers, Power
from stream_proc.dsp.jit import kernel, step

BLOCK = 32
_BLOCKS = 5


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
    """The median of the five nearest blocks, or the mean where the swath has fewer."""
    bins, blocks = means.shape
    noise = np.empty_like(means)
    for i in range(bins):
        row, middle = means[i], noise[i, 2:]
        if blocks < _BLOCKS:
            noise[i] = row.mean()
            continue
        for k in range(blocks - 4):
            a, b, c, d, e = row[k], row[k + 1], row[k + 2], row[k + 3], row[k + 4]
            low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
            middle[k] = max(min(low, high), min(max(low, high), e))
        noise[i, :2], noise[i, blocks - 2 :] = middle[0], middle[blocks - 5]
    return noise


@cache
def threshold_factor(false_alarm_rate: float, run: int, overlap: float, range_correlation: tuple[float, ...]) -> float:
    """The multiple of `noise_level` that noise alone exceeds at the given rate.

    `overlap` is the correlation of one cell between neighbouring sub-apertures, and `range_correlation`
    that between cells 1, 2, ... apart. The sum is exactly a mixture of exponentials; a block's mean is
    taken as gamma-distributed, with the right variance.
    """
    shares = np.linalg.eigvalsh(np.eye(run) + overlap * (np.eye(run, k=1) + np.eye(run, k=-1))) / run
    mixture = np.array([np.prod(share / (share - np.delete(shares, i))) for i, share in enumerate(shares)])
    alike = 1 + 2 * sum((1 - lag / BLOCK) * value**2 for lag, value in enumerate(range_correlation, 1))
    freedom = BLOCK / (alike * np.square(shares).sum())
    # Equally likely values of the median of five, with extra care for the low ones that cause the alarms.
    edges = np.linspace(0, 1, 401) ** 3
    ranks = special.betaincinv(3, 3, (edges[1:] + edges[:-1]) / 2)
    noise: Floats = special.gammaincinv(freedom, ranks) / freedom
    low, high = 1.0, 100.0
    for _ in range(30):
        factor = (low + high) / 2
        rate = np.diff(edges) @ np.exp(-factor * noise[:, None] / shares) @ mixture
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
def _is_peak(maps: Power, slots: Integers, shifts: Integers, bin_: int, cell: int) -> bool:
    """Whether the middle run's sum here beats all its neighbours in time, Doppler and range."""
    run = len(slots) - 2
    here = _run_sum(maps, slots, shifts, 1, run, bin_, cell)
    for first in range(3):
        for other_bin in range(bin_ - 1, bin_ + 2):
            for other_cell in range(cell - 1, cell + 2):
                if _run_sum(maps, slots, shifts, first, run, other_bin, other_cell) > here:
                    return False
    return True


@step
def _sum_and_screen(maps: Power, slots: Integers, shifts: Integers, bin_: int, limits: Power, total: Power) -> bool:
    """Sum one bin over the run into `total`, and say whether any cell passes its limit. Few bins do."""
    _, bins, cells = maps.shape
    low, high = 0, cells
    for i in range(1, len(slots) - 1):
        low, high = max(low, -shifts[1, i]), min(high, cells - shifts[1, i])
    inside = total[low:]
    total[:] = 0
    for i in range(1, len(slots) - 1):
        row = maps[slots[i], (bin_ + shifts[0, i]) % bins, low + shifts[1, i] :]
        for k in range(high - low):
            inside[k] += row[k]
    passed = np.int32(0)
    for block in range(len(limits)):
        values, limit = total[block * BLOCK :], limits[block]
        for k in range(BLOCK):
            passed |= np.int32(values[k] > limit)
    return passed > 0


@kernel("f8[:, ::1](f4[:, :, ::1], i8[::1], i8[:, ::1], f4[:, ::1], b1)")
def exceedances(maps: Power, slots: Integers, shifts: Integers, thresholds: Power, peaks_only: bool) -> Floats:
    """Rows of (bin, cell, sum over threshold) where a run's sum passes its block's threshold.

    `maps[slots]` are [bin, cell] maps in time order: the run, and one more on either side, so that a
    mover gives one peak, at the middle of its crossing (Li, fig. 4). `shifts` [2, map] says how many
    bins and cells further on a mover is in each.
    """
    bins = maps.shape[1]
    total, found = np.empty(thresholds.shape[1] * BLOCK, np.float32), [(0.0, 0.0, 0.0)][:0]
    for bin_ in range(bins):
        limits = thresholds[bin_]
        if limits.min() < np.inf and _sum_and_screen(maps, slots, shifts, bin_, limits, total):
            for block, limit in enumerate(limits):
                for cell in range(block * BLOCK, (block + 1) * BLOCK):
                    if total[cell] > limit and (not peaks_only or _is_peak(maps, slots, shifts, bin_, cell)):
                        found.append((float(bin_), float(cell), float(total[cell] / max(limit, 1e-30))))
    rows = np.empty((len(found), 3))
    for i, row_values in enumerate(found):
        rows[i] = row_values
    return rows
