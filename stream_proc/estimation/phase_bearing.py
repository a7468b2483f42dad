"""A mover's bearing from the phases of several channels. Unlike its amplitude, they do not fade."""

import numpy as np
from scipy import ndimage

from stream_proc.arrays import Floats, Samples
from stream_proc.dsp.sliding import power
from stream_proc.dsp.tapers import phasor

_MISMATCH = 0.001  # of an echo's power: channels that are calibrated on the ground still differ by 2 degrees
_SURE_ECHO, _SIDELOBES = 20.0, 1e-3  # a still echo counts if it passes this much of the noise, and of the brightest
_SIGMAS = np.linspace(-4, 4, 161)  # the bearings that are tried, in error bars of the prior


def phase_bearings(
    echoes: Samples, covariances: np.ndarray, turns: Floats, priors: Floats, sigmas: Floats
) -> tuple[Floats, Floats]:
    """The means and the standard deviations of some bearings, given the channels and an earlier estimate of each.

    Args:
        echoes: `[echo, channel]`, divided by the channels' gains.
        covariances: `[echo, channel, channel]`, of the noise and the clutter in them.
        turns: `[echo, channel]`, of phase for a unit of bearing.
        priors: The earlier estimates.
        sigmas: Their error bars.
    """
    steering = phasor((priors[:, None] + sigmas[:, None] * _SIGMAS)[..., None] * turns[:, None])
    weights = steering.conj() @ (inverses := np.linalg.inv(covariances))
    snrs = power(weights @ echoes[..., None])[..., 0] / np.vecdot(weights.conj(), steering).real
    # What no bearing explains shows how badly the channels are matched. The fit takes three of their real numbers.
    best, whole = snrs.max(1), np.vecdot(echoes, (inverses @ echoes[..., None])[..., 0]).real
    doubts = np.maximum(1 + _MISMATCH * best, (whole - best) / (echoes.shape[1] - 1.5))
    scores = snrs / doubts[:, None] - _SIGMAS**2 / 2
    chances = np.exp(scores - scores.max(1, keepdims=True))
    chances /= chances.sum(1, keepdims=True)
    means = chances @ _SIGMAS
    return priors + sigmas * means, sigmas * np.sqrt(chances @ _SIGMAS**2 - means**2 + (_SIGMAS[1] - _SIGMAS[0]) ** 2)


def gains_from_still_echoes(still: Samples, noise: float) -> tuple[Samples, int]:
    """Each channel's gain for an echo in the boresight, and from how many of the `still` echoes [channel, cell].

    They are taken to lie evenly about the boresight, so that their mean phase between neighbours is the channels' own.
    Each counts once, however bright it is.
    """
    profile = power(still).mean(0)
    least = max(_SURE_ECHO * noise, _SIDELOBES * profile.max())
    peaks = still[:, (profile > least) & (profile == ndimage.maximum_filter1d(profile, 3))]
    turns = np.exp(1j * np.angle(peaks[1:] * peaks[:-1].conj())).sum(1)
    sizes = np.exp(np.log(np.abs(peaks) + 1e-30).sum(1) / max(peaks.shape[1], 1))
    return sizes / sizes[0] * np.exp(1j * np.cumsum([0, *np.angle(turns)])), peaks.shape[1]
