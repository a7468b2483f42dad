"""The FFT along range. For a power of two it is built from the strip FFT, which is about twice as fast as SciPy's.

A row of n samples is read as a strip of n / STRIP rows. Transform down those, twist, transpose, and
transform again: the four-step FFT, with every butterfly vectorised.
"""

from functools import cache

import numpy as np
from scipy import fft

from stream_proc.arrays import Integers, Samples
from stream_proc.dsp.jit import kernel, step
from stream_proc.dsp.lanes import LANES, load, store
from stream_proc.dsp.strip import STRIP, fft_tables, new_strip, transform
from stream_proc.dsp.tapers import phasor

_BLOCK = 8  # transposed at a time: one cache line


@step
def _copy(source: Samples, start: int, target: Samples, to: int, count: int) -> None:
    for lane in range(0, count, LANES):
        store(target, to + lane, load(source, start + lane))


@step
def _transpose(
    strip: Integers, first_row: int, rows: int, order: Integers, target: Integers, first_column: int
) -> None:
    """Of strips whose samples are each seen as one word."""
    for block in range(0, rows, _BLOCK):
        for column in range(STRIP):
            line = target[np.uint64(order[column]), first_column + block :]
            for k in range(_BLOCK):
                line[k] = strip[np.uint64(first_row + block + k), np.uint64(column)]


@kernel("void(c8[:, ::1], i8[::1], c8[::1], c8[:, ::1], i8[::1], c8[::1], c8[:, ::1], c8[:, ::1])", allocates=False)
def _four_step(
    lines: Samples, order: Integers, twiddles: Samples, twist: Samples, across_order: Integers,
    across_twiddles: Samples, down: Samples, across: Samples,
) -> None:  # fmt: skip
    (count, size), rows = lines.shape, len(order)
    width = min(rows, STRIP)
    together = STRIP // width  # short lines share the second transform, to fill its strip
    for first in range(0, count, together):
        group = range(first, min(first + together, count))
        for piece in range(0, rows, STRIP):
            for line in group:
                if piece == 0:
                    for row in range(rows):
                        _copy(lines, line * size + row * STRIP, down, order[row] * STRIP, STRIP)
                    transform(down, twiddles)
                    for row in range(rows):
                        for k in range(STRIP):
                            down[row, k] *= twist[row, k]
                _transpose(
                    down.view(np.int64), piece, width, across_order, across.view(np.int64), (line - first) * width
                )
            transform(across, across_twiddles)
            for line in group:
                for row in range(STRIP):
                    _copy(across, row * STRIP + (line - first) * width, lines, line * size + row * rows + piece, width)


@cache
def _tables(size: int, sign: int) -> tuple[Integers | Samples, ...]:
    (order, twiddles), (across_order, across_twiddles) = fft_tables(size // STRIP), fft_tables(STRIP)
    twist = phasor(sign * np.outer(np.arange(size // STRIP), np.arange(STRIP)) / size)
    if sign > 0:
        twiddles, across_twiddles = twiddles.conj(), across_twiddles.conj()
    return order, twiddles, twist, across_order, across_twiddles


def range_fft(samples: Samples, inverse: bool = False) -> Samples:
    """The unscaled transform along the last axis of a contiguous array, which is overwritten."""
    size = samples.shape[-1]
    if size & (size - 1) or size < LANES * STRIP:
        return fft.ifft(samples, norm="forward", overwrite_x=True) if inverse else fft.fft(samples, overwrite_x=True)
    strips = new_strip(size // STRIP + STRIP)
    work = strips[: size // STRIP], strips[size // STRIP :]
    strips[size // STRIP :] = 0
    _four_step(samples.reshape(-1, size), *_tables(size, 1 if inverse else -1), *work)
    return samples
