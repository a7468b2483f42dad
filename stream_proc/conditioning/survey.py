"""One pass over a block's raw samples, which gives the tests for faults all that they need of every pulse."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Power, Samples
from stream_proc.dsp.fast_time.unpacking import unpack
from stream_proc.dsp.jit import kernel, power_of
from stream_proc.dsp.simd import SIMD_WIDTH, by_parts, load, prefetch, store, sum_of, zeros

GATE_SAMPLES = 16  # their summed power is steady to within 30%, and they are shorter than most radars' pulses
VALUE_TYPES = "Array(i2, 2, 'C', readonly=True)", "Array(f4, 2, 'C', readonly=True)"
_AHEAD_VALUES = 2048
_LARGEST_POWER = 1e20  # beyond this, powers would overflow single precision further on


class Survey(NamedTuple):
    samples: NDArray  # those given, unless some had to be blanked
    power: Power  # [pulse, gate], summed over GATE_SAMPLES and all channels; the last gate takes any remainder
    totals: Power  # [pulse]
    mean: Samples  # [channel, sample], over the pulses, tapered so that little clutter leaks into zero Doppler
    unsound: int  # pulses that were blanked, since they would spread NaN through every window that holds them


@kernel([f"i8({values}, f4[::1], i8, f4[:, ::1], f4[::1], c8[:, ::1])" for values in VALUE_TYPES], allocates=False)
def _survey(values: NDArray, weights: Power, width: int, power: Power, totals: Power, mean: Samples) -> int:
    """`mean` is [sample, channel], and starts as zeros. Returns the number of unsound pulses."""
    (pulses, count), gates, unsound = values.shape, power.shape[1], 0
    whole = count // width * width
    for pulse in range(pulses):
        row, weight, sums, total = values[pulse], weights[pulse], power[pulse], np.float32(0)
        sums[-1] = 0
        for gate in range(count // width):
            squares = zeros()
            for k in range(gate * width, (gate + 1) * width, 4 * SIMD_WIDTH):
                prefetch(row, k + _AHEAD_VALUES)
                near, far, at = load(row, k), load(row, k + 2 * SIMD_WIDTH), k >> 1
                store(mean, at, load(mean, at) + near * weight)
                store(mean, at + SIMD_WIDTH, load(mean, at + SIMD_WIDTH) + far * weight)
                squares = squares + by_parts(near, near) + by_parts(far, far)
            sums[gate] = sum_of(squares)
        for k in range(whole, count, 2):
            sample = np.complex64(complex(np.float32(row[k]), np.float32(row[k + 1])))
            mean.flat[k >> 1] += weight * sample
            sums[gates - 1] += power_of(sample)
        for gate in range(gates):
            total += sums[gate]
        totals[pulse] = total
        unsound += not total < _LARGEST_POWER
    return unsound


def values_of(samples: NDArray) -> NDArray:
    """[pulse, value], as one of `VALUE_TYPES`: I and Q by turns."""
    values = np.ascontiguousarray(samples).reshape(samples.shape[0], -1)
    return values if values.dtype == np.int16 else values.view(np.float32)


def survey(samples: Samples | NDArray[np.int16]) -> Survey:
    """Of [pulse, sample, channel], with a last axis of I and Q for integers."""
    pulses, count, channels = samples.shape[:3]
    power, totals = np.empty((pulses, count // GATE_SAMPLES or 1), np.float32), np.empty(pulses, np.float32)
    mean = np.zeros((count, channels), np.complex64)
    if unsound := _survey(values_of(samples), mean_weights(pulses), 2 * GATE_SAMPLES * channels, power, totals, mean):
        blanked = np.where((totals < _LARGEST_POWER)[:, None, None], samples, np.complex64(0))
        return survey(blanked)._replace(unsound=unsound)
    return Survey(samples, power, totals, np.ascontiguousarray(mean.T), 0)


def by_channel(samples: NDArray) -> Samples:
    """A complex copy, as [pulse, channel, sample]."""
    return unpack(samples, np.empty((samples.shape[0], samples.shape[2], samples.shape[1]), np.complex64))


@lru_cache(maxsize=2)
def mean_weights(pulses: int) -> Power:
    taper = np.hanning(pulses + 2)[1:-1]
    return (taper / taper.sum()).astype(np.float32)
