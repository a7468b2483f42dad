"""Doppler ambiguity: speeds one blind speed apart have the same Doppler, and differ only in their range walk."""

import math

import numpy as np

from stream_proc.arrays import Flags, Floats, Samples
from stream_proc.dsp.jit import kernel, power_of, routine
from stream_proc.dsp.sliding import interpolate

# The prior: each blind speed further from rest is this much less likely, in log-likelihood (a factor of 7).
_PREFERENCE = 2.0
UNRESOLVED = 0.1  # blind speeds: the RMS error if the next alias is right once in a hundred
_RULED_OUT = 4.6  # log-likelihood under the best: one chance in a hundred
REACH_CELLS = 6  # to either side of a scatterer, for `sharpness`
_POINT_SAMPLES = 5.0  # the sum of a point's squared powers in that image, over its peak's


@kernel("f8[::1](f8, f8, f8)")
def aliases_mps(speed_mps: float, blind_speed_mps: float, fastest_mps: float) -> Floats:
    """The speeds that share this one's Doppler, up to `fastest_mps` either way. The slowest is always among them."""
    slowest, limit = speed_mps / blind_speed_mps - round(speed_mps / blind_speed_mps), fastest_mps / blind_speed_mps
    first = min(math.ceil(-limit - slowest), 0)
    speeds_mps = np.empty(max(math.floor(limit - slowest), 0) + 1 - first)
    for i in range(len(speeds_mps)):
        speeds_mps[i] = (slowest + first + i) * blind_speed_mps
    return speeds_mps


@routine
def walking(places: Floats, time_s: Floats, offset: float, cells_s: float) -> Floats:
    """A track [step] that passes `offset` from another at time zero, and walks faster by so many cells a second."""
    track = np.empty_like(time_s)
    for k in range(len(track)):
        track[k] = places[k] + offset + cells_s * time_s[k]
    return track


@routine
def sharpness(image: Samples) -> float:
    """The power of a point that is as sharp as an `image` [tone, cell], whose tones are half a bin apart.

    A wrong walk smears every scatterer in range and in Doppler, which lowers the sum of the squared powers. The peak
    alone would favour a walk that runs from one scatterer into the next.
    """
    total = 0.0
    for i in range(len(image)):
        for half_cells in range(4, 2 * image.shape[1] - 5):
            total += np.float64(power_of(interpolate(image[i], half_cells / 2))) ** 2
    return math.sqrt(total / _POINT_SAMPLES)


@kernel("Tuple((i8, b1[::1], f8))(f8[::1], f8[::1], f8, f8)")
def choose(speeds_mps: Floats, snrs: Floats, blind_speed_mps: float, misfit: float) -> tuple[int, Flags, float]:
    """The likeliest alias, those that are not ruled out, and the RMS error that a wrong choice adds, if it is in doubt.

    Args:
        speeds_mps: From `aliases_mps`.
        snrs: The echo's linear SNR when it is summed along the walk of each.
        blind_speed_mps: Their spacing.
        misfit: The share of the echo that a wrong walk may gain, since no real target is a steady point.
    """
    doubt, scores, plausible, best = 1.0, np.empty_like(snrs), np.empty(len(snrs), np.bool_), 0
    for snr in snrs:
        doubt = max(doubt, 1 + misfit * snr)
    for i in range(len(snrs)):
        scores[i] = snrs[i] / doubt - _PREFERENCE * abs(speeds_mps[i]) / blind_speed_mps
        best = i if scores[i] > scores[best] else best
    total = squares = 0.0
    for i in range(len(snrs)):
        odds, plausible[i] = math.exp(scores[i] - scores[best]), scores[i] > scores[best] - _RULED_OUT
        total, squares = total + odds, squares + odds * (speeds_mps[i] - speeds_mps[best]) ** 2
    sigma_mps = math.sqrt(squares / total)
    return best, plausible, sigma_mps if sigma_mps > UNRESOLVED * blind_speed_mps else 0.0
