"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

from stream_proc.output.exports.features import Feature
from stream_proc.output.exports.run import Detection, OnRoad, Placed, Run, TrackUpdate, Traffic

_VELOCITY = ["east_velocity_mps", "north_velocity_mps"]


def encode_detections(run: Run) -> Iterator[bytes]:
    columns = _columns(run, Detection, "id")
    velocity = columns.index("velocity_mps")
    columns[velocity : velocity + 1] = _VELOCITY
    rows = (
        _fields(run, each) | dict(zip(_VELOCITY, each.velocity_mps or (), strict=False)) for each in run.detections()
    )
    return _encode(columns, rows)


def encode_tracks(run: Run) -> Iterator[bytes]:
    return _encode(_columns(run, TrackUpdate, "track_id"), (_fields(run, update) for update in run.tracks()))


def encode_traffic(features: Iterable[Feature]) -> Iterator[bytes]:
    columns = dict.fromkeys(["way_id", "forward", "name", "highway", "start_utc", "time_utc", *Traffic.model_fields])
    return _encode([*columns, "speed_limit_mps"], (feature["properties"] for feature in features))


def _columns(run: Run, model: type[Placed], first: str) -> list[str]:
    names = [name for name, field in model.model_fields.items() if not field.exclude]
    names += [f"road_{name}" for name in OnRoad.model_fields if run.has_roads]
    return list(dict.fromkeys([first, "stream", "time_utc", *names]))


def _fields(run: Run, record: Placed) -> dict[str, Any]:
    return record.columns() | {"time_utc": run.time_utc(record)}


def _encode(columns: list[str], rows: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    yield _line(columns)
    for row in rows:
        yield _line(row.get(column) for column in columns)


def _line(cells: Iterable[Any]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(map(_as_text, cells))
    return line.getvalue().encode(errors="replace")


def _as_text(cell: Any) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula. Numbers keep their sign."""
    if isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell
