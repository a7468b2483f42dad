"""The repairs that come before range compression, in the reverse of the order in which a receiver adds the faults."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Integers, Power, Samples
from stream_proc.conditioning import iq, leakage, narrowband, pulsed
from stream_proc.conditioning.canceller import TRIPLE, Canceller
from stream_proc.conditioning.probes import PROBES, Analyser, Spectrum, probe_rows
from stream_proc.conditioning.survey import Survey, by_channel, survey
from stream_proc.dsp.jit import kernel
from stream_proc.dsp.ranks import median
from stream_proc.messages import Repairs
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.header import Radar
from stream_proc.settings.conditioning import RepairSettings

_JUDGED_EVERY = 4  # blocks; leakage, imbalance, carriers and the clutter's strength change slowly
_LOUDER = 1.25  # times the last block's power


class _Examined(NamedTuple):
    survey: Survey
    heard: Integers  # the pulses that can be judged
    hits: pulsed.Hits | None = None  # in those pulses
    spans: Integers = pulsed.NO_SPANS  # of the hits
    offset: Samples | None = None
    canceller: Canceller | None = None


class RawRepairs:
    def __init__(self, stored: Radar, settings: RepairSettings, block_pulses: int) -> None:
        self._stored, self._settings, self._block_pulses = stored, settings, block_pulses
        self._previewed_until, self._spectrum_of = 0, Analyser(stored.baseband.samples_per_pulse)
        self._forget()
        # A line that could be an echo must prove steady before it is removed, so a segment's start waits for that.
        self.preview_blocks = self._narrowband.blocks if self._narrowband and self._narrowband.steady_only else 0

    def _forget(self) -> None:
        stored, settings, block_pulses = self._stored, self._settings, self._block_pulses
        radar, dwell = stored.baseband, Dwell.of(stored)
        self._moment = max(round(pulsed.MOMENT_DWELLS * dwell.pulses), 1)
        clutter_hz = BeamGeometry(radar, 0.0, radar.reference_range_m).clutter_width_hz()
        clutter_bins = clutter_hz * radar.clock.seconds(block_pulses)
        self._leakage = leakage.Leakage(radar) if settings.leakage and dwell.swept and clutter_bins > 2 else None
        self._offset = settings.leakage and narrowband.echoes_are_wide(radar)
        self._iq = iq.IqImbalance() if settings.iq_imbalance and not stored.real_samples else None
        self._narrowband = narrowband.in_samples(radar, block_pulses) if settings.narrowband_interference else None
        self._pattern: Samples | None = None
        self._image: Samples | None = None
        self._lines: list[narrowband.Line] = []
        self._age, self._last_power, self._cancelling = 0, 0.0, False
        remembered = max(leakage.BLOCKS, iq.BLOCKS) + (self._narrowband.blocks if self._narrowband else 0)
        self.blocks = remembered + 2 * _JUDGED_EVERY

    def preview(self, samples: NDArray, first_pulse: int) -> None:
        """Learn from one of a segment's first blocks, before any is repaired."""
        self._examine(samples, first_pulse)
        self._previewed_until = first_pulse + len(samples)

    def __call__(self, samples: NDArray, found: Repairs) -> Survey:
        """Repair one block [pulse, sample, channel], complex or int16 pairs, and note what was done in `found`.

        The very same samples come back if they needed no repair.
        """
        seen, heard, hits, spans, offset, canceller = self._examine(samples, found.pulse)
        samples, power, pattern = seen.samples, seen.power, _added(offset, self._pattern)
        if not heard.size or (hits is None and pattern is None and self._image is None and not self._lines):
            return seen

        whole = len(heard) == len(samples)
        work = self._corrected(samples if whole else samples[heard], pattern)
        pulsed.blank(work, spans)
        if self._pattern is not None:
            leakage.follow_gain(work, self._pattern)
        narrowband.subtract(work, self._lines, canceller, spans)
        if hits is not None:
            pulsed.blank(work, spans)
            pulsed.interpolate(work, hits, spans)
            power[heard] = pulsed.without(power[heard], hits)
            found.counts["pulsed_interference"] = int(hits.any(axis=1).sum())
        acted = {"leakage": pattern, "iq_imbalance": self._image, "narrowband_interference": self._lines or None}
        found.counts.update({name: len(heard) for name, fault in acted.items() if fault is not None})
        if self._image is not None:
            found.estimates.update(iq.describe(self._image))
        if not whole:
            work, heard_only = np.zeros((len(samples), *work.shape[1:]), np.complex64), work
            work[heard] = heard_only
        return seen._replace(samples=work.swapaxes(1, 2), totals=power.sum(axis=1))

    def _examine(self, samples: NDArray, first_pulse: int) -> _Examined:
        seen, new = survey(samples), first_pulse >= self._previewed_until
        samples, mean, (heard,) = seen.samples, seen.mean, seen.totals.nonzero()
        if heard.size < PROBES:  # too few to judge; and older blocks must not stay in memory for ever
            if new:
                self._forget()
            return _Examined(seen, heard[:0])
        due = not new or self._is_due(first_pulse, median(seen.totals))
        hits, canceller = self._find_hits(seen, heard, due)
        quiet = heard if hits is None or (hit := hits.any(axis=1)).all() else heard[~hit]
        spans = pulsed.NO_SPANS if hits is None else pulsed.spans_of(hits, samples.shape[1])
        if hits is not None or heard.size < seen.totals.size:
            mean = leakage.mean_of_sound(mean, samples, heard, spans)
        offset = leakage.offset(mean) if self._offset else None
        if new:
            spectrum = self._spectrum_of(probes := samples[probe_rows(quiet)])
            self._learn_receiver(spectrum, mean, offset, due)
            if self._narrowband:
                pattern, cancelled = _added(offset, self._pattern), None
                if pattern is not None or self._image is not None:
                    spectrum = self._spectrum_of(self._corrected(probes, pattern).swapaxes(1, 2))
                if canceller and not self._narrowband.steady_only:  # cancelling would make a line unsteady
                    cancelled = self._under_clutter(samples, _between_others(quiet), pattern, canceller)
                self._narrowband.add(spectrum, cancelled)
                self._lines = self._narrowband.find() if due else self._lines
        return _Examined(seen, heard, hits, spans, offset, canceller)

    def _find_hits(self, seen: Survey, heard: Integers, due: bool) -> tuple[pulsed.Hits | None, Canceller | None]:
        """Those of the `heard` pulses; and the canceller, where the clutter is strong enough to need one."""
        wanted, among = self._settings.pulsed_interference, heard if heard.size < seen.totals.size else slice(None)
        hits = pulsed.find_hits(seen.power[among], self._moment) if wanted else None
        canceller = None
        if due or self._cancelling:
            rows = _between_others(heard if hits is None else heard[~hits.any(axis=1)])
            canceller = Canceller.fit(seen.samples, rows) if rows.size else None
            self._cancelling = canceller is not None or not due
        if canceller and wanted:
            hidden = pulsed.find_hits(canceller.power(seen.samples)[among], self._moment, cancelled=True)
            hits = hits if hidden is None else hidden if hits is None else hits | hidden
        return hits, canceller

    def _under_clutter(
        self, samples: NDArray, rows: Integers, pattern: Samples | None, canceller: Canceller
    ) -> Power | None:
        """The spectrum of some pulses with their clutter cancelled, scaled back up to its power."""
        if not rows.size:
            return None
        triples = self._corrected(samples[(TRIPLE[:, None] + rows).ravel()], pattern)
        left = canceller(*triples.reshape(3, -1, *triples.shape[1:]))
        return self._spectrum_of(left.swapaxes(1, 2)).power * canceller.gain

    def _corrected(self, samples: NDArray, pattern: Samples | None) -> Samples:
        """A copy as [pulse, channel, sample], without the fixed `pattern` and the I/Q image."""
        lines = by_channel(samples)
        if pattern is not None or self._image is not None:
            nothing = np.zeros(lines.shape[1:], np.complex64)
            image = nothing[:, 0].copy() if self._image is None else self._image
            _subtract(lines, nothing if pattern is None else nothing + pattern, image)
        return lines

    def _is_due(self, first_pulse: int, power: float) -> bool:
        """Whether to judge the slow faults afresh: now and then, at the start, and when something new is heard."""
        louder, self._last_power, self._age = power > _LOUDER * self._last_power, power, self._age + 1
        return louder or self._age <= 2 * _JUDGED_EVERY or first_pulse // self._block_pulses % _JUDGED_EVERY == 0

    def _learn_receiver(self, spectrum: Spectrum, mean: Samples, offset: Samples | None, due: bool) -> None:
        """Update the leakage from a block's mean pulse, and the imbalance from the spectrum of some of its pulses."""
        if self._leakage:
            self._leakage.add(mean if offset is None else mean - offset)
            self._pattern = self._leakage.estimate() if due else self._pattern
        if self._iq:
            self._iq.add(spectrum)
            self._image = self._iq.estimate() if due else self._image


def _between_others(rows: Integers) -> Integers:
    """A few of these pulses whose neighbours are both among them too."""
    inner = rows[1:-1][rows[2:] - rows[:-2] == 2]
    return probe_rows(inner) if inner.size else inner


def _added(one: Samples | None, other: Samples | None) -> Samples | None:
    return other if one is None else one if other is None else one + other


@kernel("void(c8[:, :, ::1], c8[:, ::1], c8[::1])", allocates=False)
def _subtract(samples: Samples, pattern: Samples, image: Samples) -> None:
    for pulse in range(len(samples)):
        for channel in range(len(image)):
            row, fixed, mirrored = samples[pulse, channel], pattern[channel], image[channel]
            for k in range(len(row)):
                value = row[k] - fixed[k]
                row[k] = value - mirrored * value.conjugate()
