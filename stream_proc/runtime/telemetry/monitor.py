"""What the service says about itself: the `status` message, and the figures behind the metrics."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from stream_proc.formats.timescales import utc
from stream_proc.output.checkpoint import StreamRecord
from stream_proc.runtime.supervision.coordinator import Coordinator, Member
from stream_proc.runtime.transport.control import STAGES, Histogram, Status

_PUBLISHED_GAPS = 20


@dataclass
class Readings:
    """The sink's own figures."""

    streams: list[StreamRecord] = field(default_factory=list)
    state: str = "waiting"
    time_s: float | None = None  # of the current stream's latest pulse
    unfit_reason: str | None = None
    disk_error: str | None = None
    lines_dropped: int = 0
    map_counts: dict[str, int] = field(default_factory=dict)
    since_crossing: Histogram = field(default_factory=Histogram)
    since_last_pulse: Histogram = field(default_factory=Histogram)


@dataclass(frozen=True)
class Snapshot:
    """The service at one moment. Nothing in it changes afterwards, so the HTTP thread can read it."""

    ready: bool
    bottleneck: str | None
    statuses: dict[Member, Status]
    up: dict[Member, bool]
    restarts: dict[Member, int]
    counts: Counter[str]  # events, summed over all processes
    readings: Readings

    @classmethod
    def take(cls, coordinator: Coordinator, readings: Readings) -> "Snapshot":
        members = coordinator.members
        return cls(
            coordinator.ready,
            coordinator.bottleneck(),
            {m: coordinator.statuses.get(m) or Status(stage=m[0], lane=m[1], incarnation="") for m in members},
            {member: coordinator.up(member) for member in members},
            {member: coordinator.restarts(member) for member in members},
            coordinator.counts(),
            readings,
        )

    def losses(self) -> Counter[tuple[str, str]]:
        """Pulses, by stage and cause."""
        losses: Counter[tuple[str, str]] = Counter()
        for record in self.readings.streams:
            for stage, causes in record.losses.items():
                losses.update({(stage, cause): pulses for cause, pulses in causes.items()})
        return losses

    def status(self) -> dict[str, Any]:
        readings = self.readings
        record = readings.streams[-1] if readings.streams else None
        problems = [readings.unfit_reason, readings.disk_error and f"Results cannot be stored: {readings.disk_error}"]
        return {
            "ready": self.ready,
            "state": readings.state,
            "stream": record.stream if record else None,
            "time_s": readings.time_s,
            "time_utc": utc(record.radar.start_time, readings.time_s or 0) if record else None,
            "mode": record.mode if record else None,
            "pulses": record.pulses_in if record else 0,
            "pulses_lost": record.pulses_lost if record else 0,
            "detections": record.detections if record else 0,
            "gaps": [gap.model_dump() for gap in record.gaps[-_PUBLISHED_GAPS:]] if record else [],
            "repairs": record.repairs if record else {},
            "estimates": record.estimates if record else {},
            "notices": [*filter(None, problems), *(record.notices if record else [])],
            "bottleneck": self.bottleneck,
            "stages": {stage: self._stage(stage) for stage in STAGES},
        }

    def _stage(self, stage: str) -> dict[str, Any]:
        members = [member for member in self.statuses if member[0] == stage]
        return {
            "ready": all(self.up[member] for member in members),
            "busy": round(max(self.statuses[member].busy for member in members), 3),
            "lag_s": round(max(self.statuses[member].lag_s for member in members), 3),
            "pulses_lost": sum(pulses for (at, _), pulses in self.losses().items() if at == stage),
            "restarts": sum(self.restarts[member] for member in members),
        }
