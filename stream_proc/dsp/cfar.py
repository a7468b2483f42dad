"""Constant false-alarm rate detection on the power maps of consecutive sub-apertures.

The statistic is the sum of `looks` of them. The noise under it is the median of the means of four nearby
blocks of range cells in the same Doppler bin, so one strong neighbour cannot hide a mover. A column of
vehicles fills several blocks; there the noise is taken from the gaps between them, by an order statistic.
"""

from functools import cache

import numpy as np
from scipy.special import fdtri

from stream_proc.arrays import Floats, Integers, Power
from stream_proc.dsp.jit import kernel, step
from stream_proc.dsp.ranks import ranked
from stream_proc.dsp.simd import SIMD_WIDTH, larger, load, max_of, prefetch, store, sum_of, zeros

_HALF_BLOCK = 2 * SIMD_WIDTH  # one vector of powers
BLOCK = 2 * _HALF_BLOCK
SUMMED_CELLS = 5  # a long vehicle is also sought in the mean of this many cells
_CROWDED = 1.5  # times the noise; an estimate from four blocks is never so far out by chance
_CLEAR_BINS = 4  # twice the reach of a Hann window's main lobe
_QUARTILE_SIGMAS = 0.6745
_AHEAD_BLOCKS = 6
_MEDIAN_VARIANCE = 0.298  # of four values, over the variance of one


@kernel("f4[:, ::1](f4[:, ::1], f4[:, ::1])")
def block_means(power: Power, maxima: Power) -> Power:
    """[bin, block] from [bin, cell], filling in their `maxima` on the way. The last block is moved back to be whole."""
    (bins, cells), means = power.shape, np.empty_like(maxima)
    for i in range(bins):
        for block in range(means.shape[1]):
            at = i * cells + min(block * BLOCK, cells - BLOCK)
            near, far = load(power, at), load(power, at + _HALF_BLOCK)
            means[i, block], maxima[i, block] = sum_of(near + far) / np.float32(BLOCK), max_of(larger(near, far))
    return means


@step
def _median(a: np.float32, b: np.float32, c: np.float32, d: np.float32) -> np.float32:
    return np.float32(0.5) * (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d)))


@kernel("f4[:, ::1](f4[:, ::1])")
def noise_level(means: Power) -> Power:
    """The median of the four nearest other blocks, or the mean where the swath has fewer."""
    bins, blocks = means.shape
    noise = np.empty_like(means)
    for i in range(bins):
        if blocks < 5:
            noise[i] = means[i].sum() / blocks
            continue
        row, out = means[i], noise[i]
        for block in range(blocks - 4):
            out[block + 2] = _median(row[block], row[block + 1], row[block + 3], row[block + 4])
        out[0], out[1] = _median(row[1], row[2], row[3], row[4]), _median(row[0], row[2], row[3], row[4])
        out[-1], out[-2] = _median(row[-2], row[-3], row[-4], row[-5]), _median(row[-1], row[-3], row[-4], row[-5])
    return noise


@cache
def threshold_factor(
    false_alarm_rate: float, looks: int, overlap: float, range_correlation: tuple[float, ...]
) -> float:
    """The multiple of `noise_level` that noise alone exceeds at the given rate.

    `overlap` is the correlation of one cell between neighbouring sub-apertures, and `range_correlation`
    that between cells 1, 2, ... apart. The sum is exactly a mixture of exponentials; the noise level is
    taken as gamma-distributed, with the right variance.
    """
    shares = np.linalg.eigvalsh(np.eye(looks) + overlap * (np.eye(looks, k=1) + np.eye(looks, k=-1))) / looks
    mixture = np.array([np.prod(share / (share - np.delete(shares, i))) for i, share in enumerate(shares)])
    freedom = _freedom(BLOCK, looks, overlap, range_correlation) / _MEDIAN_VARIANCE
    low, high = 1.0, 100.0
    for _ in range(30):
        factor = (low + high) / 2
        rate = mixture @ (1 + factor / (shares * freedom)) ** -freedom
        low, high = (factor, high) if rate > false_alarm_rate else (low, factor)
    return high


def sum_threshold_factor(
    false_alarm_rate: float, looks: int, overlap: float, range_correlation: tuple[float, ...]
) -> float:
    """The same for the mean of SUMMED_CELLS cells, which is taken as gamma-distributed too."""
    summed, block = (_freedom(cells, looks, overlap, range_correlation) for cells in (SUMMED_CELLS, BLOCK))
    return float(fdtri(2 * summed, 2 * block / _MEDIAN_VARIANCE, 1 - false_alarm_rate))


