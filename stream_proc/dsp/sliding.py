"""A window as long as the dwell, shaped like the beam, slides over a chip.

Positions along the crossing are in beamwidths that the boresight has turned, so that a scan which slows
or turns back is weighted rightly. With that window the output is the likelihood of each position, and
its peak is the best estimate that there is.
"""

import math
from functools import cache

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.jit import cis, kernel
from stream_proc.dsp.tapers import phasor

_OUTLIER = 6.0  # times the noise
_LOST = _OUTLIER / math.expm1(_OUTLIER)  # of the mean, by cutting off the tail there


def power(samples: Samples) -> Power:
    magnitude = np.abs(samples)
    return magnitude * magnitude


def median(values: Power) -> float:
    """NumPy's takes five times as long over a hundred values."""
    ordered = np.sort(values)
    return (ordered[len(values) // 2].item() + ordered[(len(values) - 1) // 2].item()) / 2


@kernel("f4[:, ::1](f8[::1], f8[::1], f4[::1], f8, f4[::1])")
def beam_windows(turned: Floats, positions: Floats, pattern: Power, per_beamwidth: float, received: Power) -> Power:
    """Unit-energy weights [position, step]: the `pattern`, tabulated about its middle, times `received` [step]."""
    windows, last = np.empty((len(positions), len(turned)), np.float32), len(pattern) - 1
    for i, position in enumerate(positions):
        window, energy = windows[i], np.float32(1e-12)
        for k in range(len(window)):
            place = np.float32(min(max(last / 2 + (turned[k] - position) * per_beamwidth, 0), last - 1))
            below, above = pattern[np.uint32(place)], pattern[np.uint32(place + np.float32(1))]
            window[k] = (below + (place - np.floor(place)) * (above - below)) * received[k]
            energy += window[k] * window[k]
        for k in range(len(window)):
            window[k] /= np.sqrt(energy)
    return windows


def noise_power(powers: Power) -> float:
    """The mean of noise powers among which some are echoes."""
    values = powers.flatten()
    values.partition(len(values) // 2)
    return _noise_power(values)


@kernel("f8(f4[::1])", allocates=False)
def _noise_power(values: Power) -> float:
    """The median is in the middle of the `values`."""
    limit, total, kept = _OUTLIER * values[len(values) // 2] / math.log(2), 0.0, 0
    for value in values:
        if value <= limit:
            total, kept = total + value, kept + 1
    return max(total / kept / (1 - _LOST), 1e-30)


@kernel("c8[:, ::1](f8[::1], f8, f8, f8[::1])")
def dechirpers(time_s: Floats, middle_s: float, doppler_hz: float, chirps_hz_s: Floats) -> Samples:
    """[chirp, step]: mixers that take out a Doppler, and each of some chirps about `middle_s`."""
    mixers = np.empty((len(chirps_hz_s), len(time_s)), np.complex64)
    for i, chirp_hz_s in enumerate(chirps_hz_s):
        for k, at_s in enumerate(time_s):
            mixers[i, k] = cis(np.float32(-doppler_hz * at_s - chirp_hz_s * (at_s - middle_s) ** 2 / 2))
    return mixers


def follow(samples: Samples, places: Floats, offsets: Floats) -> Samples:
    """Interpolate [step, cell] at `places` [track, step] plus each of `offsets`, giving [track, step, offset]."""
    return along_tracks(range_spectra(samples), places) @ interpolator(samples.shape[1], offsets.tobytes())


def range_spectra(samples: Samples) -> Samples:
    """Of [step, cell]. A sum along a track is cheaper here, before `interpolator` has spread it over many offsets."""
    return samples @ _dft(samples.shape[1])


@kernel("c8[:, :, ::1](c8[:, ::1], f8[:, :])")
def along_tracks(spectra: Samples, places: Floats) -> Samples:
    """[track, step, frequency]: `range_spectra`, with each of `places` [track, step] moved to cell 0."""
    (tracks, steps), cells = places.shape, spectra.shape[1]
    out, frequencies = np.empty((tracks, steps, cells), np.complex64), np.empty(cells, np.float32)
    for k in range(cells):
        frequencies[k] = k / cells - (2 * k >= cells)
    for track in range(tracks):
        for step in range(steps):
            place, source, target = np.float32(places[track, step]), spectra[step], out[track, step]
            for k in range(cells):
                target[k] = source[k] * cis(place * frequencies[k])
    return out


@cache
def interpolator(cells: int, offsets: bytes) -> Samples:
    """[frequency, offset]: from `along_tracks` to the samples at some offsets, given as the bytes of an array."""
    return phasor(np.fft.fftfreq(cells)[:, None] * np.frombuffer(offsets)) / np.float32(cells)


@cache
def _dft(cells: int) -> Samples:
    return phasor(-np.arange(cells)[:, None] * np.fft.fftfreq(cells))
