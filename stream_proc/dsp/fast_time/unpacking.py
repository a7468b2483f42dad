"""From pulses as they arrive, with their channels interleaved, to a line of complex samples for each channel."""

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Power, Samples
from stream_proc.dsp.jit import cis, kernel, step
from stream_proc.dsp.simd import SIMD_WIDTH, load, store

Words = NDArray[np.int32]  # each an I and a Q
SOURCES = "Array(i4, 3, 'C', readonly=True), Array(c8, 3, 'C', readonly=True), f4[::1], c8[::1]"

_RAMP_SAMPLES = 128
_NO_WORDS, _NO_SAMPLES = np.empty((0, 0, 0), np.int32), np.empty((0, 0, 0), np.complex64)
NO_RAMP = np.zeros(1, np.float32)


def sources(raw: NDArray, turns: Power = NO_RAMP) -> tuple[Words, Samples, Power, Samples]:
    """The first arguments of `read_line`, for [pulse, sample, channel] as complex numbers or int16 pairs.

    One of the first two is empty, so that one compiled kernel serves both types.
    """
    ramp = np.empty(_RAMP_SAMPLES, np.complex64)
    if raw.ndim == 4:
        return np.ascontiguousarray(raw).view(np.int32)[..., 0], _NO_SAMPLES, turns, ramp
    if not raw.flags.c_contiguous:  # as after a repair, which leaves the channels apart
        raw = raw.swapaxes(1, 2).reshape(-1, raw.shape[1], 1)
    return _NO_WORDS, np.ascontiguousarray(raw, np.complex64), turns, ramp


@step
def _split(word: np.int32) -> np.complex64:
    return np.complex64(complex(np.float32(np.int16(word)), np.float32(np.int16(word >> 16))))


@step
def _read_with_ramp(source: Samples, slope: np.float32, ramp: Samples, out: Samples) -> None:
    """The ramp over one stretch of samples serves every other, times the phase at its start."""
    for k in range(len(ramp)):
        ramp[k] = cis(slope * np.float32(np.int32(k))) if slope else np.complex64(1)
    for first in range(0, len(source), len(ramp)):
        count = min(len(source) - first, len(ramp))
        start = cis(slope * np.float32(first - len(source) // 2)) if slope else np.complex64(1)
        for k in range(0, count - SIMD_WIDTH + 1, SIMD_WIDTH):
            store(out, first + k, load(source, first + k) * load(ramp, k) * start)
        for k in range(count - count % SIMD_WIDTH, count):
            out[first + k] = source[first + k, 0] * ramp[k] * start


@step
def read_line(words: Words, samples: Samples, turns: Power, ramp: Samples, line: int, out: Samples) -> None:
    """Fill `out` with one channel of one pulse, and then zeros.

    Complex lines of a single channel are turned, about their middle, by their `turns` a sample.
    """
    _, count, channels = words.shape if len(words) else samples.shape
    pulse, channel = np.uint64(line // channels), np.uint64(line % channels)
    if len(words) and channels == 1:  # on its own, so that it vectorises
        for k in range(np.uint64(count)):
            out[k] = _split(words.flat[pulse * np.uint64(count) + k])
    elif len(words):
        for k in range(np.uint64(count)):
            out[k] = _split(words[pulse, k, channel])
    elif channels == 1:
        _read_with_ramp(samples[pulse], turns[line % len(turns)], ramp, out)
    else:
        for k in range(np.uint64(count)):
            out[k] = samples[pulse, k, channel]
    out[count:] = 0


@kernel(f"void({SOURCES}, i8, c8[:, ::1])", allocates=False)
def read_lines(words: Words, samples: Samples, turns: Power, ramp: Samples, first: int, out: Samples) -> None:
    for line in range(len(out)):
        read_line(words, samples, turns, ramp, first + line, out[line])


def unpack(raw: NDArray, out: Samples) -> Samples:
    """From [pulse, sample, channel], complex or int16 pairs, to [pulse, channel, sample], padded with zeros."""
    read_lines(*sources(raw), 0, out.reshape(-1, out.shape[2]))
    return out
