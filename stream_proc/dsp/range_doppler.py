"""Peaks in the range-Doppler map of one CPI, for any number of channels whose gains need not be known."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.special import gammainccinv, gammaincinv

from stream_proc.arrays import Flags, Floats, Integers, Power, Samples
from stream_proc.dsp.multichannel.adaptive import robust_covariance
from stream_proc.dsp.sliding import power

PADDING = 2  # bins of the map to a Doppler resolution

_BLOCK_CELLS = 32  # whose median is the noise
_POOLED_BINS = 8 * PADDING + 1  # the median of so many blocks is good to about a tenth
_OWN_SIDELOBES = 1e-3  # of an echo: so much of its block's median may be its own range sidelobes
_TRAINING_CELLS = 256
_CELLS_A_CHANNEL = 4  # with fewer, the covariance costs more than 1.3 dB (Reed, Mallett and Brennan)
# Of a still echo, in each other bin. Phase jitter of 7 degrees spreads this much over a CPI of 16 pulses.
_MOST_SKIRT = 1e-3


class MapPeak(NamedTuple):
    bin: int
    cell: int
    snr: float
    weights: Samples  # [channel]: the beam in which it is strongest is `samples @ weights`
    channels: Samples  # [channel, cell]: its bin
    floor: Power  # [cell]: how far the skirts of still echoes lift the noise


def remove_still(samples: Samples, cpi: slice, taper: Power) -> Samples:
    """Take the tapered mean of the rows `cpi` out of all of `[pulse, channel, cell]`, in place.

    Missing pulses stay zero. Gives the mean as the map would show it, `[channel, cell]`.
    """
    total = np.einsum("p,pck->ck", taper, samples[cpi])
    np.subtract(samples, total / taper.sum(), out=samples, where=samples.any(axis=(1, 2), keepdims=True))
    return total


def find_peaks(
    samples: Samples, taper: Power, still: Samples, threshold: float, clear: Flags, searched: Flags
) -> list[MapPeak]:
    """Local maxima that pass either of two tests, strongest first.

    One is of the channels' mean power. The other is of their power after whitening with the covariance of the
    bin's range cells, which cancels clutter and interference from any direction and needs no steering vector.

    Args:
        samples: `[pulse, channel, cell]`, after `remove_still`.
        taper: `[pulse]`.
        still: What `remove_still` gave.
        threshold: The least SNR of one channel, linear.
        clear: `[bin]`, in FFT order: true outside the clutter band, where the first test applies.
        searched: `[bin]`: true where the second does.
    """
    spectra = fft.fft(samples * taper[:, None, None], len(clear), axis=0, overwrite_x=True)
    _, channels, cells = spectra.shape
    mean = power(spectra).mean(1)
    # The skirt of a strong still echo fills its range cell. A walker's limbs do too, but are no reason to miss it.
    skirt = np.minimum(np.median(mean, axis=0) / math.log(2), _MOST_SKIRT * power(still).mean(0))
    noise = _background(mean, channels)
    excess = np.maximum(skirt / noise, 1)
    snr, passed = mean / noise * clear[:, None], (mean > threshold * noise * excess) & clear[:, None]
    white = None
    if channels > 1 and cells >= _CELLS_A_CHANNEL * channels:
        white = _whitened(spectra)
        distance = np.abs((spectra.conj() * white).sum(1))
        distance *= channels / _background(distance, channels) * searched[:, None]
        # A covariance from n cells lengthens the tail; this allows for it to first order.
        least = gammainccinv(channels, math.exp(-threshold))
        least *= 1 + least / (2 * min(cells, _TRAINING_CELLS))
        passed |= distance > least + channels * threshold * (excess - 1)
        adaptive, snr = distance - channels > snr, np.maximum(snr, distance - channels)
    passed &= snr >= ndimage.maximum_filter(snr, 3, mode=("wrap", "nearest"))
    peaks = []
    for bin_, cell in np.argwhere(passed).tolist():
        beam = (white if white is not None and adaptive[bin_, cell] else spectra)[bin_, :, cell]
        weights = (beam / np.linalg.norm(beam)).conj()
        peaks.append(MapPeak(bin_, cell, float(snr[bin_, cell]), weights, spectra[bin_], excess[bin_]))
    return sorted(peaks, key=lambda peak: -peak.snr)


def _blocks(cells: int, width: int) -> tuple[Integers, Integers]:
    """The cells of each block, `[block, width]`, and the block of each cell. The last is moved back to be whole."""
    width = min(width, cells)
    starts = np.minimum(np.arange(0, cells, width), cells - width)
    return starts[:, None] + np.arange(width), np.arange(cells) // width


def _background(values: Power | Floats, channels: int) -> Power:
    """The mean of what surrounds each of `[bin, cell]`, by medians: of its block, or of nearby bins' if greater."""
    members, block_of = _blocks(values.shape[1], _BLOCK_CELLS)
    medians = np.median(values[:, members], axis=-1) * (channels / gammaincinv(channels, 0.5))
    pooled = ndimage.median_filter(medians, (_POOLED_BINS, 1), mode="wrap")
    own = medians[:, block_of] - _OWN_SIDELOBES * values
    return np.maximum(own, np.maximum(pooled, 1e-30)[:, block_of]).astype(np.float32)


def _whitened(spectra: Samples) -> Samples:
    """C^-1 x for each x of `[bin, channel, cell]`."""
    white = np.empty_like(spectra)
    for members in _blocks(spectra.shape[2], _TRAINING_CELLS)[0]:
        block = np.ascontiguousarray(spectra[..., members])
        white[..., members] = np.linalg.solve(robust_covariance(block), block)
    return white
