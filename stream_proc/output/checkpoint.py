"""What the sink stores besides maps: the logs, the checkpoint that a restart resumes from, and the summary."""

import math
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from copy import deepcopy
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import to_json

from stream_proc.errors import InputError
from stream_proc.formats.atomic import write_durably
from stream_proc.messages import Repairs
from stream_proc.output.folder import FORMAT_VERSION, OutputFolder, read_versioned
from stream_proc.output.json_log import JsonLog, Record, read_records, record_before
from stream_proc.output.merge import BEGINNING
from stream_proc.radar.header import Radar

_KEPT_GAPS = 100
_SUMMARY_BYTES_PER_S = 200_000  # one that lists hundreds of streams is written less often


class Gap(BaseModel):
    first_pulse: int
    pulses: int
    cause: str

    @property
    def stop(self) -> int:
        return self.first_pulse + self.pulses


class StreamRecord(BaseModel):
    """One stream, as the summary shows it."""

    stream: int
    key: str
    radar: Radar
    settings: dict[str, Any]
    began: datetime = Field(default_factory=lambda: datetime.now(UTC))  # when it reached the sink
    first_pulse: int
    mode: dict[str, Any] | None = None  # the latest, if it has changed
    pulses_in: int = 0
    pulses_lost: int = 0
    pulses_not_imaged: int = 0
    losses: dict[str, dict[str, int]] = {}  # pulses, by stage and cause
    gaps: list[Gap] = []  # the latest
    detections: int = 0
    track_updates: int = 0
    detections_untracked: int = 0  # they came too fast
    rejected: dict[str, int] = {}  # candidates, by reason
    repairs: dict[str, int] = {}  # pulses, by what conditioning repaired in them
    estimates: dict[str, float] = {}  # the latest size of each fault
    repairs_until: int = BEGINNING  # the repairs of the pulses before this one have been counted
    notices: list[str] = []
    ended: bool = False

    @property
    def stop(self) -> int:
        return self.first_pulse + self.pulses_in

    def snapshot(self) -> "StreamRecord":
        """A copy that another thread can read. It shares the radar and the settings, which never change."""
        changing = ("losses", "gaps", "rejected", "repairs", "estimates", "notices")
        return self.model_copy(update={name: deepcopy(getattr(self, name)) for name in changing})

    def count_loss(self, stage: str, cause: str, pulses: int) -> None:
        causes = self.losses.setdefault(stage, {})
        causes[cause] = causes.get(cause, 0) + pulses

    def add_repairs(self, block: Repairs) -> None:
        """Count a block of pulses, unless a replay or an overlapping segment has brought it again."""
        if block.pulse < self.repairs_until:
            return
        self.repairs_until = block.stop
        for repair, pulses in block.counts.items():
            self.repairs[repair] = self.repairs.get(repair, 0) + int(pulses)
        self.estimates |= {name: float(size) for name, size in block.estimates.items() if math.isfinite(size)}
        for first_pulse, pulses in block.gaps:
            self.add_gap(int(first_pulse), int(pulses), "compress", "missing")

    def add_gap(self, first_pulse: int, pulses: int, stage: str, cause: str) -> None:
        # Short gaps are counted ahead of the detections, so a later restart can lose the same pulses again.
        stop = first_pulse + pulses
        counted = sum(max(min(gap.stop, stop) - max(gap.first_pulse, first_pulse), 0) for gap in self.gaps)
        self.pulses_lost += pulses - counted
        self.count_loss(stage, cause, pulses - counted)
        last = self.gaps[-1] if self.gaps else None
        if last and (last.stop, last.cause) == (first_pulse, cause):
            last.pulses += pulses
        else:
            self.gaps = [*self.gaps[1 - _KEPT_GAPS :], Gap(first_pulse=first_pulse, pulses=pulses, cause=cause)]


class Checkpoint(BaseModel):
    """All that a sink needs to go on. The watermarks and the tracker are those of the last stream."""

    format_version: int = FORMAT_VERSION
    streams: list[StreamRecord] = []
    earlier_streams: int = 0  # in the file, so many are left out of `streams`; they have a file of their own
    modes: list[dict[str, Any]] = []  # the latest
    reports_until: int = BEGINNING
    tiles_until: int = BEGINNING
    tracker: dict[str, Any] | None = None  # the state of the `Exploitation`
    detections_bytes: int = 0
    tracks_bytes: int = 0
    rejected_bytes: int = 0
    roads_bytes: int = 0
    traffic_bytes: int = 0
    modes_bytes: int = 0
    service: dict[str, Any] = {}  # kept for the process around the sink


def claim_unused(folder: OutputFolder) -> None:
    """Make sure that a run will start from nothing. The checkpoint of one that stored nothing is not worth keeping."""
    with folder.lock():
        if folder.holds_results() or (folder.summary.exists() and not folder.checkpoint.exists()):
            raise InputError(f"{folder.path} already holds results; choose another --out, or remove it")
        logs = folder.dwells, folder.modes, folder.rejected, folder.roads, folder.traffic
        for path in (folder.summary, folder.checkpoint, folder.earlier_streams, *logs):
            path.unlink(missing_ok=True)