def _freedom(cells: int, looks: int, overlap: float, range_correlation: tuple[float, ...]) -> float:
    """How many independent powers would vary as little as the sum of these cells over the looks."""
    alike = 1 + 2 * sum((1 - lag / cells) * value**2 for lag, value in enumerate(range_correlation, 1))
    return cells * looks / (alike * (1 + 2 * (1 - 1 / looks) * overlap**2))


@step
def _wrapped(bin_: int, bins: int) -> int:
    return bin_ if 0 <= bin_ < bins else bin_ % bins  # a division is slow


@kernel("i8[:, ::1](f4[:, :, ::1], i8[::1], i8[:, :])")
def _row_starts(maps: Power, slots: Integers, shifts: Integers) -> Integers:
    """[bin, map]: where a mover of that bin and of cell 0 is in each map, as a flat index."""
    (_, bins, cells), starts = maps.shape, np.empty((maps.shape[1], len(slots)), np.int64)
    for bin_ in range(bins):
        for i in range(len(slots)):
            starts[bin_, i] = (slots[i] * bins + _wrapped(bin_ + shifts[0, i], bins)) * cells + shifts[1, i]
    return starts


@step
def _look_sum(maps: Power, starts: Integers, shifts: Integers, first: int, looks: int, cell: int) -> np.float32:
    """Of one bin, whose `starts` these are."""
    total = np.float32(0)
    for i in range(np.uint64(first), np.uint64(first + looks)):
        if 0 <= cell + shifts[1, i] < maps.shape[2]:
            total += maps.flat[np.uint64(starts[i] + cell)]
    return total


@step
def _is_peak(maps: Power, starts: Integers, shifts: Integers, looks: int, bin_: int, cell: int) -> bool:
    """Whether the middle sum here beats all its neighbours in time, Doppler and range."""
    middle, sums = (starts.shape[1] - looks) // 2, starts.shape[1] - looks + 1
    here = _look_sum(maps, starts[bin_], shifts, middle, looks, cell)
    for other_cell in (cell, cell - 1, cell + 1):  # its own first, which settles most
        for other_bin in range(bin_ - 1, bin_ + 2):
            for first in range(sums):
                if _look_sum(maps, starts[_wrapped(other_bin, len(starts))], shifts, first, looks, other_cell) > here:
                    return False
    return True


@step
def _add_ceiling(maxima: Power, shift: int, ceiling: Power) -> None:
    """Add, for each block, the most that one row holds in the block's cells moved by `shift`; at the ends, anything."""
    nearer, further = shift // BLOCK, -(-shift // BLOCK)
    start, stop = max(-nearer, 0), max(len(maxima) - max(further, 0), 0)
    inside, one, other = ceiling[start:stop], maxima[start + nearer :], maxima[start + further :]
    for block in range(len(inside)):
        inside[block] += max(one[block], other[block])
    ceiling[:start], ceiling[stop:] = np.inf, np.inf


@step
def _fetch_block(maps: Power, starts: Integers, place: Integers) -> None:
    for start in starts[place[0]]:
        for k in range(0, BLOCK + 1, _HALF_BLOCK):
            prefetch(maps, start + place[1] * BLOCK + k)


@step
def _sum_block(maps: Power, starts: Integers, cell: int, count: int, totals: Power) -> np.float32:
    """Sum `count` cells of the rows at `starts`, and return the highest total."""
    if count == BLOCK:
        near = far = zeros()
        for start in starts:
            near, far = near + load(maps, start + cell), far + load(maps, start + cell + _HALF_BLOCK)
        store(totals, 0, near)
        store(totals, _HALF_BLOCK, far)
    else:
        totals[:] = 0
        for start in starts:
            for k in range(count):
                totals[k] += maps.flat[start + cell + k]
    return max_of(larger(load(totals, 0), load(totals, _HALF_BLOCK)))


