"""Phase jitter from pulse to pulse, and holes. Each repair is the one that makes the clutter most predictable."""

import math

import numpy as np
import scipy  # its parts load on first use

from stream_proc.arrays import Flags, Floats, Samples
from stream_proc.conditioning.prediction import Predictor, unbroken
from stream_proc.dsp.jit import kernel
from stream_proc.dsp.strip import copy_scaled
from stream_proc.dsp.tapers import phasor

_FEWEST_PULSES = 16
_ORDER = 6  # of one channel's predictor: enough for a notch as deep as 50 dB over a quarter of the PRF
_LEAST_EVIDENCE = 3.0  # the error's slope squared, over what noise gives it; a single range cell can reach only 2
_CHANCE_SIGMAS = 2.3  # of the logarithm of a ratio of two variances: passed once in a hundred blocks
LEAST_ERROR = math.radians(0.1)  # its sidelobes lie 80 dB down in a CPI of 256 pulses
_LOADING = 1e-5


def find_jitter(cells: Samples, received: Flags, ground_cycles: float) -> Floats | None:
    """The phase error of each pulse of [pulse, channel, cell], in radians; None unless there clearly is one.

    It shows in one channel, as far as it is faster than the clutter's Doppler spread. The reference is the ground,
    whose Doppler is at most `ground_cycles` a pulse: a mover's phase is its own.
    """
    cells, whole = cells[:, :1], unbroken(received, _ORDER)
    if not enough(whole):
        return None
    if ground_cycles < 0.5:
        doppler = np.angle(np.vecdot(cells[:-1, 0].T, cells[1:, 0].T)) / (2 * np.pi)
        cells = cells * (np.abs(doppler) < ground_cycles + 1 / len(cells))
    curvature, slope = Predictor(cells, whole).sensitivity()
    if slope.imag @ slope.imag <= _LEAST_EVIDENCE * np.add.reduce(curvature[0]) / 2:
        return None
    # Jitter turns the ground's echo and leaves its amplitude. A mover's echo, added to it, changes both as much.
    inner = slope[_ORDER:][whole][:-_ORDER]
    if inner.imag.var() <= inner.real.var() * math.exp(2 * _CHANCE_SIGMAS / math.sqrt(whole.sum())):
        return None
    first = _solve(curvature, slope.imag, np.zeros(len(cells)))
    if first.std() < LEAST_ERROR:
        return None
    # The error is not quite quadratic in the phases, and they also spoilt the predictor.
    curvature, slope = Predictor(turned(cells, first), whole).sensitivity()
    return first + _solve(curvature, slope.imag, first)


def _solve(curvature: Floats, slope: Floats, removed: Floats) -> Floats:
    """The phases beyond those `removed`. Taking the jitter as white keeps small the slow changes, which hide."""
    gain = 2 * np.vdot(curvature, curvature) - curvature[0] @ curvature[0]
    prior = 1 / (2 * max(slope @ slope / (gain + 1e-30) + removed @ removed / len(removed), 1e-12))
    curvature[0] += prior + _LOADING * curvature[0].max()
    return scipy.linalg.solveh_banded(curvature, slope - prior * removed, lower=True, check_finite=False)


@kernel("void(c8[:, ::1], c8[::1])", allocates=False)
def _scale(pulses: Samples, factors: Samples) -> None:
    for pulse in range(len(pulses)):
        copy_scaled(pulses[pulse], factors[pulse], pulses[pulse])


def scaled(pulses: Samples, factors: Samples) -> Samples:
    """Multiply each of some contiguous [pulse, ...] by its factor, in place. NumPy takes several times as long."""
    _scale(pulses.reshape(factors.size, -1), factors)
    return pulses


def turned(cells: Samples, phases: Floats) -> Samples:
    """[pulse, channel, cell] without these phases."""
    return scaled(cells.copy(), phasor(-phases / (2 * np.pi)))


def interpolator(cells: Samples, received: Flags, last: int) -> Samples | None:
    """[hole, pulse]: weights that predict the clutter in each hole of the `last` pulses from the rest of those."""
    if not enough(unbroken(received[-last:], _ORDER)):
        return None
    taps = Predictor(cells[:, :1], unbroken(received, _ORDER)).taps[:, 0]
    holes, errors = np.flatnonzero(~received[-last:]), np.zeros((last - _ORDER, last), complex)
    for j, tap in enumerate(taps):
        errors[np.arange(last - _ORDER), np.arange(last - _ORDER) + j] = tap
    errors = np.concatenate([errors, errors[::-1, ::-1].conj()[:_ORDER]])  # backwards, for the first pulses
    form = errors[:, holes].conj().T @ errors
    weights = -np.linalg.solve(form[:, holes] + 1e-4 * np.eye(len(holes)), form)
    weights[:, holes] = 0
    return weights.astype(np.complex64)


def enough(whole: Flags) -> bool:
    return np.add.reduce(whole) >= _FEWEST_PULSES - _ORDER
