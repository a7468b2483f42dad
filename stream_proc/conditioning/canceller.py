"""A three-pulse clutter canceller on raw samples.

Interference that is weaker than the clutter still hides movers, and shows only once the clutter is cancelled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.conditioning.prediction import Triples
from stream_proc.conditioning.survey import GATE_SAMPLES, VALUE_TYPES, survey, values_of
from stream_proc.dsp.fast_time.baseband import as_complex
from stream_proc.dsp.jit import kernel
from stream_proc.dsp.simd import SIMD_WIDTH, by_parts, load, sum_of, zeros

TRIPLE = np.arange(-1, 2)  # a pulse and its neighbours
_LEAST_GAIN = 10 ** (12 / 10)  # what weaker clutter can hide adds little to the noise
_FITTED_SAMPLES = 128  # of each pulse


@kernel([f"void({values}, c8, c8, i8, f4[:, ::1])" for values in VALUE_TYPES], allocates=False)
def _left_over(values: NDArray, before: np.complex64, after: np.complex64, width: int, power: Power) -> None:
    """The power that the canceller leaves in each whole gate of `width` values, in one pass."""
    count = values.shape[1]
    for pulse in range(1, len(values) - 1):
        for gate in range(power.shape[1]):
            squares = zeros()
            for k in range(pulse * count + gate * width, pulse * count + (gate + 1) * width, 2 * SIMD_WIDTH):
                left = load(values, k) + load(values, k - count) * before + load(values, k + count) * after
                squares = squares + by_parts(left, left)
            power[pulse, gate] = sum_of(squares)


class Canceller(NamedTuple):
    """Adds to each pulse so much of the one `before` and the one `after` that the clutter falls by `gain`, in power."""

    before: complex
    after: complex
    gain: float

    @classmethod
    def fit(cls, samples: NDArray, rows: Integers) -> "Canceller | None":
        """To some `rows` of [pulse, sample, channel], none at either end. None if the clutter is weak."""
        some = samples[(rows[:, None] + TRIPLE).ravel(), :: samples.shape[1] // _FITTED_SAMPLES + 1, :1]
        triples, count = Triples(as_complex(some).reshape(rows.size, 3, -1)), rows.size
        # Some rows may hold interference, so only the half that can be predicted best is used.
        rank = triples.fit(np.arange(count), count)[1][:, 1].argsort().argsort()
        ((before, _, after),), ((power, left),) = triples.fit((2 * rank < count) - 1, 1)
        return cls(before, after, float(power / left)) if 0 < _LEAST_GAIN * left < power else None

    def __call__(self, before: Samples, pulses: Samples, after: Samples) -> Samples:
        """What is left of some `pulses`, given their neighbours."""
        return pulses + self.before * before + self.after * after

    def power(self, samples: NDArray) -> Power:
        """[pulse, gate] of what is left. The two end pulses cannot be cancelled, so each copies one further in."""
        pulses, count, channels = samples.shape[:3]
        power = np.empty((pulses, count // GATE_SAMPLES or 1), np.float32)
        if count < GATE_SAMPLES:
            samples = as_complex(samples)
            power[1:-1] = survey(self(samples[:-2], samples[1:-1], samples[2:])).power
        else:
            _left_over(values_of(samples), self.before, self.after, 2 * GATE_SAMPLES * channels, power)
        power[0], power[-1] = power[2], power[-3]
        return power
