"""Results as GeoJSON features (RFC 7946), in layers. KML and GeoPackage are written from these too."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain, pairwise
from typing import Any

from stream_proc.formats.timescales import utc
from stream_proc.output.exports.run import Placed, Run, TrackUpdate, Traffic, Way

Feature = dict[str, Any]
Layers = dict[str, Iterable[Feature]]
Vertex = Sequence[float]  # longitude, latitude, and whatever else varies along a line

_MEANS = ("speed_mps", "vehicles", "flow_per_h", "scanned_m", "coverage", "min_speed_mps")


def point(record: Placed, start: datetime | None) -> Feature:
    """A detection or a track update. `start` is the time of its stream's pulse 0."""
    fields = {name: value for name, value in record.columns().items() if value is not None}
    place = [fields.pop(name, None) for name in ("longitude_deg", "latitude_deg")]
    # GIS programs take a property called `id` for the row's key, which it is not where a run has several streams.
    named = {"kind": "detection", "detection_id": fields.pop("id")} if "id" in fields else {"kind": "track_point"}
    geometry = None if None in place else {"type": "Point", "coordinates": place}
    return _feature(geometry, named | {"time_utc": utc(start, record.time_s)} | fields)


def road(traffic: Traffic, parts: list[Way], start: datetime | None) -> Feature:
    """The traffic of one direction of a way, on a line that runs in that direction."""
    step = 1 if traffic.forward else -1
    lines = [line for part in parts[::step] for line in _cut_at_antimeridian(part.coordinates[::step])]
    times = {"start_utc": utc(start, traffic.start_s), "time_utc": utc(start, traffic.time_s)}
    way = parts[0].model_dump(include={"highway", "speed_limit_mps"}) if parts else {}
    return _feature(_line(lines), {"kind": "traffic"} | times | traffic.model_dump() | way)


def _detections(run: Run) -> Iterator[Feature]:
    return (point(detection, run.start(detection)) for detection in run.detections())


def _track_points(run: Run) -> Iterator[Feature]:
    return (point(update, run.start(update)) for update in run.tracks() if update.status == "confirmed")


def _tracks(run: Run) -> Iterator[Feature]:
    """The measured updates of each track, without the predictions. Only tracks still open are held in memory."""
    open_tracks: dict[tuple[int, int], list[TrackUpdate]] = {}
    for update in run.tracks():
        key = (update.stream, update.track_id)
        if update.status == "confirmed":
            open_tracks.setdefault(key, []).append(update)
        elif update.status == "ended" and key in open_tracks:
            yield _track(run, open_tracks.pop(key))
    yield from (_track(run, updates) for updates in open_tracks.values())


def _track(run: Run, updates: list[TrackUpdate]) -> Feature:
    updates = sorted(updates, key=lambda update: update.time_s)
    first, last = updates[0], updates[-1]
    vertices = [
        (update.longitude_deg, update.latitude_deg, update.time_s, update.speed_mps)
        for update in updates * (2 if first is last else 1)  # a line needs two
        if update.longitude_deg is not None and update.latitude_deg is not None
    ]
    lines = _cut_at_antimeridian(vertices) if vertices else []
    properties = {
        "kind": "track",
        "track_id": first.track_id,
        "stream": first.stream,
        "time_utc": run.time_utc(first),
        "time_s": first.time_s,
        "end_time_s": last.time_s,
        "speed_mps": last.speed_mps,
        "heading_deg": last.heading_deg,
        "detection_ids": [update.detection_id for update in updates],
        "times_s": [vertex[2] for vertex in chain(*lines)],
        "speeds_mps": [vertex[3] for vertex in chain(*lines)],
    }
    return _feature(_line(lines), properties)


def _traffic(run: Run, rows: Iterable[Traffic]) -> Iterator[Feature]:
    parts = defaultdict(list)
    for way in run.ways():
        parts[way.stream, way.way_id].append(way)
    return (road(row, parts[row.stream, row.way_id], run.start(row)) for row in rows)


def _over_the_run(rows: Iterable[Traffic]) -> Iterator[Traffic]:
    """Each way and direction's intervals as one. It is unseen if it was for most of the time."""
    firsts: dict[tuple, Traffic] = {}
    sums, weights, reasons_s = (defaultdict[tuple, dict[Any, float]](lambda: defaultdict(float)) for _ in range(3))
    for row in rows:
        key, duration_s = (row.stream, row.way_id, row.forward), row.time_s - row.start_s
        firsts.setdefault(key, row).time_s = row.time_s
        reasons_s[key][row.unseen] += duration_s
        sums[key]["detections"] += row.detections
        if row.unseen == "empty_or_jammed":  # or a quiet road would be averaged only over its busier intervals
            row = row.model_copy(update={"vehicles": 0, "flow_per_h": 0})
        for name in _MEANS:
            weight = row.detections if name == "speed_mps" else duration_s
            if weight and (value := getattr(row, name)) is not None:
                sums[key][name] += weight * value
                weights[key][name] += weight
    for key, first in firsts.items():
        means = {name: round(sums[key][name] / weight, 3) for name, weight in weights[key].items()}
        whole = dict.fromkeys([*_MEANS, "unseen"]) | means | {"detections": int(sums[key]["detections"])}
        if reasons_s[key].pop(None, 0) < sum(reasons_s[key].values()):
            whole |= {
                "unseen": max(reasons_s[key], key=reasons_s[key].__getitem__),
                "vehicles": None,
                "flow_per_h": None,
            }
        yield first.model_copy(update=whole)


LAYERS: dict[str, Callable[[Run], Iterator[Feature]]] = {
    "detections": _detections,
    "tracks": _tracks,
    "track_points": _track_points,
    "roads": lambda run: _traffic(run, _over_the_run(run.traffic())),
    "traffic": lambda run: _traffic(run, run.traffic()),
}


def lines_of(geometry: dict[str, Any]) -> list[list[Vertex]]:
    return [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]


def _cut_at_antimeridian(vertices: Sequence[Vertex]) -> list[list[Vertex]]:
    """Uncut, a step across it would be drawn the long way round the Earth (section 3.1.9)."""
    lines = [[vertices[0]]]
    for before, after in pairwise(vertices):
        if abs(after[0] - before[0]) > 180:
            edge_deg = math.copysign(180, before[0])
            share = (edge_deg - before[0]) / (after[0] + 2 * edge_deg - before[0] or 1)
            between = [a + share * (b - a) for a, b in zip(before[1:], after[1:], strict=True)]
            lines[-1].append((edge_deg, *between))
            lines.append([(-edge_deg, *between)])
        lines[-1].append(after)
    return lines


def _line(lines: list[list[Vertex]]) -> dict[str, Any] | None:
    places = [[vertex[:2] for vertex in line] for line in lines]
    if len(places) == 1:
        return {"type": "LineString", "coordinates": places[0]}
    return {"type": "MultiLineString", "coordinates": places} if places else None


def _feature(geometry: dict[str, Any] | None, properties: dict[str, Any]) -> Feature:
    return {"type": "Feature", "geometry": geometry, "properties": properties}  # null if unlocated (section 3.2)
