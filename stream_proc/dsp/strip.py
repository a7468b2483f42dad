"""The FFT across pulses, for a strip of range cells small enough to stay in the cache.

A strip is complex64 [row, cell]. Every butterfly works on one vector of neighbouring cells.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from stream_proc.arrays import Integers, Samples
from stream_proc.dsp.jit import step
from stream_proc.dsp.simd import SIMD_WIDTH, load, prefetch, store, times_j

_AHEAD_PULSES = 4


@cache
def fft_tables(size: int) -> tuple[Integers, Samples]:
    """For a power of two: the row into which each input goes, and the twiddle factors."""
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order, np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


def power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(max(least, 1)))


def aligned(*shape: int) -> Samples:
    """An empty array that starts on a cache line; a vector that straddles two costs double."""
    spare = np.empty(math.prod(shape) + SIMD_WIDTH, np.complex64)
    skip = -spare.__array_interface__["data"][0] // spare.itemsize % SIMD_WIDTH
    return spare[skip : skip - SIMD_WIDTH].reshape(shape)


def new_strip(rows: int, cells: int) -> Samples:
    """Each row is an odd number of vectors long, or a column would crowd into a few sets of the cache."""
    return aligned(rows, (-(-cells // SIMD_WIDTH) | 1) * SIMD_WIDTH)


@step
def read_pulse(
    ring: Samples, rows: Integers, shifts: Integers, pulse: int, channel: int, first: int, count: int,
    weight: np.complex64, target: Samples,
) -> None:  # fmt: skip
    """`count` cells of a window's pulse, from `first` on and in whole vectors, times a weight. Zero off either end.

    Memory is slow to jump from pulse to pulse, so a later one is prefetched.
    """
    (_, channels, cells), later = ring.shape, min(pulse + _AHEAD_PULSES, len(rows) - 1)
    cell, upcoming = first + shifts[pulse], (rows[later] * channels + channel) * cells + first + shifts[later]
    start = (rows[pulse] * channels + channel) * cells + cell
    inside = 0 if cell < 0 else max(min(count + SIMD_WIDTH - 1, cells - cell), 0) // SIMD_WIDTH * SIMD_WIDTH
    for k in range(0, inside, SIMD_WIDTH):
        prefetch(ring, upcoming + k)
        store(target, k, load(ring, start + k) * weight)
    for k in range(inside, count + -count % SIMD_WIDTH):
        target[k] = ring.flat[start + k] * weight if 0 <= cell + k < cells else np.complex64(0)


@step
def gather(
    ring: Samples, rows: Integers, shifts: Integers, channel: int, first: int, count: int, taper: Samples,
    order: Integers, strip: Samples,
) -> None:  # fmt: skip
    """Fill a strip with `count` cells of a tapered window of pulses, from cell `first` on."""
    for pulse in range(len(rows)):
        read_pulse(ring, rows, shifts, pulse, channel, first, count, taper[pulse], strip[order[pulse]])


@step
def copy_scaled(source: Samples, factor: Any, target: Samples) -> None:
    """Fill `target` from `source`, which may be the same, times a float32 or a complex64."""
    whole = len(target) - len(target) % SIMD_WIDTH
    for k in range(0, whole, SIMD_WIDTH):
        store(target, k, load(source, k) * factor)
    for k in range(whole, len(target)):
        target[k] = source[k] * factor


@step
def _butterfly(a: Any, b: Any, c: Any, d: Any, sign: np.float32) -> tuple[Any, Any, Any, Any]:
    return (a + b) + (c + d), (a - b) + times_j(c - d, sign), (a + b) - (c + d), (a - b) + times_j(c - d, -sign)


@step
def load_four(strip: Samples, at: int, gap: int) -> tuple[Any, Any, Any, Any]:
    return load(strip, at), load(strip, at + gap), load(strip, at + 2 * gap), load(strip, at + 3 * gap)


@step
def store_four(strip: Samples, at: int, gap: int, values: tuple[Any, Any, Any, Any]) -> None:
    store(strip, at, values[0])
    store(strip, at + gap, values[1])
    store(strip, at + 2 * gap, values[2])
    store(strip, at + 3 * gap, values[3])


@step
def transform(strip: Samples, count: int, twiddles: Samples) -> None:
    """The FFT down 4 or more rows, in place, of inputs placed by `fft_tables`; with conjugate twiddles, its inverse.

    It covers the first `count` cells. A pass does two levels, and the first does three if their number is odd.
    """
    (size, pitch), sign = strip.shape, twiddles[len(twiddles) // 4].imag
    span = 8 if size & 0x2AAAAAAA else 4
    blocks = size // span
    for block in range(blocks):
        for i in range(block * span * pitch, block * span * pitch + count, SIMD_WIDTH):
            a, b, c, d = load_four(strip, i, pitch)
            a, b, c, d = _butterfly(a, b, c, d, sign)
            if span == 8:
                e, f, g, h = load_four(strip, i + 4 * pitch, pitch)
                e, f, g, h = _butterfly(e, f, g, h, sign)
                f, g, h = f * twiddles[size >> 3], times_j(g, sign), h * twiddles[3 * size >> 3]
                store_four(strip, i + 4 * pitch, pitch, (a - e, b - f, c - g, d - h))
                a, b, c, d = a + e, b + f, c + g, d + h
            store_four(strip, i, pitch, (a, b, c, d))
    while span < size:
        gap, blocks = span * pitch, blocks >> 2
        for block in range(blocks):
            for j in range(span):
                turn, top = np.uint64(j * blocks), 4 * gap * block + j * pitch
                w1, w2, w3 = twiddles[turn], twiddles[turn + turn], twiddles[turn + turn + turn]
                for i in range(top, top + count, SIMD_WIDTH):
                    a, b, c, d = load_four(strip, i, gap)
                    store_four(strip, i, gap, _butterfly(a, b * w2, c * w1, d * w3, sign))
        span *= 4
