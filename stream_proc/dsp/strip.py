"""The FFT across pulses, for a strip of range cells small enough to stay in the cache.

A strip is complex64 [row, STRIP]. Every butterfly works on whole rows, so it is vectorised across cells.
"""

from functools import cache

import numpy as np

from stream_proc.arrays import Integers, Samples
from stream_proc.dsp.jit import step
from stream_proc.dsp.lanes import LANES, load, store

STRIP = 64


@cache
def fft_tables(size: int) -> tuple[Integers, Samples]:
    """For a power of two: the row into which each input goes, and the twiddle factors."""
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order, np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


def power_of_two(least: float) -> int:
    return 1 << max(int(np.ceil(np.log2(max(least, 1)))), 0)


def new_strip(rows: int) -> Samples:
    """Rows aligned with cache lines; a vector that straddles two costs double."""
    spare = np.empty(rows * STRIP + 8, np.complex64)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * STRIP].reshape((rows, STRIP))


@step
def gather(ring: Samples, row: int, channel: int, cell: int, weight: np.complex64, strip: Samples, to: int) -> None:
    """Weight STRIP cells of one pulse of [row, channel, cell] into a strip's row. Cells off the end are zero."""
    _, channels, cells = ring.shape
    if 0 <= cell <= cells - STRIP:
        source = (row * channels + channel) * cells + cell
        for lane in range(0, STRIP, LANES):
            store(strip, to * STRIP + lane, load(ring, source + lane) * weight)
    else:
        for k in range(STRIP):
            strip[to, k] = ring[row, channel, cell + k] * weight if 0 <= cell + k < cells else np.complex64(0)


@step
def transform(strip: Samples, twiddles: Samples) -> None:
    """The FFT down the rows, in place, of inputs placed by `fft_tables`; with conjugate twiddles, its inverse."""
    size, span = len(twiddles), 1
    if size & 0x2AAAAAAA:  # an odd number of levels
        for top in range(0, size * STRIP, 2 * STRIP):
            for i in range(top, top + STRIP, LANES):
                a, b = load(strip, i), load(strip, i + STRIP)
                store(strip, i, a + b)
                store(strip, i + STRIP, a - b)
        span = 2
    while span < size:  # two levels a pass
        gap, stride = span * STRIP, size // (4 * span)
        for block in range(0, size, 4 * span):
            for j in range(span):
                w1, w2, w3 = twiddles[j * stride], twiddles[2 * j * stride], twiddles[3 * j * stride]
                for i in range((block + j) * STRIP, (block + j + 1) * STRIP, LANES):
                    a, b = load(strip, i), load(strip, i + gap) * w2
                    c, d = load(strip, i + 2 * gap) * w1, load(strip, i + 3 * gap) * w3
                    turned = (c - d) * twiddles[size // 4]
                    store(strip, i, (a + b) + (c + d))
                    store(strip, i + gap, (a - b) + turned)
                    store(strip, i + 2 * gap, (a + b) - (c + d))
                    store(strip, i + 3 * gap, (a - b) - turned)
        span *= 4
