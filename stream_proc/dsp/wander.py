"""An echo's departures from a steady crossing, as polynomials in time.

Those in phase come from turbulence or a swerve, and can be taken out. Those in amplitude tell of a second scatterer.
"""

import math

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.jit import cis, kernel

_TERMS = 6  # up to the fifth order, which follows about one cycle of wander in a dwell
_ROUNDS = 3  # each is exact only for a small phase


@kernel("f8[:, ::1](f4[::1], f8[::1])")
def _polynomials(window: Power, time_s: Floats) -> Floats:
    """[order, step], such that their products with `window` are orthonormal."""
    terms = np.ones((_TERMS, len(window)))
    for order, term in enumerate(terms):
        for k in range(len(term) if order else 0):
            term[k] = time_s[k] * terms[order - 1, k]
        for lower in terms[max(order - 2, 0) : order]:  # the others are orthogonal to it already
            overlap = 0.0
            for k in range(len(term)):
                overlap += term[k] * lower[k] * window[k] ** 2
            for k in range(len(term)):
                term[k] -= overlap * lower[k]
        size = 1e-30
        for k in range(len(term)):
            size += (term[k] * window[k]) ** 2
        term /= math.sqrt(size)
    return terms


@kernel("Tuple((b1, f8))(c8[::1], f4[::1], f8[::1], f8)")
def refocus(echo: Samples, window: Power, time_s: Floats, least: float) -> tuple[bool, float]:
    """Take the wander out of the phase of `echo` [step], in place, if it holds more power in `window` than `least`.

    Gives whether it did, and the power of the third-order ripple in the amplitude.
    """
    terms, parts = _polynomials(window, time_s), np.empty(_TERMS, np.complex128)
    for round_ in range(_ROUNDS + 1):
        parts[:] = 0
        for order, k in np.ndindex(terms.shape):
            parts[order] += terms[order, k] * window[k] * echo[k]
        size = abs(parts[0]) + 1e-30
        parts *= parts[0].conjugate() / size
        if round_ == _ROUNDS or (not round_ and np.square(parts.imag).sum() < least):
            break
        for k in range(len(echo)):
            radians = 0.0
            for order in range(1, _TERMS):
                radians += parts[order].imag * terms[order, k] / (size * terms[0, k])
            echo[k] *= cis(np.float32(-radians / (2 * math.pi)))
    return round_ > 0, parts[3].real ** 2
