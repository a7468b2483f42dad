"""Narrowband interference: a carrier or a data link in the band, which shows as a line in the mean spectrum.

It is fitted and subtracted in each pulse, with as few degrees of freedom as will hold it. A notch filter would
take more of the band, and give every strong echo far sidelobes in range.
"""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.conditioning.canceller import Canceller
from stream_proc.conditioning.probes import PROBES, Analyser, Spectrum, added, probe_rows
from stream_proc.conditioning.pulsed import NO_SPANS
from stream_proc.dsp.peak import fit_peak
from stream_proc.dsp.tapers import phasor
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.header import Radar
from stream_proc.radar.range_grid import RangeGrid

_BLOCKS = 8
_GROUP_BINS = 8  # the background is a running median of the means of such groups, over a sixteenth of the spectrum
_LEAST_SIGMAS = 7.0  # in the logarithm of the spectrum, whose own scatter depends on how alike the pulses are
_LEAST_RATIO = 2.0  # the ripple of a chirp's spectrum stays under 1.4
_MOST_LINES, _MOST_TERMS = 8, 48
_OVER_BACKGROUND = 6.0  # of an eigenvalue; those of clutter alone reach about 4
_LEAST_KEPT = 0.1  # of a carrier's amplitude over the ground's; one that outshines the ground is cancelled in its place
_LEAST_HEARD = 0.1  # of a pulse; less says too little of the carrier
_NARROWEST_ECHO_BINS = 64
# After dechirping, an echo is a line too. But the beam cannot cross it with less than a 13 dB change in this time.
_STEADY_DWELLS, _STEADY_RATIO = 1.5, 4.0


class Line(NamedTuple):
    """In bins of the pulse's spectrum, from zero frequency."""

    centre: float
    half_width: float
    background: float  # power in a bin, summed over the channels


class Narrowband:
    """Finds lines in the spectra of the last `blocks` blocks. With `steady_only`, those that do not come and go."""

    def __init__(self, blocks: int = _BLOCKS, steady_only: bool = False) -> None:
        self.blocks, self.steady_only = blocks, steady_only
        self._spectra: deque[Power] = deque(maxlen=blocks)

    def add(self, spectrum: Spectrum, cancelled: Power | None = None) -> None:
        """Take in that of the next block's probes, and the power of any others with strong clutter cancelled."""
        power = spectrum.power if cancelled is None else (spectrum.power + cancelled) / 2
        self._spectra.append(np.add.reduce(power) + np.float32(1e-30))

    def find(self) -> list[Line]:
        """The strongest lines."""
        power = added(self._spectra) / len(self._spectra)
        background = _background(power)
        excess = np.log(power / background)
        if excess.max() < math.log(_LEAST_RATIO):
            return []
        sigma = np.subtract(*np.quantile(excess, [0.75, 0.25])) / 1.35
        standing = excess > max(_LEAST_SIGMAS * sigma, math.log(_LEAST_RATIO))
        if self.steady_only:
            recent = np.array(self._spectra)
            standing &= (len(recent) == self.blocks) & (recent.max(0) < _STEADY_RATIO * recent.min(0))
        lines: list[Line] = []
        while standing.any() and len(lines) < _MOST_LINES:
            peak = int((excess * standing).argmax())
            above, below = (int(np.roll(standing[::way], -peak if way > 0 else peak + 1).argmin()) for way in (1, -1))
            around = (peak + np.arange(-max(above, below), max(above, below) + 1)) % len(power)
            standing[around] = False
            top = fit_peak(np.arange(-1.0, 2.0), power.take(peak + np.arange(-1, 2), mode="wrap"))
            centre = peak - len(power) // 2 + (top.position if top else 0.0)
            lines.append(Line(centre, len(around) / 2, float(background[peak])))
        return lines


def echoes_are_wide(radar: Radar) -> bool:
    """Whether every echo fills many bins of the raw samples' spectrum, so that a line there is no echo."""
    return not radar.dechirps and RangeGrid.of(radar).band >= _NARROWEST_ECHO_BINS


def in_samples(radar: Radar, block_pulses: int) -> Narrowband | None:
    """The finder for raw samples; None where a line in them could never be told from an echo."""
    if echoes_are_wide(radar):
        return Narrowband()
    dwell = Dwell.of(radar)
    blocks = max(math.ceil(_STEADY_DWELLS * dwell.pulses / block_pulses) + 1, 3)
    return Narrowband(blocks, steady_only=True) if dwell.swept else None


class SweptCarriers(Narrowband):
    """A dechirping receiver hears a carrier as a short chirp. Deskewing makes that a spike, at its own frequency."""

    def __init__(self, radar: Radar) -> None:
        super().__init__()
        self._chirp_bins = math.ceil(radar.baseband.sample_rate_hz / RangeGrid.of(radar).step_hz)
        self._spectrum_of = Analyser(RangeGrid.of(radar).band)

    def remove(self, spectra: Samples, received: np.ndarray) -> bool:
        """From compressed spectra [pulse, channel, frequency], in place. Whether there were any."""
        if received.sum() < PROBES:
            self._spectra.clear()
            return False
        self.add(self._spectrum_of(scipy.fft.ifft(spectra[probe_rows(np.flatnonzero(received))]).swapaxes(1, 2)))
        lines = self.find()
        if not lines:
            return False
        rows = spectra.reshape(-1, spectra.shape[2])
        for line in lines:
            # The spike has skirts as long as the chirp was, whose shape the receiver's filter sets. Whatever
            # follows the spike from pulse to pulse belongs to them.
            peak = round(line.centre) % rows.shape[1]
            spike, skirts = rows[:, peak].copy(), rows[:, max(peak - self._chirp_bins, 0) : peak + self._chirp_bins + 1]
            skirts -= np.outer(spike, spike.conj() @ skirts / (np.vdot(spike, spike).real + np.float32(1e-30)))
        profiles = scipy.fft.ifft(spectra)
        subtract(profiles, lines)  # what a wandering carrier leaves
        spectra[:] = scipy.fft.fft(profiles, overwrite_x=True)
        return True


