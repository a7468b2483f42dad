"""An output folder as the exports see it: checked records, read one at a time."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stream_proc.errors import InputError, first_problem
from stream_proc.formats.timescales import utc
from stream_proc.output.folder import OutputFolder
from stream_proc.output.json_log import extent, files_of, read_records
from stream_proc.radar.header import Radar

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
UNDATED = datetime(1970, 1, 1, tzinfo=UTC)  # for formats that must have a date, where the stream has none


class Logged(BaseModel):
    """A line of any log."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    stream: int = Field(0, ge=0)


class Way(Logged):
    way_id: int
    highway: str
    speed_limit_mps: Number | None
    coordinates: list[tuple[Number, Number]] = Field(min_length=2)


class Timed(Logged):
    time_s: Number


class Dwell(Timed):
    sweep: int
    antenna_m: tuple[Number, Number, Number]
    bearing_deg: Number
    reference_range_m: Number


class Traffic(Timed):
    start_s: Number
    way_id: int
    forward: bool
    name: str | None
    length_m: Number
    scanned_m: Number
    detections: int
    speed_mps: Number | None
    vehicles: Number | None
    flow_per_h: Number | None
    coverage: Number
    unseen: str | None
    min_speed_mps: Number | None


class OnRoad(BaseModel):
    way_id: int
    forward: bool
    name: str | None
    latitude_deg: Number
    longitude_deg: Number
    speed_mps: Number
    heading_deg: Number
    probability: Number


class Placed(Timed):
    """A detection or a track update. The fields of these models are the columns of the CSV files."""

    latitude_deg: float | None = Field(None, ge=-90, le=90)  # None for a radar with no origin
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    east_m: Number
    north_m: Number
    up_m: Number
    road: OnRoad | None = Field(None, exclude=True)

    def columns(self) -> dict[str, Any]:
        return self.model_dump() | {f"road_{name}": value for name, value in self.road or ()}


class Detection(Placed):
    id: str
    sweep: int
    range_m: Number
    bearing_deg: Number
    radial_speed_mps: Number
    snr_db: Number
    range_sigma_m: Number
    bearing_sigma_deg: Number
    speed_sigma_mps: Number
    min_speed_mps: Number
    method: str
    velocity_mps: tuple[Number, Number] | None = None
    # Release 0.1.0 logged none of the next six.
    rcs_dbsm: Number | None = None
    extent_m: Number | None = None
    speed_ambiguous: bool | None = None
    alias_sigma_mps: Number | None = None
    pointing_sigma_deg: Number | None = None
    blind_speed_mps: Number | None = None
    antenna_m: tuple[Number, Number, Number] = Field(exclude=True)
    antenna_velocity_mps: tuple[Number, Number, Number] | None = Field(None, exclude=True)


class TrackUpdate(Placed):
    track_id: int
    status: str
    speed_mps: Number
    heading_deg: Number
    position_sigma_m: Number
    velocity_sigma_mps: Number
    detection_id: str | None


class _Stream(BaseModel):
    radar: Radar
    first_pulse: int = 0
    pulses_in: int = 0
    pulses_lost: int = 0
    ended: bool = True


class _Summary(BaseModel):
    streams: list[_Stream]


Record = TypeVar("Record", bound=Logged)


class Run:
    """The results that were in the folder when it was opened, even if the run goes on."""

    def __init__(self, path: Path) -> None:
        self._folder = folder = OutputFolder(path)
        # The logs' ends come first, so that the summary knows every stream that they name.
        logs = (folder.detections, folder.tracks, folder.dwells, folder.traffic, folder.roads)
        self._kept = {log: extent(log) if files_of(log) else range(0) for log in logs}
        try:
            self._streams = _Summary.model_validate(folder.read_summary()).streams
        except ValidationError as error:
            raise InputError(f"{folder.summary}: {first_problem(error)}; restore the file") from None
        if not files_of(folder.detections):
            raise InputError(f"{path} has no {folder.detections.name}; restore the file")
        self.radars = [stream.radar for stream in self._streams]
        self.timelines = folder.timelines(self.radars)
        self.has_roads = bool(self._kept[folder.roads])

    def warnings(self) -> Iterator[str]:
        """The ways in which an export holds less than its reader may think."""
        for number, stream in enumerate(self._streams):
            if not stream.ended:
                timeline = self.timelines[number]
                seconds = timeline.end_s(stream.first_pulse + stream.pulses_in) - timeline.time_s(stream.first_pulse)
                yield f"stream {number} is unfinished after {seconds:.1f} s: it is still running, or was interrupted"
            if stream.pulses_lost:
                yield f"stream {number} lost {stream.pulses_lost} pulses; {self._folder.summary.name} lists the gaps"
            if not stream.radar.located:
                yield f"stream {number} has no origin, so its results have no latitude and longitude"
        for log, kept in self._kept.items():
            if kept.start:
                yield f"the oldest {kept.start / 1e6:.3g} MB of {log.name} have gone; see output.log_budget_mb"

    def detections(self) -> Iterator[Detection]:
        return self._read(self._folder.detections, Detection)

    def tracks(self) -> Iterator[TrackUpdate]:
        return self._read(self._folder.tracks, TrackUpdate)

    def dwells(self) -> Iterator[Dwell]:
        """A folder of release 0.1.0 has none."""
        return self._read(self._folder.dwells, Dwell)

    def ways(self) -> Iterator[Way]:
        return self._read(self._folder.roads, Way)

    def traffic(self) -> Iterator[Traffic]:
        return self._read(self._folder.traffic, Traffic)

    def start(self, record: Logged) -> datetime | None:
        return self.radars[record.stream].start_time

    def time_utc(self, record: Timed) -> str | None:
        return utc(self.start(record), record.time_s)

    def owns(self, path: Path) -> bool:
        logs = (file for log in self._kept for file in (log, *files_of(log)))
        return path.resolve() in [each.resolve() for each in (*logs, self._folder.summary, self._folder.checkpoint)]

    def _read(self, log: Path, model: type[Record]) -> Iterator[Record]:
        for line, (fields, end) in enumerate(read_records(log) if self._kept[log] else (), 1):
            if end > self._kept[log].stop:
                return
            try:
                record = model.model_validate(fields)
            except ValidationError as error:
                raise InputError(f"{log}, line {line}: {first_problem(error)}; restore or remove the line") from None
            if record.stream >= len(self.radars):
                raise InputError(f"{log}, line {line}: the summary has no stream {record.stream}; restore the summary")
            if isinstance(record, Placed) and not self.radars[record.stream].located:
                record.latitude_deg = record.longitude_deg = None
            yield record
