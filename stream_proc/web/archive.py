"""A finished run, shown at whichever moment the page's slider asks for."""

import functools
import logging
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stream_proc.errors import InputError
from stream_proc.formats.geotiff import read_map
from stream_proc.messages import Tile
from stream_proc.output.folder import OutputFolder
from stream_proc.output.journal import Record
from stream_proc.output.map_files import list_maps
from stream_proc.output.mosaic import Mosaic
from stream_proc.radar.parameters import Radar
from stream_proc.web.query import number
from stream_proc.web.scene import DETECTIONS_S, MOST_DETECTIONS, MOST_TRACK_UPDATES, TRAILS_S, describe_map
from stream_proc.web.seek import last_pulse, records_between
from stream_proc.web.truth import Truth

log = logging.getLogger(__name__)


class Archive:
    """Reads only the stretch of the logs and the one map that a moment needs, so a run may be of any length."""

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
        self._logs = [journal for journal in (folder.detections, folder.tracks) if journal.is_file()]
        self._maps = list_maps(folder.images)
        self._map_keys = {str(name) for name in self._maps}
        self._durations_s = [self._last_pulse(stream) / radar.prf_hz for stream, radar in enumerate(self._radars)]
        self._load = functools.lru_cache(maxsize=2)(self._read_mosaic)

    def feed(self, query: Mapping[str, str]) -> dict[str, Any]:
        """The scene at `time_s` of `stream`; by default, at the end of the last one."""
        last = len(self._radars) - 1
        stream = number(query, "stream", int, last, least=0, most=last)
        radar, duration_s = self._radars[stream], self._durations_s[stream]
        time_s = min(number(query, "time_s", float, duration_s, least=0), duration_s)

        def recent(journal: Path, span_s: float, most: int) -> list[Record]:
            first, stop = round((time_s - span_s) * radar.prf_hz), round(time_s * radar.prf_hz)
            found = records_between(journal, stream, first, stop) if journal in self._logs else ()
            return list(deque((record for record, _ in found), most))

        detections = recent(self._folder.detections, DETECTIONS_S, MOST_DETECTIONS)
        maps = [name for name in self._maps if name.stream == stream]
        shown = next((name for name in maps if name.last_pulse >= time_s * radar.prf_hz), maps[-1] if maps else None)
        mosaic = self.mosaic(str(shown))
        return {
            "epoch": f"stream-{stream}",
            "durations_s": self._durations_s,
            "has_truth": bool(self.truth),
            "stream": stream,
            "radar": radar.model_dump(mode="json"),
            "time_s": time_s,
            "sweep": shown.sweep if shown else None,
            "maps": [describe_map(str(shown), mosaic)] if mosaic else [],
            "detections": detections,
            "tracks": recent(self._folder.tracks, TRAILS_S, MOST_TRACK_UPDATES),
            # Navigation is not stored, but each detection says where the antenna was.
            "path": [[found["time_s"], *found["antenna_m"]] for found in detections if "antenna_m" in found],
        }

    def mosaic(self, key: str) -> Mosaic | None:
        return self._load(key) if key in self._map_keys else None

    def _read_mosaic(self, key: str) -> Mosaic | None:
        try:
            power, west_m, north_m, pixel_m = read_map(self._folder.images / f"{key}.tif")
        except InputError as error:
            log.warning(error)  # the detections are still worth showing
            return None
        mosaic = Mosaic(pixel_m)
        mosaic.paint(Tile(0, 0, pixel_m, round(-north_m / pixel_m), round(west_m / pixel_m), power))
        return mosaic

    def _last_pulse(self, stream: int) -> int:
        mapped = [name.last_pulse for name in self._maps if name.stream == stream]
        return max([0, *mapped, *(last_pulse(path, stream) for path in self._logs)])
