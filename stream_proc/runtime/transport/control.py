"""What each stage tells the sink, and what the sink tells `compress`."""

import bisect
import time
from typing import Any

from pydantic import BaseModel, Field

from stream_proc.output.merge import BEGINNING
from stream_proc.radar.header import Radar

STAGES = ("compress", "walk", "dbs", "mti", "locate", "sink")
REPLICATED = ("walk", "dbs", "mti", "locate")
STATUS_EVERY_S = 1.0
BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 10.0, 30.0)


def members(lanes: int) -> list[tuple[str, int]]:
    """Every process of a service, as its stage and lane."""
    return [(stage, lane) for stage in STAGES for lane in range(lanes if stage in REPLICATED else 1)]


class Histogram(BaseModel):
    """Seconds, counted by `BUCKETS_S` and one bucket beyond."""

    counts: list[int] = Field([0] * (len(BUCKETS_S) + 1), min_length=len(BUCKETS_S) + 1, max_length=len(BUCKETS_S) + 1)
    sum_s: float = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect.bisect_left(BUCKETS_S, seconds)] += 1
        self.sum_s += seconds


class Announcement(BaseModel):
    """The stream that `compress` is taking."""

    key: str
    radar: Radar
    start: int


class Status(BaseModel):
    """What one process tells the sink every second."""

    stage: str
    lane: int
    incarnation: str  # new each time the process starts
    links: list[str | None] = []  # the token of each outgoing link that is open
    sharing: bool = False

    pulses: int = 0
    batch_seconds: Histogram = Histogram()
    busy: float = 0.0
    lag_s: float = 0.0
    queued_batches: int = 0
    queued_bytes: int = 0
    cpu_s: float = 0.0
    memory_bytes: int = 0
    refusals: dict[str, int] = {}
    counts: dict[str, int] = {}
    levels: dict[str, float] = {}

    announced: Announcement | None = None
    stream: str | None = None
    unfit_reason: str | None = None  # why the stage cannot process that stream


class ControlMessage(BaseModel):
    """What the sink tells `compress`: how far the stream has come, and where a replay would start."""

    epoch: str  # changes whenever something in flight may have been lost
    lanes: list[int]  # those that work from end to end
    stream: str | None = None
    overlap: int | None = None  # pulses, for the whole pipeline; None until both branches have given results
    sweep: int = -1
    reported: int = BEGINNING  # all detections anchored before this have arrived,
    owed: int = BEGINNING  # and before this, all tiles as well
    resume: int = 0  # a replay must start here,
    release: int = 0  # and none can ever need to start before this
    calibration: dict[str, Any] = {}  # what a replay from `resume` goes on from
    done: bool = False
    unfit_reason: str | None = None


class Meter:
    """Measures a process's own load, lag and memory."""

    def __init__(self) -> None:
        import psutil

        self.pulses = 0
        self._process = psutil.Process()
        self._seconds = Histogram()
        self._lag_s = 0.0
        self._since, self._spent_s, self._busy = time.monotonic(), 0.0, 0.0

    def add(self, pulses: int, seconds: float, born: float) -> None:
        self.pulses += pulses
        self._seconds.observe(seconds)
        self._spent_s += seconds
        self._lag_s = max(time.time() - born, 0.0)

    def read(self, waiting_since: float | None) -> dict[str, Any]:
        """The fields of a `Status`. `waiting_since` is when the oldest unprocessed batch arrived."""
        elapsed_s = time.monotonic() - self._since
        if elapsed_s >= STATUS_EVERY_S / 2:
            self._busy, self._lag_s = min(self._spent_s / elapsed_s, 1.0), self._lag_s if self._spent_s else 0.0
            self._since, self._spent_s = time.monotonic(), 0.0
        return {
            "pulses": self.pulses,
            "batch_seconds": self._seconds.model_copy(deep=True),
            "busy": self._busy,
            "lag_s": max(self._lag_s, time.time() - waiting_since if waiting_since else 0.0),
            "cpu_s": time.process_time(),
            "memory_bytes": self._process.memory_info().rss,
        }
