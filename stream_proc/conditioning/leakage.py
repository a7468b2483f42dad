"""The radar's own leakage, and the offset of its converters: the same pattern in every pulse."""

from collections import deque
from functools import lru_cache

import numpy as np
import scipy  # its parts load on first use
from numpy.typing import NDArray

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.conditioning.probes import added
from stream_proc.conditioning.survey import mean_weights
from stream_proc.dsp.fast_time.baseband import as_complex
from stream_proc.dsp.jit import kernel
from stream_proc.dsp.tapers import phasor
from stream_proc.radar.header import Radar

BLOCKS = 16
# Ground that the beam passes over averages out from block to block, and a fixed pattern does not. The mean of
# many blocks has this many times the power that chance gives it; without a pattern that ratio is 1 to 2.
_LEAST_COHERENCE = 4.0
_LEAST_SHARE = 0.8  # of the most that fewer blocks can give, which is their number
_ROUNDS = 2
_OUTLIER = 2.5  # times the median distance; noise passes this once in 75
_LEAST_LEFT = 10.0  # near zero Doppler, over the mean of all Dopplers; noise passes this once in 7000
_OVER_NEIGHBOURS = 50.0  # of an offset's power; noise passes this once in 1e7 blocks
_NEIGHBOURS = np.r_[-4:0, 1:5]  # bins


class Leakage:
    """Only for a moving radar that scans. Elsewhere the ground itself can be the same in every pulse."""

    def __init__(self, radar: Radar) -> None:
        # A filter of unit gain that compresses a chirp. Dechirped echoes need none: each is one frequency.
        beat_hz = np.fft.fftfreq(radar.samples_per_pulse, 1 / radar.sample_rate_hz)
        rate = 0 if radar.dechirps else radar.chirp_rate_hz_per_s
        self._focus = phasor(beat_hz**2 / (2 * rate)) if rate else None
        self._weighted: deque[Samples] = deque(maxlen=BLOCKS)  # each block's mean, times its weight
        self._weights: deque[float] = deque(maxlen=BLOCKS)

    def add(self, mean: Samples) -> None:
        """Take in the next block's mean pulse [channel, sample]."""
        # Blocks in which the ground lies at zero Doppler have a large mean, and so get a small weight.
        self._weights.append(weight := 1 / (float(np.vdot(mean, mean).real) + 1e-30))
        self._weighted.append(mean * weight)

    def estimate(self) -> Samples | None:
        """The pattern [channel, sample], if there is one."""
        pooled, weights = added(self._weighted).astype(complex), np.array(self._weights)
        least = min(_LEAST_COHERENCE, _LEAST_SHARE * max(len(weights), 2))
        if np.vdot(pooled, pooled).real <= least * sum(self._weights):
            return None
        means = np.array(self._weighted) * (1 / weights).astype(np.float32)[:, None, None]
        values = means.reshape(len(means), -1).view(np.float32)
        products, power = (values @ values.T).astype(float), 1 / weights
        # An echo that passed through zero Doppler must not stay in the pattern, or it would come back as a mover.
        for _ in range(_ROUNDS):
            weights /= weights.sum()
            misfit = np.abs(power - 2 * products @ weights + weights @ products @ weights)
            weights = 1 / (np.maximum(misfit, np.median(misfit)) + 1e-30)
        shares, spectra = (weights / weights.sum()).astype(np.float32), scipy.fft.fft(means, overwrite_x=True)
        if self._focus is not None:  # a building hardly raises a whole block's misfit, but stands out in its cell
            cells = scipy.fft.ifft(spectra * self._focus)
            usual = np.median(cells.real, axis=0) + 1j * np.median(cells.imag, axis=0)
            misfits = np.abs(cells - usual)
            cells = np.where(misfits > _OUTLIER * np.median(misfits, axis=0), usual, cells)
            spectra = scipy.fft.fft(cells) * self._focus.conj()
        # For the same reason a frequency is left out unless the blocks agree on it.
        pattern = np.tensordot(shares, spectra, 1)
        variance = np.tensordot(np.square(shares), np.square(np.abs(spectra - pattern)), 1)
        doubt = _LEAST_COHERENCE * variance / (np.square(np.abs(pattern)) + np.float32(1e-30))
        return scipy.fft.ifft(pattern * (1 - np.square(np.minimum(doubt, 1))))


def follow_gain(samples: Samples, pattern: Samples) -> None:
    """Remove, in place, what a change of gain has left of the `pattern` in a contiguous [pulse, channel, sample].

    Fitting it in each pulse also takes any echo of that shape, so this is done only where something steady is left.
    """
    rows, shape = samples.reshape(len(samples), -1), pattern.ravel()
    left = rows @ shape.conj() / (np.vdot(shape, shape).real + np.float32(1e-30))
    slow = np.fft.fft(left)[[-1, 0, 1]]  # a step in the middle of the block leaves as much above as below
    if np.abs(slow).max() ** 2 > _LEAST_LEFT * np.vdot(left, left).real:
        scipy.linalg.blas.cgeru(-1, shape, left, a=rows.T, overwrite_a=True)


def mean_of_sound(mean: Samples, samples: NDArray, heard: Integers, spans: Integers) -> Samples:
    """A block's mean pulse, taken over only the `heard` pulses, and without the `spans` of those that were hit."""
    weights = mean_weights(len(samples))[heard]
    mean, total = mean.copy(), np.full(mean.shape[1], weights.sum())
    if len(spans):
        struck = np.concatenate([samples[heard[row], start:stop] for row, start, stop in spans.tolist()])
        _leave_out(np.ascontiguousarray(as_complex(struck[None])[0]), spans, weights, mean, total)
    return mean * (1 / np.maximum(total, np.float32(1e-3)))


@kernel("void(c8[:, ::1], i8[:, ::1], f4[::1], c8[:, ::1], f4[::1])", allocates=False)
def _leave_out(struck: Samples, spans: Integers, weights: Power, mean: Samples, total: Power) -> None:
    """`struck` is [sample, channel] of the spans, end to end."""
    at = 0
    for i in range(len(spans)):
        weight = weights[spans[i, 0]]
        for k in range(spans[i, 1], spans[i, 2]):
            for channel in range(len(mean)):
                mean[channel, k] -= weight * struck[at, channel]
            total[k] -= weight
            at += 1


def offset(mean: Samples) -> Samples | None:
    """The converters' offset [channel, 1], if one block's mean pulse shows any. Echoes must be wide in frequency."""
    bins = mean @ _near_zero(mean.shape[1])
    power = np.vecdot(bins.T, bins.T).real
    return bins[:, :1] if power[0] * _NEIGHBOURS.size > _OVER_NEIGHBOURS * np.add.reduce(power[1:]) else None


@lru_cache(maxsize=2)
def _near_zero(count: int) -> Samples:
    """[sample, bin] of the DFT: zero frequency, then its neighbours."""
    return phasor(np.outer(np.arange(count), np.r_[0, _NEIGHBOURS]) / count) / np.float32(count)
