"""The last stage: merges the segments, tracks the movers, and fills the output folder. It can be killed at any moment.

    with Sink(folder, settings) as sink:
        sink.begin("flight 7", radar)
        sink.add(reports, Share(start=0, stop=pulses_so_far))  # and likewise each batch of tiles
        ...
        sink.add(last_reports, Share(0, all_pulses, closes=True))

A stream ends when the segments that own its end have closed on both branches.
"""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from stream_proc.context import Context, ground_of
from stream_proc.errors import InputError
from stream_proc.formats.timescales import utc
from stream_proc.messages import Detection, RangeDopplerView, Reports, Tile, Tiles
from stream_proc.output.checkpoint import Checkpoint, CheckpointStore, StreamRecord
from stream_proc.output.folder import OutputFolder
from stream_proc.output.json_log import Record, anchor
from stream_proc.output.maps import Maps
from stream_proc.output.merge import BEGINNING, END, Merge, Share, Step
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import FIRST, Mode, Timeline
from stream_proc.roads.files import Way, format_of, read_ways
from stream_proc.settings import Settings
from stream_proc.tracking import Exploitation, Products

log = logging.getLogger(__name__)

_LONGEST_MAP_HOLD_S = 10.0  # a live sender is not asked to keep more than this for the sake of an unfinished map
_REMEMBERED_S = 60.0  # the tracker and the maps look back to the modes of at most this long ago
_IDENTITY = {  # by log: the keys that tell a record from the others of its stream
    "detections": ("id",),
    "rejected": ("pulse", "reason", "time_s", "range_m", "radial_speed_mps"),
    "tracks": ("track_id", "pulse", "status", "detection_id"),
    "modes": ("pulse",),
    "roads": ("way_id", "pulse", "length_m"),
    "traffic": ("way_id", "forward", "start_s"),
}


class Observer:
    """Told of each result once, as soon as it is in the log."""

    def begin(self, record: StreamRecord) -> None: ...
    def detections(self, detections: list[Detection], view: RangeDopplerView | None) -> None: ...
    def tracks(self, updates: list[Record]) -> None: ...
    def traffic(self, rows: list[Record]) -> None: ...
    def tiles(self, tiles: list[Tile]) -> None: ...


