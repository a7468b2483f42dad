"""Pulsed interference: the pulses of another radar, which fall now here and now there in the receive window.

An echo, however strong, is at the same samples of the next pulse too. So a gate is judged against its own power
in the block's other pulses, and never against the other gates.
"""

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Flags, Integers, Power, Samples
from stream_proc.conditioning.canceller import TRIPLE
from stream_proc.conditioning.prediction import Triples
from stream_proc.conditioning.survey import GATE_SAMPLES
from stream_proc.dsp.jit import kernel

Hits = NDArray[np.bool_]

_SUSPECT = 3.0  # times the gate's mean, which a hit passes unless a quarter of the pulses have one there
_USUAL_GATES = 32  # their median is a pulse's usual power
_OVER_USUAL = 4.0  # times the gate's upper quartile; noise passes this less than once in 1e12 gates
_OVER_SPREAD = 12.0  # interquartile ranges above it, which a Rayleigh-fading echo passes once in 2e6 pulses
_SUDDEN = 3.0  # times the power a moment away; the beam cannot raise an echo by more than 1.6 in that time
_FITTED_SAMPLES = 512
NO_SPANS = np.empty((0, 3), np.int64)
MOMENT_DWELLS = 1 / 32


@kernel("i8(f4[:, ::1], b1[::1])")
def _mark_suspects(power: Power, suspect: Flags) -> int:
    """Mark and count the gates of [pulse, gate] in which some pulse stands out."""
    highest, total, count = np.zeros(len(suspect), np.float32), np.zeros(len(suspect), np.float32), 0
    for row in power:
        for gate in range(len(suspect)):
            highest[gate], total[gate] = max(highest[gate], row[gate]), total[gate] + row[gate]
    for gate in range(len(suspect)):
        suspect[gate] = highest[gate] * len(power) > _SUSPECT * total[gate]
        count += suspect[gate]
    return count


def find_hits(power: Power, moment: int, cancelled: bool = False) -> Hits | None:
    """Which of [pulse, gate] are hit, with the gates next to them; None if none is.

    `moment` is in pulses. Once the clutter is `cancelled`, a hit also shows, more weakly, in the pulses beside it.
    """
    suspected = np.empty(gate_count := power.shape[1], bool)
    if not _mark_suspects(power, suspected):
        return None
    live = np.count_nonzero(power, axis=0) > 0.9 * len(power)  # not blanked, nor empty as in a noiseless simulation
    suspect, some = np.flatnonzero(suspected & live), np.flatnonzero(live)
    if not len(suspect):
        return None
    usual = np.sort(power[:, some[:: len(some) // _USUAL_GATES + 1]], axis=1)
    level = power[:, suspect] / np.maximum(usual[:, [usual.shape[1] // 2]], 1e-30)  # so that a gain step is no hit
    low, high = np.sort(level, axis=0)[[len(level) // 4, -(len(level) // 4) - 1]]
    rows, gates = np.nonzero(level > np.maximum(_OVER_USUAL * high, high + _OVER_SPREAD * (high - low)))
    before, after = np.abs(rows - moment) % len(level), np.minimum(rows + moment, len(level) - 1)
    sudden = level[rows, gates] > _SUDDEN * np.minimum(level[before, gates], level[after, gates])
    if cancelled:
        beside = power[np.clip(rows + np.array([[-1], [1]]), 0, len(level) - 1), suspect[gates]]
        sudden &= power[rows, suspect[gates]] > beside.max(axis=0)
        # The edge of a strong echo jumps from sample to sample as it walks, but only ever in one gate.
        places = rows * (gate_count + 1) + suspect[gates]
        sudden &= np.isin(places + 1, places[sudden]) | np.isin(places - 1, places[sudden])
    if not sudden.any():
        return None
    hits = np.zeros(power.shape, bool)
    hits[rows[sudden, None], np.clip(suspect[gates[sudden], None] + [-1, 0, 1], 0, gate_count - 1)] = True
    return hits


@kernel("f4[:, ::1](f4[:, ::1], b1[:, ::1])")
def without(power: Power, hits: Hits) -> Power:
    """The power [pulse, gate] with each hit's taken from the pulse before, so that it is not seen as a gain step."""
    for pulse in range(len(power)):
        row, before, hit = power[pulse], power[abs(pulse - 1)], hits[pulse]
        for gate in range(len(row)):
            row[gate] = before[gate] if hit[gate] else row[gate]
    return power


def spans_of(hits: Hits, samples: int) -> Integers:
    """Rows of a pulse, a first sample and a stop: each run of hit gates in [pulse, gate], in order."""
    pulses, edges = np.divmod(np.flatnonzero(np.diff(hits, prepend=False, append=False)), hits.shape[1] + 1)
    edges = np.where(edges < hits.shape[1], edges * GATE_SAMPLES, samples)
    return np.column_stack([pulses[::2], edges[::2], edges[1::2]])


@kernel("void(c8[:, :, ::1], i8[:, ::1], c8[:, ::1])", allocates=False)
def _fill(samples: Samples, spans: Integers, taps: Samples) -> None:
    """Replace each span by what its pulse's `taps` predict."""
    for i in range(len(spans)):
        pulse, last = spans[i, 0], len(samples) - 1
        earlier, later = samples[abs(pulse - 1)], samples[last - abs(last - pulse - 1)]
        before, after = -taps[pulse, 0], -taps[pulse, 2]
        for channel in range(samples.shape[1]):
            for k in range(spans[i, 1], spans[i, 2]):
                samples[pulse, channel, k] = before * earlier[channel, k] + after * later[channel, k]


def blank(samples: Samples, spans: Integers) -> None:
    """Zero some `spans_of` [pulse, channel, sample]."""
    _fill(samples, spans, np.zeros((len(samples), 3), np.complex64))


def interpolate(samples: Samples, hits: Hits, spans: Integers) -> None:
    """Fill the hit gates of [pulse, channel, sample], which hold zeros, with clutter predicted from the next pulses.

    A hole in strong clutter is itself a pulse of interference, as strong as the clutter. Each pulse has its own taps,
    fitted to its other gates, since its gain and phase are not yet repaired.
    """
    last, stride = len(samples) - 1, samples.shape[2] // _FITTED_SAMPLES + 1
    rows = np.flatnonzero((share := hits.mean(axis=1)) * (share <= 0.5))
    gates = np.minimum(np.arange(0, samples.shape[2], stride) // GATE_SAMPLES, hits.shape[1] - 1)
    taps = np.zeros((len(samples), 3), np.complex64)
    if len(rows):
        triples = samples[last - np.abs(last - np.abs(rows[:, None] + TRIPLE)), :, ::stride]
        triples *= ~hits[rows][:, None, None, gates]
        taps[rows] = Triples(triples.reshape(len(rows), 3, -1)).fit(np.arange(len(rows)), len(rows))[0]
    _fill(samples, spans, taps)
