"""Runs a stage on batches in their envelopes, with a new stage object for each segment."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import Any

from stream_proc.context import Context, ground_of
from stream_proc.errors import InputError
from stream_proc.radar.header import Radar
from stream_proc.runtime.transport.envelope import Envelope
from stream_proc.settings import Settings
from stream_proc.stages import Stage

log = logging.getLogger(__name__)


class Runner:
    """Turns whatever a stage raises into a counted gap or a refused stream."""

    def __init__(self, name: str, build: Callable[[Context], Stage], settings: Settings, **services: Any) -> None:
        """`services` go into each stage's `Context`."""
        self.stream: str | None = None
        self.unfit_reason: str | None = None  # why this stream cannot be processed
        self.levels: dict[str, float] = {}
        self.counts = Counter({"faults": 0})
        self._name, self._build, self._settings, self._services = name, build, settings, services
        self._context: Context | None = None
        self._calibration: dict[str, Any] | None = None
        self._stage: Stage | None = None
        self._counted: Counter[str] = Counter()
        self._after_fault: dict[str, Any] = {}
        self._logged: set[type] = set()

    def process(self, envelope: Envelope, body: Any) -> list[tuple[Envelope, Any]]:
        """One batch for the next stage, or two at the end of a segment. A body of None carries only its envelope."""
        if envelope.opens:
            self._open(envelope)
        if envelope.calibration is not None:
            envelope = envelope.but(calibration=None)  # no later stage needs it
        if self.unfit_reason:
            return []
        try:
            results = self._results(envelope, body)
        except InputError as error:
            self.unfit_reason = str(error)
            return []
        except Exception as error:
            return self._fail(envelope, error)
        if (stage := self._stage) and (stage.overlap or stage.warm_up or stage.notices):
            envelope = envelope.but(
                overlap=envelope.overlap + int(stage.overlap),
                warm_up=envelope.warm_up + int(stage.warm_up),
                notices=envelope.notices + sorted(stage.notices),
            )
        if self._after_fault:
            envelope = envelope.but(**self._after_fault)
        if envelope.closes:
            self._retire()
        if len(results) == 2:
            last = envelope.but(opens=False, first=envelope.stop)
            return [(envelope.but(closes=False), results[0]), (last, results[1])]
        return [(envelope, results[0] if results else None)]

    def take_readings(self) -> None:
        if self._stage:
            self.counts.update({name: int(count - self._counted[name]) for name, count in self._stage.counts.items()})
            self._counted = self._stage.counts.copy()
            self.levels.update({name: float(level) for name, level in self._stage.levels.items()})

    def _open(self, envelope: Envelope) -> None:
        self._retire()
        self._after_fault = {}
        if envelope.stream != self.stream:
            self.stream, self.unfit_reason, self._context = envelope.stream, None, None
            self.levels, self._logged, self._calibration = {}, set(), None
        if envelope.calibration is not None:
            self._calibration = envelope.calibration

    def _results(self, envelope: Envelope, body: Any) -> list[Any]:
        results = []
        if body is not None:
            self._context = self._context or self._context_for(Radar.model_validate_json(envelope.radar))
            self._stage = self._stage or self._build(self._context.in_mode(envelope.share.mode, self._calibration))
            results.append(self._stage.push(body))
        if envelope.closes and self._stage and (held := self._stage.finish()) is not None:
            results.append(held)
        return results

    def _context_for(self, radar: Radar) -> Context:
        terrain = None if self._name == "walk" else ground_of(radar, self._settings)
        return Context(radar, self._settings, terrain, **self._services)

    def _fail(self, envelope: Envelope, error: Exception) -> list[tuple[Envelope, Any]]:
        """A replay would only fail again. A live stream goes on after a counted gap; any other stops."""
        self.counts["faults"] += 1
        if type(error) not in self._logged:
            self._logged.add(type(error))
            log.error("Failed on pulses %d to %d", envelope.first, envelope.stop, exc_info=error)
        self._retire()
        if not envelope.live:
            self.unfit_reason = f"the {self._name} stage failed at pulse {envelope.first}: {error!r:.200}"
            return []
        self._after_fault = {"start": envelope.stop, "cause": "fault", "lost_at": self._name}
        return [(envelope.but(opens=True, first=envelope.stop, **self._after_fault), None)]

    def _retire(self) -> None:
        self.take_readings()
        self._calibration = self._stage.calibration() if self._stage else self._calibration
        self._stage, self._counted = None, Counter()