@kernel("void(f4[:, :, ::1], i8[::1], i8[:, :], i8, f8, f4[:, ::1])")
def look_past_columns(
    maps: Power, slots: Integers, shifts: Integers, looks: int, factor: float, thresholds: Power
) -> None:
    """Lower, in place, the thresholds that a row of vehicles has raised. Arguments are as for `exceedances`.

    Where a threshold is well over that of nearby bins, the noise is measured again, from the lower quartile of
    every other cell around. Rain and interference fill those cells evenly, and keep their threshold.
    """
    (bins, blocks), cells, first, given = thresholds.shape, maps.shape[2], (len(slots) - looks) // 2, thresholds.copy()
    quartile = (1 - 1 / (9 * looks) - _QUARTILE_SIGMAS / np.sqrt(9 * looks)) ** 3  # of a gamma, by Wilson and Hilferty
    sums, starts = np.empty(min(5 * BLOCK, cells) // 2, np.float32), _row_starts(maps, slots, shifts)
    for bin_ in range(bins):
        below, above = given[_wrapped(bin_ - _CLEAR_BINS, bins)], given[_wrapped(bin_ + _CLEAR_BINS, bins)]
        for block in range(blocks):
            if _CROWDED * max(below[block], above[block]) < given[bin_, block] < np.inf:
                start = min(max((block - 2) * BLOCK, 0), cells - 2 * len(sums))
                for k in range(len(sums)):
                    sums[k] = _look_sum(maps, starts[bin_], shifts, first, looks, start + 2 * k)
                clear = factor * ranked(sums, len(sums) // 4) / quartile
                if _CROWDED * clear < given[bin_, block]:
                    thresholds[bin_, block] = max(clear, min(below[block], above[block]))


@step
def _mean_around(maps: Power, starts: Integers, shifts: Integers, looks: int, cell: int) -> float:
    total, first = 0.0, (len(starts) - looks) // 2
    for other in range(cell - SUMMED_CELLS // 2, cell + SUMMED_CELLS // 2 + 1):
        total += _look_sum(maps, starts, shifts, first, looks, other)
    return total / SUMMED_CELLS


@kernel("f8[:, ::1](f4[:, :, ::1], f4[:, :, ::1], i8[::1], i8[:, :], i8, f8, f4[:, ::1])")
def exceedances(
    maps: Power, maxima: Power, slots: Integers, shifts: Integers, looks: int, share: float, thresholds: Power
) -> Floats:
    """Rows of (bin, cell, sum over threshold, 1 at a peak) where the middle maps' sum passes its block's threshold.

    A cell also passes if the mean of the SUMMED_CELLS around it passes `share` of the threshold.
    `maps[slots]` are [bin, cell] maps in time order. With one more than the looks on either side, a mover
    gives a single peak, at the middle of its crossing (Li, fig. 4). `shifts` [2, map] says how many bins
    and cells further on a mover is in each map. Most blocks are ruled out by their `maxima`, unread.
    """
    (_, bins, cells), first = maps.shape, (len(slots) - looks) // 2
    low, high = 0, cells
    for i in range(first, first + looks):
        low, high = max(low, -shifts[1, i]), min(high, cells - shifts[1, i])
    starts, ceiling = _row_starts(maps, slots, shifts), np.empty_like(thresholds[0])
    unsettled, count = np.empty((thresholds.size + 1, 2), np.int32), 0
    for bin_ in range(bins):
        ceiling[:] = 0
        for i in range(first, first + looks):
            _add_ceiling(maxima[slots[i], _wrapped(bin_ + shifts[0, i], bins)], shifts[1, i], ceiling)
        for block in range(len(ceiling)):
            unsettled[count, 0], unsettled[count, 1] = bin_, block
            count += ceiling[block] > thresholds[bin_, block]

    rows, found, totals = np.empty((count * BLOCK, 4)), 0, np.empty(BLOCK, np.float32)
    for i in range(count):
        bin_, block = unsettled[i, 0], unsettled[i, 1]
        _fetch_block(maps, starts, unsettled[min(i + _AHEAD_BLOCKS, count - 1)])
        limit, start, stop = thresholds[bin_, block], max(block * BLOCK, low), min((block + 1) * BLOCK, high)
        lower = share * limit
        if _sum_block(maps, starts[bin_, first : first + looks], start, stop - start, totals) <= lower:
            continue
        for k in range(stop - start):
            if totals[k] <= lower:
                continue
            highest = totals[k] >= max(totals[max(k - 1, 0)], totals[min(k + 1, BLOCK - 1)])
            if totals[k] > limit or (highest and _mean_around(maps, starts[bin_], shifts, looks, start + k) > lower):
                peak = highest and _is_peak(maps, starts, shifts, looks, bin_, start + k)
                rows[found, 0], rows[found, 1], rows[found, 3] = bin_, start + k, peak
                rows[found, 2], found = totals[k] / max(limit, 1e-30), found + 1
    return rows[:found]
