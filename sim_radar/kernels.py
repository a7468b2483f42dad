"""What the compiled loops share: how they are compiled, a phasor that vectorises, and noise that starts anywhere."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.kernel_cache import cached

_RUN = 32  # samples


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result where there is a writable folder for it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "nnan", "ninf"}}
    options["no_cfunc_wrapper"] = True  # nothing calls it from C, and that spares some compiling
    return cached(numba.njit(**options)(function))


@numba.njit(inline="always")
def phasor(turns: float) -> tuple[np.float32, np.float32]:
    """The cosine and sine of 2 pi `turns`, within 1e-6, by Taylor series of the half angle: libm does not vectorise."""
    f = np.float32
    x = f(turns - np.rint(turns)) * f(np.pi)
    y = x * x
    sine = x * (f(1) + y * (f(-1 / 6) + y * (f(1 / 120) + y * (f(-1 / 5040) + y * (f(1 / 362880) - y * f(2.47e-8))))))
    cosine = f(1) + y * (f(-1 / 2) + y * (f(1 / 24) + y * (f(-1 / 720) + y * (f(1 / 40320) - y * f(2.705e-7)))))
    return cosine * cosine - sine * sine, f(2) * sine * cosine


@kernel
def aperture_gain(u: Floats, uniform: bool) -> Floats:
    """`Pattern.gain` within 1e-6, where `u` is the aperture in wavelengths times the sine of the offset."""
    gain, apart, scale = np.empty(len(u)), 0.0 if uniform else 0.5, 0.5 if uniform else np.pi / 4
    for k in range(len(u)):
        gain[k] = (scale * (_sinc(u[k] - apart) + _sinc(u[k] + apart))) ** 2
    return gain


@numba.njit(inline="always")
def _sinc(x: float) -> np.floating:
    x = max(abs(x), 1e-9)
    return phasor(x / 2)[1] / (np.pi * x)


def add_chirps(
    out: Samples,
    amplitude: ArrayLike,
    constant: ArrayLike,
    linear: ArrayLike,
    quadratic: float,
    centre: ArrayLike,
    half: ArrayLike,
) -> None:
    """Add bursts to `out` [pulse, channel, sample]. The other arrays broadcast to [pulse, channel, burst].

    With t in samples from the middle one, a burst's phase in turns is `constant + linear t + quadratic t^2`, and it
    lasts `half` samples to either side of t = `centre`.
    """
    shape = np.broadcast_shapes((*out.shape[:2], 1), *map(np.shape, (amplitude, constant, linear, centre, half)))
    size = np.array(np.broadcast_to(amplitude, shape), np.complex64, order="C")
    constant, linear, centre, half = (
        np.array(np.broadcast_to(part, shape), float, order="C") for part in (constant, linear, centre, half)
    )
    _add_chirps(out.view(np.float32), size, constant, linear, float(quadratic), centre, half)


@kernel
def _add_chirps(
    out: Power, amplitude: Samples, constant: Floats, linear: Floats, quadratic: float, centre: Floats, half: Floats
) -> None:
    """All bursts share the quadratic phase, so each is summed as a tone: one short run, turned again and again."""
    pulses, channels, bursts = amplitude.shape
    samples = out.shape[2] // 2
    middle = samples / 2
    chirp, tones = np.empty((2, samples), np.float32), np.zeros((2, samples), np.float32)
    run, turns = np.empty((2, _RUN), np.float32), np.empty((2, samples // _RUN + 1), np.float32)
    for k in range(samples):
        chirp[0, k], chirp[1, k] = phasor(quadratic * (k - middle) ** 2)
    for n, c in np.ndindex(pulses, channels):
        low, high = samples, 0
        for b in range(bursts):
            size, slope = amplitude[n, c, b], linear[n, c, b]
            first = max(math.ceil(middle + centre[n, c, b] - half[n, c, b]), 0)
            stop = min(math.floor(middle + centre[n, c, b] + half[n, c, b]) + 1, samples)
            if size == 0 or stop <= first:
                continue
            low, high, runs = min(low, first), max(high, stop), (stop - first - 1) // _RUN + 1
            start = constant[n, c, b] + slope * (first - middle)
            for k in range(_RUN):
                cosine, sine = phasor(start + slope * k)
                run[0, k], run[1, k] = size.real * cosine - size.imag * sine, size.real * sine + size.imag * cosine
            for j in range(runs):
                turns[0, j], turns[1, j] = phasor(slope * (_RUN * j))
            for j in range(runs):
                at, cosine, sine = np.uint32(first + _RUN * j), turns[0, j], turns[1, j]
                for k in range(np.uint32(min(_RUN, stop - first - _RUN * j))):
                    tones[0, at + k] += run[0, k] * cosine - run[1, k] * sine
                    tones[1, at + k] += run[0, k] * sine + run[1, k] * cosine
        row = out[n, c]
        for k in range(np.uint32(low), np.uint32(high)):
            row[2 * k] += tones[0, k] * chirp[0, k] - tones[1, k] * chirp[1, k]
            row[2 * k + 1] += tones[0, k] * chirp[1, k] + tones[1, k] * chirp[0, k]
        tones[:, low:high] = 0


class Draw(IntEnum):
    """Each use of chance has its own sequence, so that adding to a scenario leaves the rest as it was."""

    NOISE, MISMATCH, TARGETS, POPULATIONS, ROADS, FLUCTUATION, MAP, SPECKLE, WIND = range(9)
    FIXES, JUMPS, EMITTERS, LEAKAGE, GAIN, JITTER, TURBULENCE, ZEROED = range(9, 17)
    TRAFFIC = 17


def generator(seed: int, draw: Draw, *index: int) -> np.random.Generator:
    """The random numbers for one use, and one member of it."""
    return np.random.default_rng([seed, int(draw), *(part % 2**64 for part in index)])


def key_of(seed: int, draw: Draw, *index: int) -> np.uint64:
    """Likewise, the key of a sequence that can be read from any place."""
    return generator(seed, draw, *index).integers(2**64, dtype=np.uint64)


@numba.njit(inline="always")
def scramble(key: np.uint64, counter: int) -> np.uint64:
    """Number `counter` of a SplitMix64 sequence (Steele, Lea and Flood, 2014)."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(key: np.uint64, counters: ArrayLike) -> Floats:
    """Those members of the endless sequence that `key` names: uniform between 0 and 1, in the shape of `counters`."""
    return _uniform(key, np.array(counters, np.int64).ravel()).reshape(np.shape(counters))


