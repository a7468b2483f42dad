"""Moving-target indication: range profiles in, candidates for the locator out."""

import math
from dataclasses import replace

import numpy as np

from stream_proc import detection
from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.detection.range_doppler_view import VIEW_PULSES, view
from stream_proc.errors import InputError
from stream_proc.messages import Candidates, Profiles, RangeDopplerView
from stream_proc.output.dwells import dwells_in
from stream_proc.radar.dwell import FEWEST_PULSES, LONGEST_CPI_S
from stream_proc.radar.geometry import length, wrap
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages import Stage

_VIEWS_A_SECOND = 4


class Mti(Stage[Profiles, Candidates]):
    """Keeps the pulse buffer, and has the chosen detector look at it at fixed pulses."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        radar, self._grid = context.radar, RangeGrid.of(context.radar)
        self._method = detection.choose(radar, context.settings.mti.method, context.detector)
        kind = context.detector or detection.detector(self._method)
        if self._grid.cells < kind.least_cells:
            raise InputError(f"a pulse holds {self._grid.cells} range cells, and detection needs {kind.least_cells}")
        self._detector = kind(context)
        self.notices = self._detector.notices
        threshold_db, rate = context.settings.locate.threshold_db, context.settings.mti.false_alarm_rate
        if self._method in detection.METHODS and (passes := math.exp(-(10 ** (threshold_db / 10)))) > rate:
            self.notices.add(
                f"locate.threshold_db={threshold_db:g} would report movers that mti.false_alarm_rate={rate:g} does not "
                f"let through; to see them, raise that to {min(passes, 0.01):.0e} or more"
            )
        timing = self._timing = self._detector.timing
        # A report depends on its rivals within a dwell, each of those on a search, and each search on its pulses.
        self.overlap = timing.dwell + timing.spread + timing.hop + timing.overlap
        self._buffer = PulseBuffer(max(2 * timing.overlap, VIEW_PULSES), radar.channels, self._grid.cells)
        self._next: int | None = None
        self._hits: list[list[float]] = []
        self._view_period, self._viewed = max(int(radar.clock.pulses(1 / _VIEWS_A_SECOND)), 1), False
        self.counts.update(candidates=0)

    def push(self, batch: Profiles) -> Candidates:
        if self._next is None:
            self._next = -((self._timing.spread - batch.first_pulse) // self._timing.hop) * self._timing.hop
        found = []
        for _ in self._buffer.take(batch):
            while self._next + self._timing.overlap <= self._buffer.stop:
                found.append(self._look(self._next))
                self._next += self._timing.hop
        view_due = batch.first_pulse // self._view_period != self._buffer.stop // self._view_period
        candidates = self._gather(self._next - self._timing.spread, found, self._view() if view_due else None)
        dwells = dwells_in(self.context, batch.first_pulse, batch.navigation)
        return replace(candidates, repairs=batch.repairs, dwells=dwells)

    def finish(self) -> Candidates:
        pulses = (
            range(0)
            if self._next is None
            else range(self._next, self._buffer.stop + self._timing.spread, self._timing.hop)
        )
        if 0 < self._buffer.stop - self._buffer.start < (least := self._detector.least_pulses):
            advice = "" if least <= FEWEST_PULSES else "; for short bursts, set mti.method=pulse-doppler"
            self.notices.add(
                f"the stream has a stretch of under {least} unbroken pulses, too few to detect anything{advice}"
            )
        found = [self._look(pulse) for pulse in pulses]
        return self._gather(self._buffer.stop, found, None if self._viewed else self._view())

    def _look(self, pulse: int) -> Candidates:
        found = self._detector.look(self._buffer, pulse)
        if not found.crossings:
            return found
        if any(abs(each.pulse - pulse) > self._timing.spread for each in found.crossings):
            raise InputError(f"mti.method={self._method} gave a crossing further from its look than its `spread`")
        crossings = [replace(each, pointing=self._buffer.pointing(int(each.pulse))) for each in found.crossings]
        return replace(found, crossings=crossings)

    def _gather(self, until: int, found: list[Candidates], picture: RangeDopplerView | None = None) -> Candidates:
        chips = [chip for each in found for chip in each.chips]
        crossings = [crossing for each in found for crossing in each.crossings]
        self.counts["candidates"] += sum(each.candidates for each in chips) + len(crossings)
        self.levels.update(self._detector.levels)
        if self.context.watched:
            blind_speed_mps = self.context.radar.blind_speed_mps
            for each in chips:
                ranges_m = length(each.points_m - each.navigation.position_m[each.middle])
                self._hits += np.column_stack([ranges_m, each.speeds_mps])[: each.candidates].tolist()
            self._hits += [[each.range_m, wrap(each.radial_speed_mps, blind_speed_mps).item()] for each in crossings]
        return Candidates(until, chips, crossings, picture, self._method, self._timing.dwell)

    def _view(self) -> RangeDopplerView | None:
        """Of the newest pulses; fewer than usual if the segment is short, or the PRF low."""
        radar, stop = self.context.radar, self._buffer.stop
        wanted = min(VIEW_PULSES, max(radar.clock.pulses(LONGEST_CPI_S), 2 * FEWEST_PULSES))
        pulses = int(min(wanted, stop - self._buffer.start))
        if not self.context.watched or pulses < FEWEST_PULSES:
            return None
        cpi, self._viewed = self._detector.cpi(self._buffer, stop - (1 << pulses.bit_length() - 1), stop), True
        hits, self._hits = np.round(self._hits, 2).tolist(), []
        picture, self.levels["noise_db"] = view(radar, cpi, self._detector.min_speed_mps(cpi), hits)
        return picture
