"""I/Q imbalance: unequal gain, or a phase other than 90 degrees, between a receiver's two arms.

It turns a sample z into z + image * conj(z), so every echo gets a copy at minus its frequency and minus its
Doppler. Echoes and noise are unrelated at opposite frequencies, so any correlation there measures the image.
"""

import math
from collections import deque

import numpy as np

from stream_proc.arrays import Power, Samples
from stream_proc.conditioning.probes import Spectrum, added

BLOCKS = 16
_LEAST_SIGMAS = 5.0
_LEAST_IMAGE = 10 ** (-50 / 20)  # a weaker one is under the range sidelobes
_MOST_IMAGE = 0.3  # beyond 5 dB or 33 degrees it is no imbalance: the samples are real, or one arm is dead


class IqImbalance:
    def __init__(self) -> None:
        self._products: deque[Samples] = deque(maxlen=BLOCKS)
        self._powers: deque[Power] = deque(maxlen=BLOCKS)

    def add(self, spectrum: Spectrum) -> None:
        """Take in that of some pulses of the next block."""
        self._products.append(spectrum.mirrored)
        self._powers.append(spectrum.power)

    def estimate(self) -> Samples | None:
        """Each channel's image, if any has one."""
        product, power = added(self._products), added(self._powers)
        half, zero = product.shape[1], power.shape[1] // 2
        # Each pair of frequencies has the same weight, so that neither a strong echo nor a carrier can mislead.
        images = product * (1 / (power[:, zero + 1 :] + power[:, zero - half : zero][:, ::-1] + np.float32(1e-30)))
        image = np.add.reduce(images, axis=1) / half
        variance = 2 * (np.vecdot(images, images).real / half - np.abs(image) ** 2) / half  # neighbours are alike
        found = (np.abs(image) ** 2 > np.maximum(_LEAST_SIGMAS**2 * variance / 2, _LEAST_IMAGE**2)) & (
            np.abs(image) < _MOST_IMAGE
        )
        return (image * (1 + np.abs(image) ** 2) * found).astype(np.complex64) if found.any() else None


def describe(image: Samples) -> dict[str, float]:
    """The gain of Q over I, and Q's skew towards I, of the worst channel."""
    worst = complex(image[np.abs(image).argmax()])
    ratio = (1 - worst) / (1 + worst)
    return {"iq_gain_db": 20 * math.log10(abs(ratio)), "iq_phase_deg": -math.degrees(np.angle(ratio))}