def normal(key: np.uint64, counters: ArrayLike) -> Floats:
    """Likewise, but Gaussian with unit variance."""
    return ndtri(uniform(key, counters))


@kernel
def _uniform(key: np.uint64, counters: Integers) -> Floats:
    return np.array([((scramble(key, counter) >> np.uint64(12)) + 0.5) / 2.0**52 for counter in counters])


def switched(key: np.uint64, intervals: Floats) -> Integers:
    """How many steps have come by these times, if one comes at random in the middle half of each interval."""
    whole = np.floor(intervals).astype(np.int64)
    return whole + (intervals - whole >= 0.25 + uniform(key, whole) / 2)


class Wander:
    """A smooth, nearly Gaussian process of unit power, whose correlation is exp(-(lag / correlation_s)^2)."""

    _TONES = 24

    def __init__(self, random: np.random.Generator, correlation_s: float) -> None:
        self._frequency_hz = random.normal(0, 1 / (np.sqrt(2) * np.pi * correlation_s), self._TONES)
        self._turns = random.random(self._TONES)

    def __call__(self, time_s: Floats) -> NDArray[np.complex128]:
        """Its complex value at each time."""
        tones = np.exp(2j * np.pi * (time_s[:, None] * self._frequency_hz + self._turns))
        return tones.sum(axis=1) / np.sqrt(self._TONES)


# Equally likely values of I or Q for a complex Gaussian of unit power, out to 4.3 standard deviations.
QUANTILES: Power = (ndtri((np.arange(1 << 16) + 0.5) / (1 << 16)) / np.sqrt(2)).astype(np.float32)


@numba.njit(inline="always")
def gaussian(key: np.uint64, counter: int, quantiles: Power) -> tuple[np.float32, np.float32]:
    """I and Q of sample number `counter` of the noise that `key` names."""
    bits = scramble(key, counter)
    return quantiles[bits >> np.uint64(48)], quantiles[bits & np.uint64(0xFFFF)]


def add_noise(samples: Samples, key: np.uint64, first: int, rms: float) -> None:
    """Add white noise, from sample number `first` of the endless sequence that `key` names."""
    _add_noise(samples.reshape(-1).view(np.float32), key, first, QUANTILES if rms == 1 else QUANTILES * np.float32(rms))


@kernel
def _add_noise(parts: Power, key: np.uint64, first: int, quantiles: Power) -> None:
    for k in range(len(parts) // 2):
        real, imaginary = gaussian(key, first + k, quantiles)
        parts[2 * k] += real
        parts[2 * k + 1] += imaginary


def digitise(samples: Samples | Power, gain: float) -> NDArray[np.int16]:
    """Rounded, and clipped at full scale. Complex samples get I and Q on a new last axis."""
    out = np.empty(samples.shape + (2,) * np.iscomplexobj(samples), np.int16)
    _digitise(out.reshape(-1), samples.reshape(-1).view(np.float32), np.float32(gain))
    out.flags.writeable = False  # which spares a sender its copy
    return out


@kernel
def _digitise(out: NDArray[np.int16], parts: Power, gain: np.float32) -> None:
    for k in range(len(parts)):
        out[k] = np.int32(min(max(np.rint(parts[k] * gain), np.float32(-32768)), np.float32(32767)))
