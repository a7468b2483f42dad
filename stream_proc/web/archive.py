"""A finished run, shown at whichever moment the page's slider asks for."""

import functools
import logging
import zlib
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stream_proc.errors import InputError
from stream_proc.output.folder import OutputFolder
from stream_proc.output.geotiff import read_map
from stream_proc.output.json_log import Record, files_of
from stream_proc.output.map_files import MapName, list_maps, mosaic_path
from stream_proc.output.mosaic import Mosaic
from stream_proc.radar.header import Radar
from stream_proc.web.query import number
from stream_proc.web.scene import (
    DETECTIONS_S,
    MOST_DETECTIONS,
    MOST_PATH_POINTS,
    MOST_TRACK_UPDATES,
    TRAILS_S,
    describe_map,
    describe_radar,
)
from stream_proc.web.seek import last_pulse, records_between
from stream_proc.web.truth import Truth

log = logging.getLogger(__name__)

_NEAR_SWEEPS = 2  # the header's scan figures are only nominal


class Archive:
    """Reads only the stretch of the logs and the maps that a moment needs, so a run may be of any length."""

    def __init__(self, path: Path) -> None:
        self.truth = Truth()
        self._folder = folder = OutputFolder(path)
        self.summary = folder.read_summary()
        try:
            self._radars = [Radar.model_validate(stream["radar"]) for stream in self.summary["streams"]]
        except (KeyError, TypeError, ValidationError):
            raise InputError(f"{folder.summary} does not describe its streams; restore it, or run again") from None
        if not self._radars:
            raise InputError(f"{path} is from a run that received no pulses, so there is nothing to view")
        self._logs = [path for path in (folder.detections, folder.tracks, folder.dwells) if files_of(path)]
        self._maps = list_maps(folder.images)
        self._paths = {str(name): folder.images / f"{name}.tif" for name in self._maps}
        mosaics = {f"mosaic-{stream}": mosaic_path(folder, stream) for stream in range(len(self._radars))}
        self._paths |= {key: path for key, path in mosaics.items() if path.exists()}
        self._timelines = folder.timelines(self._radars)
        self._durations_s = [each.end_s(self._last_pulse(stream)) for stream, each in enumerate(self._timelines)]
        self._load = functools.lru_cache(maxsize=3)(self._read_mosaic)
        # It tells this run from another on the same port, and is the same whenever this one is served.
        self._run = f"{zlib.crc32(repr((path.resolve(), self.summary['streams'][0].get('began'))).encode()):08x}"

    def feed(self, query: Mapping[str, str]) -> dict[str, Any]:
        """The scene at `time_s` of `stream`; by default, at the end of the last one.

        A query that names another `run` gets the moment at which the page opens.
        """
        last = len(self._radars) - 1
        if query.get("run", self._run) != self._run:
            query = {"time_s": str(self._last_tracked_s(last))}
        stream = number(query, "stream", int, last, least=0, most=last)
        timeline, duration_s = self._timelines[stream], self._durations_s[stream]
        time_s = min(number(query, "time_s", float, duration_s, least=0), duration_s)
        pulse = round(timeline.pulse_at(time_s))

        def recent(json_log: Path, span_s: float, most: int) -> list[Record]:
            first = round(timeline.pulse_at(time_s - span_s))
            found = records_between(json_log, stream, first, pulse) if json_log in self._logs else ()
            return list(deque((record for record, _ in found), most))

        detections = recent(self._folder.detections, DETECTIONS_S, MOST_DETECTIONS)
        dwells = recent(self._folder.dwells, TRAILS_S, MOST_PATH_POINTS)
        shown = self._maps_at(stream, time_s)
        has_mosaic = (whole := f"mosaic-{stream}") in self._paths
        keys = [whole] if has_mosaic and query.get("layer") == "mosaic" else map(str, shown)
        return {
            "run": self._run,
            "epoch": f"{self._run}-{stream}",
            "durations_s": self._durations_s,
            "has_truth": bool(self.truth),
            "stream": stream,
            "radar": describe_radar(timeline.radar_at(pulse)),
            "status": self._status(stream),
            "pulse": pulse,
            "time_s": time_s,
            "sweep": shown[-1].sweep if shown else None,
            "maps": [describe_map(key, mosaic) for key in keys if (mosaic := self._load(key))],
            "has_mosaic": has_mosaic,
            "first_map_s": next((timeline.time_s(m.last_pulse) for m in self._maps if m.stream == stream), None),
            "detections": detections,
            "tracks": recent(self._folder.tracks, TRAILS_S, MOST_TRACK_UPDATES),
            # Older folders have no dwell log, but each detection says where the antenna was.
            "path": [[each["time_s"], *each["antenna_m"]] for each in dwells or detections if "antenna_m" in each],
            "dwell": dwells[-1] if dwells else None,
        }

    def mosaic(self, key: str) -> Mosaic | None:
        return self._load(key) if key in self._paths else None

    def _last_tracked_s(self, stream: int) -> float:
        """When a track was last seen, before the stream's end ended them all. Without one lately, that end."""
        timeline, end_s, tracks = self._timelines[stream], self._durations_s[stream], self._folder.tracks
        if tracks not in self._logs:
            return end_s
        first, stop = round(timeline.pulse_at(end_s - TRAILS_S)), last_pulse(tracks, stream)
        updates = records_between(tracks, stream, first, stop - 1)
        return max((timeline.time_s(u["pulse"]) for u, _ in updates if u["status"] == "confirmed"), default=end_s)

    def _status(self, stream: int) -> dict[str, Any]:
        """What a live stream's last status message said of its notices and repairs."""
        record = self.summary["streams"][stream]
        kept = {key: record[key] for key in ("notices", "repairs", "estimates") if key in record}
        return kept | {"pulses": record.get("pulses_in", 0)}

    def _maps_at(self, stream: int, time_s: float) -> list[MapName]:
        """The sweep that holds a moment and the one before. Where maps are missing, no distant one stands in."""
        pulse = float(self._timelines[stream].pulse_at(time_s))
        radar = self._timelines[stream].radar_at(pulse)
        reach = radar.clock.pulses(_NEAR_SWEEPS * radar.sweep_s)
        near = [name for name in self._maps if name.stream == stream and abs(name.last_pulse - pulse) <= reach]
        return near[: bisect_left(near, pulse, key=lambda name: name.last_pulse) + 1][-2:]

    def _read_mosaic(self, key: str) -> Mosaic | None:
        try:
            bands, pixel_m, _ = read_map(self._paths[key])
        except InputError as error:
            log.warning(error)  # the detections are still worth showing
            return None
        return Mosaic(pixel_m, next(iter(bands.values())))

    def _last_pulse(self, stream: int) -> int:
        mapped = [name.last_pulse for name in self._maps if name.stream == stream]
        record = self.summary["streams"][stream]
        received = record.get("first_pulse", 0) + record.get("pulses_in", 0)  # behind the files, if the run was killed
        return max([received, *mapped, *(last_pulse(path, stream) for path in self._logs)])