class CheckpointStore:
    """Lines reach the logs at once. The checkpoint follows on its own thread, and never runs ahead of them."""

    def __init__(self, folder: OutputFolder, settings: dict[str, Any], log_budget_bytes: float = math.inf) -> None:
        self._folder, self._settings = folder, settings
        self._filed = 0  # streams, in the file of earlier ones
        budgets = dict.fromkeys(("detections", "tracks", "dwells", "modes"), log_budget_bytes)
        if settings.get("locate", {}).get("log_rejected"):
            budgets["rejected"] = log_budget_bytes
        if settings.get("roads", {}).get("file"):
            budgets |= {"roads": math.inf, "traffic": log_budget_bytes}  # a way is logged once, and must stay
        with ExitStack() as opened:
            opened.enter_context(folder.lock())
            self.saved = self._load()  # the newest checkpoint that is on disk
            self.logs = {
                name: opened.enter_context(closing(JsonLog(getattr(folder, name), budget_bytes)))
                for name, budget_bytes in budgets.items()
            }
            self._opened = opened.pop_all()
        self._logs = list(self.logs.values())
        self.detections, self.tracks, self.dwells = self._logs[:3]
        self._error: str | None = None
        self._thread = ThreadPoolExecutor(1, "checkpoint")
        self._saving: Future | None = None
        self._summarised, self._summary_due = self.saved, 0.0

    @property
    def disk_error(self) -> str | None:
        return next((json_log.error for json_log in self._logs if json_log.error), self._error)

    @property
    def lines_dropped(self) -> int:
        return sum(json_log.dropped for json_log in self._logs)

    def after_checkpoint(self, name: str) -> list[Record]:
        """What an earlier sink wrote to one of the logs after its last checkpoint."""
        json_log, size = self.logs.get(name), getattr(self.saved, f"{name}_bytes")
        return [record for record, _ in read_records(json_log.path, size)] if json_log and json_log.size > size else []

    def last_dwell(self) -> Record | None:
        return record_before(self.dwells.path, self.dwells.size)

    def save(self, snapshot: Callable[[], Checkpoint], wait: bool) -> None:
        """Write a checkpoint. Unless it is to `wait`, it is skipped while the last one is still being written."""
        if self._saving and not self._saving.done():
            if not wait:
                return
            self._saving.result()
        for json_log in self._logs:
            json_log.append([])  # tries again with what a full disk held back
            if self._error is None:  # or lines that the checkpoint on disk does not cover could be deleted
                json_log.rotate()
        if any(json_log.error for json_log in self._logs):
            return
        sizes = {f"{name}_bytes": json_log.size for name, json_log in self.logs.items() if name != "dwells"}
        checkpoint = snapshot().model_copy(update=sizes)
        summary = wait or (checkpoint != self._summarised and time.monotonic() >= self._summary_due)
        if summary or checkpoint != self.saved:
            self._saving = self._thread.submit(self._write, checkpoint, summary)
            if wait:
                self._saving.result()

    def close(self) -> None:
        self._thread.shutdown()
        self._opened.close()

    def _load(self) -> Checkpoint:
        folder = self._folder
        if not folder.checkpoint.exists():
            if folder.holds_results() or folder.summary.exists():
                raise InputError(f"{folder.path} holds results that cannot be continued; choose another --out")
            return Checkpoint()
        try:
            saved = Checkpoint.model_validate(read_versioned(folder.checkpoint))
            if count := saved.earlier_streams:
                earlier = read_versioned(folder.earlier_streams)["streams"]
                saved.streams[:0] = [StreamRecord.model_validate(earlier[stream]) for stream in range(count)]
            self._filed, saved.earlier_streams = count, 0
            return saved
        except (ValidationError, LookupError, FileNotFoundError):
            raise InputError(f"{folder.checkpoint} is damaged; choose another --out") from None

    def _write(self, checkpoint: Checkpoint, summary: bool) -> None:
        folder, earlier = self._folder, checkpoint.streams[:-1]
        try:
            for json_log in self._logs:
                json_log.sync()
            if len(earlier) > self._filed:
                write_durably(folder.earlier_streams, Checkpoint.model_construct(streams=earlier).model_dump_json())
                self._filed = len(earlier)
            latest = {"streams": checkpoint.streams[-1:], "earlier_streams": len(earlier)}
            write_durably(folder.checkpoint, checkpoint.model_copy(update=latest).model_dump_json())
            if summary:
                text = to_json(summarise(checkpoint.streams, self._settings), indent=1).decode() + "\n"
                write_durably(folder.summary, text)
                self._summarised, self._summary_due = checkpoint, time.monotonic() + len(text) / _SUMMARY_BYTES_PER_S
        except OSError as error:
            self._error = f"{self._folder.path}: {error.strerror}"
        else:
            self.saved, self._error = checkpoint, None


def summarise(streams: list[StreamRecord], settings: dict[str, Any]) -> dict[str, Any]:
    described = [
        record.model_dump(mode="json", exclude={"repairs_until"})
        | {"pulses_processed": record.pulses_in - record.pulses_lost}
        for record in streams
    ]
    totals = ("pulses_in", "pulses_processed", "pulses_lost", "detections")
    return {
        "format_version": FORMAT_VERSION,
        **{total: sum(record[total] for record in described) for total in totals},
        "pulses_blanked": sum(record.repairs.get("blanked", 0) for record in streams),
        "rejected": dict(sorted(sum((Counter(record.rejected) for record in streams), Counter()).items())),
        "settings": settings,
        "streams": described,
    }
