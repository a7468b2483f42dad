"""Doppler sidebands. Vibration gives every echo a copy on either side of it.

Those of a building pass for movers: outside the clutter band, and inside it too if several channels are used.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from stream_proc.arrays import Power, Samples
from stream_proc.dsp.sliding import median, power
from stream_proc.dsp.tapers import hann

_LEAST_CARRIER = 10 ** (15 / 10)  # over its sideband: a phase swing of up to 20 degrees
_OVER_NEIGHBOURS = 20.0  # the carrier over the median around it, which speckle passes once in a million
_NEIGHBOUR_BINS = np.arange(-16, 17)
_TWINS = 3.0  # noise makes two equal sidebands near the threshold differ by less than this 95 times in 100
_LEAST_TWIN = 10.0  # over the median around it; noise or clutter in three bins passes that once in 300


class Carrier(NamedTuple):
    cycles: float  # a pulse
    twinned: bool  # whether the echo has a twin on its far side, which proves it a sideband


def find_carrier(series: Samples, doubt: float) -> Carrier | None:
    """The line, if any, that outshines both the ground around it and an echo near zero frequency.

    Args:
        series: `[pulse]`, one range cell.
        doubt: How far from zero the echo may lie, in cycles a pulse.
    """
    size = fft.next_fast_len(len(series))
    spectrum = power(fft.fft(series * _window(len(series)), size))
    near = np.arange(-round(doubt * size), round(doubt * size) + 1)
    own, carrier = near[spectrum.take(near, mode="wrap").argmax()], spectrum.argmax()
    if carrier == own % size or spectrum[carrier] < _OVER_NEIGHBOURS * _around(spectrum, carrier):
        return None
    mirror = 2 * carrier - own
    twin = spectrum.take(mirror + np.arange(-1, 2), mode="wrap").max()
    twinned = (
        spectrum[carrier] > _LEAST_CARRIER * spectrum[own]
        and spectrum[own] / _TWINS < twin < spectrum[own] * _TWINS
        and twin > _LEAST_TWIN * _around(spectrum, mirror)
    )
    return Carrier(int(carrier) / size, bool(twinned))


def _around(spectrum: Power, middle: np.intp) -> float:
    return median(spectrum.take(middle + _NEIGHBOUR_BINS, mode="wrap"))


@lru_cache(maxsize=2)
def _window(pulses: int) -> Power:
    return hann((np.arange(pulses) + 0.5) / pulses - 0.5).astype(np.float32)
