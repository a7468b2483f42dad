"""The recent past of a running stream, kept for whoever opens the page.

The sink only stores references here. All the work is done when a browser asks, on the HTTP thread, and
each browser asks for more only when it is ready, so a slow one just skips ahead.
"""

import base64
import secrets
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from stream_proc.messages import Detection, RangeDopplerView
from stream_proc.output.maps import Maps
from stream_proc.output.mosaic import Mosaic
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import Timeline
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
from stream_proc.web.truth import Truth

_PATH_STEP_S = 0.5
_VIEW_FLOOR_DB, _VIEW_STEP_DB = -10.0, 0.25

_Log = deque[tuple[int, Any]]  # each item with the feed cursor at which it was added


class Live:
    """The scene of a running service. `begin` and `add` are called by the sink, the rest by the HTTP thread."""

    _view: tuple[int, RangeDopplerView | None]

    def __init__(self, maps: Maps) -> None:
        self._maps = maps
        self._lock = threading.Lock()
        self._reset(0, None)

    def begin(self, stream: int, radar: Radar, timeline: Timeline | None = None) -> None:
        with self._lock:
            self._reset(stream, timeline or Timeline(radar))

    def add(
        self, detections: Sequence[Detection] = (), tracks: Sequence[dict] = (), view: RangeDopplerView | None = None
    ) -> None:
        if not (detections or tracks or view):
            return
        with self._lock:
            self._count += 1
            self._added_at = time.monotonic()
            self._detections.extend((self._count, detection) for detection in detections)
            self._tracks.extend((self._count, update) for update in tracks)
            if view and self._timeline:
                self._view = self._count, view
                time_s = self._timeline.time_s(view.pulse)
                if not self._path or time_s >= self._path[-1][1][0] + _PATH_STEP_S:
                    self._path.append((self._count, [time_s, *view.antenna_m]))

    def feed(self, query: Mapping[str, str]) -> dict[str, Any]:
        """Everything since the query's `cursor`, or all that is kept if its `epoch` is not this stream's."""
        with self._lock:
            cursor = number(query, "cursor", int, 0) if query.get("epoch") == self._epoch else 0
            feed: dict[str, Any] = {"run": self._epoch, "epoch": self._epoch, "cursor": self._count}
            feed |= {"has_truth": bool(self.truth), "simulator": self.truth.heard}
            if self._timeline is None:
                return feed
            timeline, (viewed_at, view) = self._timeline, self._view
            detections, tracks, path = (_since(log, cursor) for log in (self._detections, self._tracks, self._path))
            latest_pulses = [self._detections[-1][1]["pulse"] if self._detections else 0]
            feed |= {"stream": self._stream, "silent_s": time.monotonic() - self._added_at}
        sheets = [sheet for sheet in self._maps.sheets if sheet.mosaic.blocks]
        latest_pulses += [sheet.last_pulse for sheet in sheets] + [view.pulse if view else 0]
        time_s, radar = timeline.time_s(max(latest_pulses)), timeline.radar_at(max(latest_pulses))
        maps = {self._key(sheet.first_pulse): sheet.mosaic for sheet in sheets}
        if (whole := self._maps.mosaic) and query.get("layer") == "mosaic":
            maps = {self._key(whole.pixel_m, "mosaic"): whole}
        return feed | {
            "radar": None if cursor and len(timeline.modes) == 1 else describe_radar(radar),
            "pulse": max(latest_pulses),
            "time_s": time_s,
            "sweep": sheets[-1].sweep if sheets else None,
            "maps": [describe_map(key, mosaic) for key, mosaic in maps.items()],
            "has_mosaic": whole is not None,
            "detections": [detection for detection in detections if detection["time_s"] > time_s - DETECTIONS_S],
            "tracks": [update for update in tracks if update["time_s"] > time_s - TRAILS_S],
            "path": path,
            "view": _describe_view(view, timeline) if view and viewed_at > cursor else None,
        }

    def mosaic(self, key: str) -> Mosaic | None:
        if (whole := self._maps.mosaic) and key == self._key(whole.pixel_m, "mosaic"):
            return whole
        return next((sheet.mosaic for sheet in self._maps.sheets if self._key(sheet.first_pulse) == key), None)

    def _key(self, mark: float, kind: str = "sweep") -> str:
        return f"{self._epoch}-{kind}-{mark}"

    def _reset(self, stream: int, timeline: Timeline | None) -> None:
        self.truth = Truth()
        self._stream, self._timeline = stream, timeline
        self._epoch = secrets.token_hex(6)
        self._count = 0
        self._added_at = time.monotonic()
        self._detections: _Log = deque(maxlen=MOST_DETECTIONS)
        self._tracks: _Log = deque(maxlen=MOST_TRACK_UPDATES)
        self._path: _Log = deque(maxlen=MOST_PATH_POINTS)
        self._view = 0, None


def _since(log: _Log, cursor: int) -> list:
    return [item for _, item in takewhile(lambda entry: entry[0] > cursor, reversed(log))][::-1]


def _describe_view(view: RangeDopplerView, timeline: Timeline) -> dict[str, Any]:
    levels = np.nan_to_num((view.power_db - _VIEW_FLOOR_DB) / _VIEW_STEP_DB).clip(0, 255).astype(np.uint8)
    return {
        "time_s": timeline.time_s(view.pulse),
        "antenna_m": view.antenna_m,
        "bearing_deg": view.bearing_deg,
        "near_m": view.near_m,
        "far_m": view.far_m,
        "blind_speed_mps": timeline.radar_at(view.pulse).blind_speed_mps,
        "min_speed_mps": view.min_speed_mps,
        "hits": view.hits,
        "shape": levels.shape,
        "floor_db": _VIEW_FLOOR_DB,
        "step_db": _VIEW_STEP_DB,
        "levels": base64.b64encode(levels.tobytes()).decode(),
    }
