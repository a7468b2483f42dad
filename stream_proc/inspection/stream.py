"""The checks on a live stream: a round of probes as it starts, and then one now and then."""

from stream_proc.context import Context
from stream_proc.inspection.diagnosis import PROBES, Diagnosis
from stream_proc.inspection.probe import Probe, probe_numbers, span_pulses
from stream_proc.radar.pulses import Pulses

_FIRST_PAUSE_S, _LATER_PAUSE_S = 0.1, 2.0  # between probes, in the first round and after it
_BURST_CYCLE_S = 30.0  # each burst is a segment of its own, so only the first few in this time are checked
_MODES_CHECKED_S = 6.0  # of that time; a mode that starts later is checked at leisure


class StreamCheck:
    """Watches one segment. It holds one probe at a time, and gives a verdict after each round of them."""

    def __init__(self, context: Context) -> None:
        self._radar, self._diagnosis = context.radar, Diagnosis(context)
        self._span = span_pulses(context.radar)
        self._hurried = context.mode.start_s % _BURST_CYCLE_S < _MODES_CHECKED_S
        burst = context.radar.burst_pulses
        self._round = PROBES if burst is None else min(max(burst // (self._span + self._pause(0)), 1), PROBES)
        self._start: int | None = None  # of the probe that is due
        self._parts: list[Probe] = []
        self._probes = 0

    def add(self, pulses: Pulses) -> list[str]:
        """Look at the next batch, and keep no reference to it.

        Returns:
            The warnings of any round that it completes. The same fault always gives the same text.
        """
        radar, warnings = self._radar, []
        if self._start is None:
            self._start = pulses.first_pulse + (0 if self._hurried else self._pause(0))
            if radar.burst_pulses and radar.clock.seconds(pulses.first_pulse) % _BURST_CYCLE_S > _LATER_PAUSE_S:
                self._start += radar.burst_pulses
        while self._start < pulses.first_pulse + len(pulses):
            stop = self._start + self._span
            if len(part := Probe.of(pulses, probe_numbers(radar, self._start, stop))):
                self._parts.append(part)
            if stop > pulses.first_pulse + len(pulses):
                break
            parts, self._parts = self._parts, []
            if len({part.samples.dtype for part in parts}) == 1:  # a front end may change its datatype
                self._diagnosis.add(Probe.joined(parts))
                self._probes += 1
                if self._probes % self._round == 0:
                    warnings += self._warnings()
            self._start = stop + self._pause(self._probes)
        return warnings

    def early_warnings(self, least: int = 1) -> list[str]:
        """Those of a segment that ends before its first round does, if it has had at `least` so many probes."""
        return self._warnings() if least <= self._probes < self._round else []

    def _warnings(self) -> list[str]:
        return [each.text for each in self._diagnosis.findings() if each.verdict == "warning"]

    def _pause(self, probes: int) -> int:
        return int(self._radar.clock.pulses(_FIRST_PAUSE_S if self._hurried and probes < PROBES else _LATER_PAUSE_S))
