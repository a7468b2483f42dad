"""Vibration of the antenna, as a propeller causes, seen by two channels.

It gives all the ground sidebands, which have the Doppler of one bearing and the angle of another, and so pass the
clutter canceller. One channel cannot see them inside the clutter's Doppler spread, nor is it troubled by them there.
"""

from collections import deque

import numpy as np
import scipy  # its parts load on first use

from stream_proc.arrays import Flags, Floats, Integers, Samples
from stream_proc.conditioning.phase import LEAST_ERROR, enough, turned
from stream_proc.conditioning.prediction import Predictor, unbroken

BLOCKS = 4
_ORDER = 1  # too short to cancel the clutter by its Doppler, so that the predictor must use the angle as well
_BINS = 2048  # seven or more to a block's resolution
_NEARBY_RESOLUTIONS = 15
# A line's power over that beside it, summed over the blocks. Ground alone was seen to reach 15 in one block.
_LEAST_EVIDENCE, _EVIDENCE_A_BLOCK = 12.0, 6.0
# Of a white error's level. Where the clutter is narrow, the error is differenced noise, and so far lower at low
# frequencies; but only several blocks can show that for sure.
_LEAST_LEVEL = 0.08
_LEAST_CYCLES = 4.2  # in a block and the 32 pulses before; bright ground that enters the beam makes slower changes
_MOST_LINES, _ROUNDS = 3, 2


class Vibration:
    def __init__(self) -> None:
        self._spectra: deque[Floats] = deque(maxlen=BLOCKS)

    def find(self, cells: Samples, received: Flags) -> Floats | None:
        """The phase that it gives each pulse of the next block [pulse, 2, cell], in radians; None if there is none."""
        whole, count = unbroken(received, _ORDER), len(cells)
        if not enough(whole):
            self._spectra.clear()
            return None
        curvature, slope = Predictor(cells, whole).sensitivity()
        self._spectra.append(_spectrum(curvature, slope.imag))
        peaks = _lines(self._spectra, count)
        if not len(peaks):
            return None
        waves = np.exp(2j * np.pi * np.outer(np.arange(count), peaks / _BINS)).view(float)
        changes, phases = np.diff(waves, axis=0), np.zeros(count)  # a phase that two pulses share leaves no error
        for round_ in range(_ROUNDS):
            if round_:
                curvature, slope = Predictor(turned(cells, phases), whole).sensitivity()
            if curvature[1].sum() >= 0:  # there is no clutter to predict
                return None
            normal = (changes.T * -curvature[1, :-1]) @ changes
            phases += waves @ np.linalg.lstsq(normal, slope.imag @ waves, rcond=1e-3)[0]
        return phases if phases.std() > LEAST_ERROR else None


def _spectrum(curvature: Floats, slope: Floats) -> Floats:
    """The power of the error's slope at each frequency, over what a white error would give it."""
    white = curvature[0].sum() / 2 + curvature[1].sum() * np.cos(2 * np.pi * np.fft.rfftfreq(_BINS))
    return np.square(np.abs(np.fft.rfft(slope, _BINS))) / (np.abs(white) + 1e-30)


def _lines(spectra: deque[Floats], pulses: int) -> Integers:
    """The bins at which their sum stands out most from the level beside it."""
    total, step, blocks = np.sum(spectra, axis=0), _BINS // pulses, len(spectra)
    nearby = scipy.ndimage.median_filter(total[::step], _NEARBY_RESOLUTIONS, mode="mirror").repeat(step)[: len(total)]
    level = np.maximum(nearby / (blocks - 1 / 3), _LEAST_LEVEL ** (blocks / BLOCKS))  # by the median of a gamma
    evidence = total / level * (np.fft.rfftfreq(_BINS) > _LEAST_CYCLES / pulses)
    peaks = np.flatnonzero(total == scipy.ndimage.maximum_filter1d(total, 3 * step))
    evidence = scipy.ndimage.maximum_filter1d(evidence, step)[peaks]  # a line just under the limit shows by its flank
    best = np.argsort(-evidence)[:_MOST_LINES]
    return peaks[best[evidence[best] > _LEAST_EVIDENCE + _EVIDENCE_A_BLOCK * blocks]]
