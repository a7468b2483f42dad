"""Moving-target indication: range profiles in, candidates for the locator out."""

import numpy as np

from stream_proc.errors import InputError
from stream_proc.messages import Candidates, Glimpse, Profiles
from stream_proc.radar.geometry import wrap
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages import detectors
from stream_proc.stages.aperture import Aperture
from stream_proc.stages.base import Context, Stage
from stream_proc.stages.glimpse import GLIMPSE_PULSES, glimpse
from stream_proc.stages.history import History

_GLIMPSES_A_SECOND = 4
_FEWEST_CELLS = 32

for _method in detectors.AUTOMATIC:
    detectors.detector(_method)  # compiled before the stage says that it is ready


class Mti(Stage[Profiles, Candidates]):
    """Keeps the history, and has the chosen detector look at it at fixed pulses."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        radar, self._grid = context.radar, RangeGrid.of(context.radar)
        if self._grid.cells < _FEWEST_CELLS:
            raise InputError(f"a pulse holds {self._grid.cells} range cells, and detection needs {_FEWEST_CELLS}")
        self._method = detectors.choose(radar, context.settings.mti.method)
        self._detector = detectors.detector(self._method)(context)
        self.notices = self._detector.notices
        timing = self._timing = self._detector.timing
        # A report depends on its rivals within a dwell, each of those on a look, and each look on its pulses.
        self.reach = timing.dwell + timing.spread + timing.hop + timing.reach
        self._history = History(max(2 * timing.reach, GLIMPSE_PULSES), radar.channels, self._grid.cells)
        self._next: int | None = None
        self._hits: list[list[float]] = []
        self.counts.update(candidates=0)

    def push(self, batch: Profiles) -> Candidates:
        if self._next is None:
            self._next = -((self._timing.spread - batch.first_pulse) // self._timing.hop) * self._timing.hop
        found = []
        for _ in self._history.take(batch):
            while self._next + self._timing.reach <= self._history.stop:
                found.append(self._detector.look(self._history, self._next))
                self._next += self._timing.hop
        return self._gather(self._next - self._timing.spread, found, self._glimpse(batch.first_pulse))

    def finish(self) -> Candidates:
        pulses = (
            range(0)
            if self._next is None
            else range(self._next, self._history.stop + self._timing.spread, self._timing.hop)
        )
        return self._gather(self._history.stop, [self._detector.look(self._history, pulse) for pulse in pulses])

    def _gather(self, until: int, found: list[Candidates], picture: Glimpse | None = None) -> Candidates:
        cutouts = [cutout for each in found for cutout in each.cutouts]
        crossings = [crossing for each in found for crossing in each.crossings]
        self.counts["candidates"] += len(cutouts) + len(crossings)
        self.levels.update(self._detector.levels)
        if self.context.watched:
            fold_mps = self.context.radar.fold_mps
            self._hits += [[each.range_m[len(each.range_m) // 2].item(), each.speed_mps] for each in cutouts]
            self._hits += [[each.range_m, wrap(each.radial_speed_mps, fold_mps).item()] for each in crossings]
        return Candidates(until, cutouts, crossings, picture, self._method, self._timing.dwell)

    def _glimpse(self, since: int) -> Glimpse | None:
        radar, stop = self.context.radar, self._history.stop
        period = max(radar.prf_hz // _GLIMPSES_A_SECOND, 1)
        start = stop - GLIMPSE_PULSES
        if not self.context.watched or since // period == stop // period or not self._history.holds(start, stop):
            return None
        aperture = Aperture(self.context, self._grid.cell_m, self._history, start, stop, (start + stop) // 2)
        hits, self._hits = np.round(self._hits, 2).tolist(), []
        picture, self.levels["noise_db"] = glimpse(radar, aperture, self._detector.min_speed_mps(aperture), hits)
        return picture
