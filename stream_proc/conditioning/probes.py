"""Faults that change slowly are judged from the spectra of a few pulses in each block, the probes."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.jit import kernel, power_of

PROBES = 8
_PLACES = 2 * np.arange(PROBES) + 1


class Spectrum(NamedTuple):
    """Means over some pulses, under a Hann taper with unit noise gain."""

    power: Power  # [channel, frequency], with zero frequency in the middle
    mirrored: Samples  # [channel, frequency]: each positive frequency times its opposite


def probe_rows(rows: Integers) -> Integers:
    """A few of these, evenly spread."""
    return rows[_PLACES * rows.size // (2 * PROBES)]


def added(arrays: deque[NDArray]) -> NDArray:
    return sum(arrays)  # type: ignore[return-value]


@kernel("void(c8[:, :, ::1], c8[::1], f4[:, ::1], c8[:, ::1])", allocates=False)
def _add_up(spectra: Samples, tapered: Samples, power: Power, mirrored: Samples) -> None:
    (pulses, channels, count), half = spectra.shape, np.float32(0.5)
    share, zero = np.float32(1 / (1.5 * count * pulses)), np.uint64(count // 2)
    for pulse in range(pulses):
        for channel in range(channels):
            row, total, products = spectra[pulse, channel], power[channel], mirrored[channel]
            for k in range(count - 2):  # in frequency, a Hann taper has three terms
                tapered[k + 1] = row[k + 1] - half * (row[k] + row[k + 2])
            tapered[0], tapered[-1] = row[0] - half * (row[-1] + row[1]), row[-1] - half * (row[-2] + row[0])
            for k in range(count):
                total[k] += share * power_of(tapered[k])
            for k in range(np.uint64(1), np.uint64(len(products) + 1)):
                products[k - np.uint64(1)] += share * (tapered[zero + k] * tapered[zero - k])


class Analyser:
    """Takes the `Spectrum` of pulses of `count` samples."""

    def __init__(self, count: int) -> None:
        self._transform, self._tapered = RangeFft(count, np.ones(count, np.complex64)), np.empty(count, np.complex64)

    def __call__(self, probes: NDArray) -> Spectrum:
        """Of [pulse, sample, channel], complex or int16 pairs."""
        pulses, count, channels = probes.shape[:3]
        self._transform.of_pulses(probes, spectra := np.empty((pulses, channels, count), np.complex64))
        sums = np.zeros((channels, count), np.float32), np.zeros((channels, (count - 1) // 2), np.complex64)
        _add_up(spectra, self._tapered, *sums)
        return Spectrum(*sums)