class Sink:
    """In a folder that a sink has used before, it goes on where that one stopped.

    A `live` sink sheds tiles rather than wait, and keeps the logs and the maps within their budgets. `alive` is called
    now and then while a map of roads is read.
    """

    def __init__(
        self, folder: Path, settings: Settings, live: bool = False, alive: Callable[[], None] = lambda: None
    ) -> None:
        self.observer = Observer()
        self._settings, self._live, self._alive = settings, live, alive
        if settings.roads.file:
            format_of(settings.roads.file)  # a wrong name shows now, and not when a stream begins
        self._settings_used = settings.model_dump(mode="json")
        self.checkpoints, self.maps = self._open(OutputFolder(folder))

        saved = self.checkpoints.saved
        self.streams = [record.model_copy(deep=True) for record in saved.streams]
        self.service = dict(saved.service)  # plain data that the caller wants back after a restart
        # These stay in the logs, since someone may have read them. A replay that brings them again is not logged.
        logged = {name: self.checkpoints.after_checkpoint(name) for name in _IDENTITY}
        self._logged = {name: {_identity(name, record) for record in records} for name, records in logged.items()}
        # A replay may not bring them, so the tracker gets them from here. It holds those before the watermark.
        self._logged_detections = [
            {key: value for key, value in each.items() if key != "road"}
            for each in logged["detections"]
            if each["pulse"] >= saved.reports_until
        ]
        last_dwell = self.checkpoints.last_dwell()
        self._last_dwell = anchor(last_dwell) if last_dwell else (0, BEGINNING)
        self._reports: Merge[Reports] = Merge(0)
        self._tiles: Merge[Tiles] = Merge(0)
        self._exploitation: Exploitation | None = None
        if self.streams:
            self._resume(saved.reports_until, saved.tiles_until, saved.tracker, saved.modes)
        self.checkpoint()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def stream(self) -> StreamRecord:
        return self.streams[-1]

    @property
    def watermarks(self) -> tuple[int, int]:
        """All detections, and all tiles, anchored before these pulses have been added."""
        return self._reports.until, self._tiles.until

    @property
    def disk_error(self) -> str | None:
        return self.checkpoints.disk_error or self.maps.disk_error

    def begin(self, key: str, radar: Radar, first_pulse: int = 0, notices: Sequence[str] = ()) -> None:
        """Start the stream `key`, unless it is the current one. `notices` go into its summary, and are not logged."""
        if self.streams and self.stream.key == key:
            return
        self._end()
        # A stream that was displaced and has come back goes on under a new number, without repeating itself.
        until = max((record.stop for record in self.streams if record.key == key), default=BEGINNING)
        described = {"key": key, "radar": radar, "settings": self._settings_used, "notices": list(notices)}
        start = {"first_pulse": max(first_pulse, until), "repairs_until": until}
        self.streams.append(StreamRecord(stream=len(self.streams), **start, **described))
        self._resume(until, until, None, [])
        self.observer.begin(self.stream)
        self.checkpoint()

    def add(self, batch: Reports | Tiles, share: Share) -> None:
        if self.stream.ended:
            return
        if share.mode is not FIRST and share.mode != self.timeline.mode_at(share.start):
            remembered = int(self.stream.radar.clock.pulses(_REMEMBERED_S))
            self.timeline.add(share.mode, keep_from=min(self.watermarks) - remembered)
        if isinstance(batch, Reports):
            self.stream.pulses_in = max(self.stream.pulses_in, share.stop - self.stream.first_pulse)
            for reports in self._reports.add(batch, share):
                self._add_reports(reports)
        else:
            for tiles in self._tiles.add(batch, share):
                self._add_tiles(tiles)
        if self.watermarks == (END, END):
            self._end()
            self.checkpoint()

    def note(self, notice: str) -> None:
        """Tell the operator something, once a stream."""
        if notice not in self.stream.notices:
            self.stream.notices.append(notice)
            log.warning(notice)

    def checkpoint(self, wait: bool = True) -> None:
        self.checkpoints.save(self._snapshot, wait)

    def close(self) -> None:
        """Write what there is. A stream that has not ended can be resumed."""
        self.maps.close()
        self.checkpoint()
        self.checkpoints.close()

    def _open(self, files: OutputFolder) -> tuple[CheckpointStore, Maps]:
        settings, live = self._settings, self._live
        logs = CheckpointStore(files, self._settings_used, settings.output.log_budget_mb * 1e6 if live else math.inf)
        return logs, Maps(files, settings.image, live)

    def _resume(self, reports_until: int, tiles_until: int, state: dict[str, Any] | None, modes: list[Record]) -> None:
        record = self.stream
        self.timeline = Timeline(record.radar, [Mode(**each) for each in modes])
        self._reports, self._tiles = Merge(record.first_pulse, reports_until), Merge(record.first_pulse, tiles_until)
        self._exploitation, terrain = None, None
        if not record.ended:
            road_map = self._read_ways if self._settings.roads.file else None
            with suppress(InputError):  # the stages refuse the stream for it
                terrain = ground_of(record.radar, self._settings) if road_map else None
            context = Context(record.radar, self._settings, terrain)
            self._exploitation = Exploitation(context, road_map, state, self.timeline)
        self.maps.begin(record.stream, record.radar, self.timeline)

    def _read_ways(self, latitude_deg: float, longitude_deg: float, reach_m: float) -> list[Way]:
        """A damaged map stops a recording. A live stream goes on without it."""
        try:
            return read_ways(str(self._settings.roads.file), latitude_deg, longitude_deg, reach_m, self._alive)
        except InputError as error:
            if not self._live:
                raise
            self.note(str(error))
            return []

    def _add_reports(self, step: Step[Reports]) -> None:
        record, share = self.stream, step.share
        if step.lost:
            record.add_gap(step.since - step.lost, step.lost, share.lost_at, share.cause)
        for block in step.batch.repairs:
            record.add_repairs(block)
        self._store_dwells(step.batch.dwells)
        if share.mode.first_pulse > (record.mode or {}).get("first_pulse", -1) and share.mode != FIRST:
            record.mode = share.mode.plain()
            self._log("modes", [{"pulse": share.mode.first_pulse, "time_s": share.mode.start_s, "mode": record.mode}])

        def own(records: list[Record]) -> list[Record]:
            return [each for each in records if share.own_start <= each["pulse"] < share.own_stop]

        owned, dwells = own(step.batch.detections), own(step.batch.dwells)
        found, rejected = (
            [{**each, "stream": record.stream} for each in records if step.since <= each["pulse"] < step.until]
            for records in (owned, own(step.batch.rejected))
        )
        view = step.batch.view if step.until > step.since else None
        self._exploit(Reports(step.until, found, view, dwells=dwells, rejected=rejected))
        # After a restart the pictures need the movers of a whole sweep again, logged or not.
        self.maps.mark(Reports(step.until if share.closes else min(step.batch.until, step.until), owned))

    def _exploit(self, reports: Reports) -> None:
        record, found = self.stream, reports.detections
        if self._logged_detections:
            due = [d for d in self._logged_detections if d["stream"] == record.stream and d["pulse"] < reports.until]
            known = {detection["id"] for detection in due}
            self._logged_detections = [
                d for d in self._logged_detections if d["stream"] != record.stream or d["id"] not in known
            ]
            found = sorted(due + [d for d in found if d["id"] not in known], key=lambda d: (d["pulse"], d["id"]))
        assert self._exploitation
        until = min(reports.until, record.stop)
        products = self._exploitation.advance(Reports(until, found, dwells=reports.dwells, rejected=reports.rejected))
        self._store(products, reports.view)

    def _store(self, products: Products, view: RangeDopplerView | None = None) -> None:
        record = self.stream
        record.detections += len(products.detections)
        record.track_updates += len(products.tracks)
        for each in products.rejected:
            record.rejected[each["reason"]] = record.rejected.get(each["reason"], 0) + 1
        for notice in products.notices:
            self.note(notice)
        new = {
            name: self._log(name, records) for name, records in vars(products).items() if records and name in _IDENTITY
        }
        if new and self._exploitation:
            record.detections_untracked = self._exploitation.untracked
            record.estimates |= self._exploitation.estimates
        if new.get("detections") or view:
            self.observer.detections(new.get("detections", []), view)
        if new.get("tracks"):
            self.observer.tracks(new["tracks"])
        if new.get("traffic"):
            self.observer.traffic(new["traffic"])

    def _log(self, name: str, records: list[Record]) -> list[Record]:
        """Gives those that were not in the log already."""
        if name not in self.checkpoints.logs:
            return []
        stream = self.stream.stream
        new = [{**each, "stream": stream} for each in records]
        if start := self.stream.radar.start_time:
            for each in new:
                if "time_s" in each:
                    each["time_utc"] = utc(start, each["time_s"])
        if logged := self._logged[name]:
            new = [each for each in new if _identity(name, each) not in logged]
        self.checkpoints.logs[name].append(new)
        return new

    def _store_dwells(self, dwells: list[Record]) -> None:
        stream = self.stream.stream
        if new := [{"stream": stream, **dwell} for dwell in dwells if (stream, dwell["pulse"]) > self._last_dwell]:
            self._last_dwell = anchor(new[-1])
            self.checkpoints.dwells.append(new)

    def _add_tiles(self, step: Step[Tiles]) -> None:
        if step.lost and step.share.lost_at == "dbs":
            self.stream.pulses_not_imaged += step.lost
            self.stream.count_loss("dbs", step.share.cause, step.lost)
        tiles = [tile for tile in step.batch.tiles if step.since <= tile.pulse < step.until]
        if step.until > step.since or step.lost:
            self.maps.add(Tiles(step.until if step.until < END else step.share.stop, tiles))
            self.observer.tiles(tiles)

    def _end(self) -> None:
        if self._exploitation:
            self._exploit(Reports(END))
            self._store(self._exploitation.finish())
            self.maps.finish()
            self._exploitation, self.stream.ended = None, True

    def _snapshot(self) -> Checkpoint:
        reports_until, tiles_until = self.watermarks
        if self._exploitation:  # tiles count only once their map is on disk
            longest = int(self.stream.radar.clock.pulses(_LONGEST_MAP_HOLD_S)) if self._live else END
            tiles_until = min(tiles_until, max(self.maps.durable, min(tiles_until, self.stream.stop) - longest))
        return Checkpoint.model_construct(
            streams=[*self.streams[:-1], *(record.snapshot() for record in self.streams[-1:])],
            modes=[mode.plain() for mode in self.timeline.modes if mode is not FIRST] if self.streams else [],
            reports_until=reports_until,
            tiles_until=tiles_until,
            tracker=self._exploitation.state() if self._exploitation else None,
            service=dict(self.service),
        )


def _identity(log_name: str, record: Record) -> tuple:
    return record["stream"], *map(record.get, _IDENTITY[log_name])
