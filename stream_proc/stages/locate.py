"""Location: candidates in; out, one geolocated report for each crossing of a mover, and why the rest are none."""

import math
from typing import Any

from stream_proc.context import Context
from stream_proc.estimation.fit import Measurer
from stream_proc.estimation.mover import FIXED, REASONS, Measured, Sources, needed
from stream_proc.estimation.reports import Rejected, Reporter
from stream_proc.messages import Candidates, Crossing, Reports
from stream_proc.stages import Stage


class Locate(Stage[Candidates, Reports]):
    """Measures each chip, and holds each crossing until all that might explain it are known."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._measure, self._reporter = Measurer(context), Reporter(context)
        self._sources: Sources | None = None
        self._held: list[tuple[Crossing, Measured]] = []  # those that pass their own threshold, or are sources
        self._rejected: list[Rejected] = []
        self._judged = -math.inf
        self._last = Candidates(0)
        self.counts.update({f"rejected_{reason}": 0 for reason in REASONS})

    def push(self, batch: Candidates) -> Reports:
        self._last = Candidates(batch.until, method=batch.method, dwell_pulses=batch.dwell_pulses)
        self._sources = self._sources or Sources(self.context, batch.dwell_pulses)
        for crossing in [*batch.crossings, *[each for chips in batch.chips for each in self._measure(chips)]]:
            passes = crossing.snr_db > crossing.threshold_db
            if passes or crossing.reason in ("slow", FIXED):
                self._held.append((crossing, self._sources.measured(crossing)))
            if not passes and crossing.reason != FIXED:
                self._rejected.append(Rejected(crossing, crossing.reason, crossing.threshold_db))
        until = batch.until - batch.dwell_pulses
        detections, rejected = self._report(until)
        return Reports(until, detections, batch.view, batch.repairs, batch.dwells, rejected)

    def finish(self) -> Reports:
        detections, rejected = self._report(math.inf)
        return Reports(self._last.until, detections, rejected=rejected)

    def _report(self, until: float) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        held, movers = self._held, []
        ripe = [
            i
            for i, (each, _) in enumerate(held)
            if self._judged <= each.pulse < until and each.snr_db > each.threshold_db
        ]
        if ripe and self._sources:
            leaks = self._sources.leaks([measured for _, measured in held], ripe)
            for i, (leak, source, shifted) in zip(ripe, leaks, strict=True):
                crossing, measured = held[i]
                threshold = needed(10 ** (crossing.threshold_db / 10), leak)
                if measured.snr > threshold * (1 + 1e-9):
                    movers.append(crossing)
                else:
                    reason = "sideband" if shifted else "repeat"
                    self._rejected.append(Rejected(crossing, reason, 10 * math.log10(threshold), held[source][0]))
        self._judged = until
        self._held = [each for each in held if each[0].pulse >= until - self._last.dwell_pulses]
        rejected = [each for each in self._rejected if each.crossing.pulse < until]
        self._rejected = [each for each in self._rejected if each.crossing.pulse >= until]
        for each in rejected:
            self.counts["rejected_" + each.reason] += 1
        return self._reporter.detections(movers, self._last.method), self._reporter.rejections(rejected)