def in_spectra(radar: Radar) -> SweptCarriers | None:
    return SweptCarriers(radar) if radar.dechirps and RangeGrid.of(radar).band >= _NARROWEST_ECHO_BINS else None


def subtract(
    samples: Samples, lines: list[Line], canceller: Canceller | None = None, blanked: Integers = NO_SPANS
) -> None:
    """Remove the lines from a contiguous [pulse, channel, sample], in place, allowing for any `blanked` spans."""
    _, channels, count = samples.shape
    rows = samples.reshape(-1, count)
    for line in lines:
        basis, adjoint = _basis(line, count)
        weights = rows @ adjoint
        if len(blanked):
            _bridge(weights.reshape(len(samples), channels, -1), _running_weights(line, count), blanked)
        # What follows the carrier's own weight from pulse to pulse is part of its shape, however weak.
        carrier = weights[:, 0]
        around = weights[: -2 * channels], weights[channels:-channels], weights[2 * channels :]
        clear = canceller(*around) if canceller else weights
        if canceller and _carrier_over_ground(clear) < _LEAST_KEPT * _carrier_over_ground(weights):
            clear = weights
        follows = clear[:, 0].conj() @ clear / (np.vdot(clear[:, 0], clear[:, 0]).real + np.float32(1e-30))
        rest = (weights - np.outer(carrier, follows))[:, 1:]
        powers, shapes = np.linalg.eigh(rest.T @ rest.conj() / len(rows))
        shapes = shapes[:, powers > _OVER_BACKGROUND * line.background / channels]
        used, amounts = (
            np.vstack([follows @ basis, shapes.T @ basis[1:]]),
            np.column_stack([carrier, rest @ shapes.conj()]),
        )
        # BLAS can subtract a product in place, which spares a pass over the block. It thinks in columns.
        scipy.linalg.blas.cgemm(-1, used.T, amounts.T, beta=1, c=rows.T, overwrite_c=True)


def _bridge(weights: Samples, running: Samples, blanked: Integers) -> None:
    """Add to `weights` [pulse, channel, term] what the carrier would have given in the `blanked` spans."""
    missing, (rows, starts, stops) = np.zeros_like(weights[:, 0]), blanked.T
    np.add.at(missing, rows, running[stops] - running[starts])
    weights += weights[..., :1] * (missing / np.maximum(1 - missing[:, :1].real, _LEAST_HEARD))[:, None]


@lru_cache(maxsize=_MOST_LINES)
def _running_weights(line: Line, count: int) -> Samples:
    """[sample, term]: the weights of a steady carrier that ends before each sample."""
    basis, adjoint = _basis(line, count)
    return np.cumsum(np.vstack([0 * adjoint[0], basis[0][:, None] * adjoint]), axis=0)


def _carrier_over_ground(weights: Samples) -> float:
    """The last of [row, term] holds the least of the carrier."""
    return float(np.linalg.norm(weights[:, 0]) / (np.linalg.norm(weights[:, -1]) + 1e-30))


@lru_cache(maxsize=_MOST_LINES)
def _basis(line: Line, count: int) -> tuple[Samples, Samples]:
    """[term, sample], and its adjoint. A carrier times polynomials spans all that lies in the line's band."""
    terms = min(math.ceil(math.pi * line.half_width), _MOST_TERMS, count // 4)
    basis = phasor(line.centre * np.arange(count) / count) * _polynomials(count, terms).T
    return basis, basis.conj().T


@lru_cache(maxsize=16)
def _polynomials(count: int, terms: int) -> Power:
    """Orthonormal columns."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), terms - 1))[0].astype(np.float32)


def _background(power: Power) -> Power:
    starts, sizes, nearby = _groups(power.size)
    ranked = (np.add.reduceat(power, starts) / sizes)[nearby]
    ranked.sort()
    median, middle = ranked[:, nearby.shape[1] // 2], nearby.shape[1] // 2
    # The highest of three, or the steep edge of the band would stand out of its own group.
    return np.maximum.reduce(median[nearby[:, middle - 1 : middle + 2].T]).repeat(_GROUP_BINS)[: power.size]


@lru_cache(maxsize=2)
def _groups(bins: int) -> tuple[Integers, Power, Integers]:
    """The first bin and the size of each group, and the groups around each: [group, neighbour]."""
    starts = np.arange(0, bins, _GROUP_BINS)
    reach = max(len(starts) // 16, 8) // 2
    nearby = (np.arange(len(starts))[:, None] + np.arange(-reach, reach + 1)) % len(starts)
    return starts, np.diff(starts, append=bins).astype(np.float32), nearby
