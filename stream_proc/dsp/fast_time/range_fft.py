"""The FFT along range. For a power of two it is built from the strip FFT, which is about twice as fast as SciPy's.

A line of samples is read as a nearly square matrix. Transform down its columns, twist, transpose, and
transform again: the four-step FFT, with every butterfly vectorised.
"""

from typing import Any

import numpy as np
import scipy  # its FFTs load on first use, which not every radar comes to
from numpy.typing import NDArray

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.dsp.fast_time.unpacking import NO_RAMP, SOURCES, Words, read_line, read_lines, sources
from stream_proc.dsp.jit import kernel, step
from stream_proc.dsp.simd import SIMD_WIDTH, interleaved, load, prefetch, store
from stream_proc.dsp.strip import aligned, fft_tables, load_four, new_strip, power_of_two, transform
from stream_proc.dsp.tapers import phasor

_CACHE_SAMPLES = 1 << 15  # given to SciPy at a time, so that each step finds the last one's output in the cache


@step
def _twisted_four(strip: Samples, twist: Samples, row: int) -> tuple[Any, Any, Any, Any]:
    a, b, c, d = load_four(strip, row * SIMD_WIDTH, SIMD_WIDTH)
    e, f, g, h = load_four(twist, row * SIMD_WIDTH, SIMD_WIDTH)
    return a * e, b * f, c * g, d * h


@step
def _transposed(rows: tuple) -> tuple:
    """Of eight vectors: three perfect shuffles."""
    for _ in range(3):
        a, b, c, d, e, f, g, h = rows
        rows = interleaved(a, e) + interleaved(b, f) + interleaved(c, g) + interleaved(d, h)
    return rows


@step
def _keep(spectrum: Samples, first_bin: int, count: int, size: int, gains: Samples, out: Samples) -> None:
    """Of `count` bins, all on one side of zero, store those that `out` has a place for."""
    to = len(gains) // 2 + (first_bin if 2 * first_bin < size else first_bin - size)
    start, stop = max(-to, 0), min(len(gains) - to, count)
    if stop - start >= SIMD_WIDTH:
        for k in range(start, stop, SIMD_WIDTH):
            at = min(k, stop - SIMD_WIDTH)
            store(out, to + at, load(spectrum, at) * load(gains, to + at))
    else:
        for k in range(start, stop):
            out[to + k] = spectrum[k] * gains[to + k]


@kernel("void(c8[:, ::1], c8[::1], c8[:, ::1])", allocates=False)
def _keep_middle(spectra: Samples, gains: Samples, out: Samples) -> None:
    size = spectra.shape[1]
    for line in range(len(spectra)):
        for first, count in ((0, size - size // 2), (size - size // 2, size // 2)):
            _keep(spectra[line, first:], first, count, size, gains, out[line])


@kernel(
    f"void({SOURCES}, c8[::1], i8[::1], c8[::1], c8[:, :, ::1], i8[::1], c8[::1], c8[:, ::1], c8[:, ::1], c8[::1],"
    "c8[:, ::1])",
    allocates=False,
)
def _four_step(
    words: Words, samples: Samples, turns: Power, ramp: Samples, source: Samples, order: Integers, twiddles: Samples,
    twist: Samples, across_order: Integers, across_twiddles: Samples, down: Samples, across: Samples, gains: Samples,
    out: Samples,
) -> None:  # fmt: skip
    rows, columns, pitch, count = len(down), len(across), across.shape[1], samples.shape[1]
    for line in range(len(out)):
        read_line(words, samples, turns, ramp, line, source)
        target = out[line]
        for piece in range(len(twist)):
            first = piece * SIMD_WIDTH
            for row in range(rows):
                # Both arrive during the transforms.
                prefetch(target, min(first * rows + row * SIMD_WIDTH, len(gains)))
                prefetch(samples, (line + 1) * count + min(first * rows + row * SIMD_WIDTH, count))
                store(down, order[row] * SIMD_WIDTH, load(source, row * columns + first))
            transform(down, SIMD_WIDTH, twiddles)
            for row in range(0, rows, SIMD_WIDTH):
                tile = _transposed(_twisted_four(down, twist[piece], row) + _twisted_four(down, twist[piece], row + 4))
                for k in range(SIMD_WIDTH):
                    store(across, across_order[np.uint64(first + k)] * pitch + row, tile[k])
        transform(across, rows, across_twiddles)
        for column in range(columns):
            _keep(across[column], column * rows, rows, rows * columns, gains, target)


class RangeFft:
    """An unscaled transform of `size` points. It keeps the `len(gains)` outputs around zero, times those gains.

    Shorter lines are padded with zeros. The output is contiguous, and has zero in its middle.
    """

    def __init__(self, size: int, gains: Samples, inverse: bool = False) -> None:
        self._size, self._gains, self._inverse = size, gains, inverse
        self._plan: tuple[Integers | Samples, ...] = ()
        if size >= SIMD_WIDTH**2 and size == power_of_two(size):
            columns = size // (rows := power_of_two(size**0.5))
            (order, twiddles), (across_order, across_twiddles) = fft_tables(rows), fft_tables(columns)
            twist = aligned(columns // SIMD_WIDTH, rows, SIMD_WIDTH)
            twist[:] = phasor(-np.arange(columns).reshape(-1, 1, SIMD_WIDTH) * np.arange(rows)[:, None] / size)
            if inverse:
                twiddles, twist.imag, across_twiddles = twiddles.conj(), -twist.imag, across_twiddles.conj()
            strips = new_strip(rows, SIMD_WIDTH), new_strip(columns, rows)
            self._plan = aligned(size), order, twiddles, twist, across_order, across_twiddles, *strips
        else:
            self._work = aligned(max(_CACHE_SAMPLES // size, 8), size)

    def __call__(self, lines: Samples, out: Samples, turns: Power = NO_RAMP) -> None:
        """Along the last axis. With `turns`, each line first gets a phase ramp of so many turns a sample."""
        self.of_pulses(lines.reshape(-1, lines.shape[-1], 1), out, turns)

    def of_pulses(self, raw: NDArray, out: Samples, turns: Power = NO_RAMP) -> None:
        """From [pulse, sample, channel], complex or int16 pairs, to [pulse, channel, output]."""
        source, kept = sources(raw, turns), out.reshape(-1, self._gains.size)
        if self._plan:
            return _four_step(*source, *self._plan, self._gains, kept)
        fft, norm = (scipy.fft.ifft, "forward") if self._inverse else (scipy.fft.fft, None)
        for first in range(0, len(kept), len(self._work)):
            part = kept[first : first + len(self._work)]
            read_lines(*source, first, work := self._work[: len(part)])
            _keep_middle(fft(work, norm=norm, overwrite_x=True), self._gains, part)
