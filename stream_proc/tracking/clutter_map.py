"""The clutter map. What claims a speed but stays in one place is no vehicle: a receiver's tone, or a wind turbine.

Traffic also fills the same places look after look, but each of its reports follows from one further up the road. So a
report is rejected only if none leads to it, and the same was true of earlier reports in its place.
"""

import base64
import math

import numpy as np

from stream_proc.messages import MEASURED_KEYS, SOURCE_KEYS, Detection
from stream_proc.radar.dwell import FASTEST_ACROSS_MPS, HARDEST_TURN_MPS2
from stream_proc.radar.modes import Timeline
from stream_proc.tracking.tracker import TWO_CROSSINGS, pace_s

_LOOKS, _LEAST_MEMORY_S = 6, 5.0  # that the map remembers
_MOST_REPORTS = 2048  # likewise, which bounds the cost of a crowd
_HEADWAY_S = 0.9  # hardly any driver follows closer
_SIGMAS = 3.0
_FOLLOWS, _NEW, _PERSISTENT = range(3)
_ROW = np.dtype(
    [("position_m", "<f8", 3), *((key, "<f8") for key in (*SOURCE_KEYS, "size_m", "across_m")), ("kind", "u1")]
)


class ClutterMap:
    """Its verdicts do not depend on how the reports are batched, or on a restart from `state()`."""

    def __init__(self, timeline: Timeline, logged: bool, state: str = "") -> None:
        """Rejected reports keep their measurements only if they are to be `logged`."""
        self._timeline, self._logged, self._rows = timeline, logged, np.frombuffer(base64.b64decode(state), _ROW)

    def state(self) -> str:
        return base64.b64encode(self._rows.tobytes()).decode()

    def sift(self, detections: list[Detection]) -> tuple[list[Detection], list[Detection]]:
        """The movers among the next detections, and the records of the rest."""
        first, held, movers, rejected = 0, len(self._rows), [], []
        rows = np.concatenate([self._rows, np.array([_row(each) for each in detections], _ROW)])
        for n, detection in enumerate(detections, held):
            look_s, _ = pace_s(self._timeline.radar_at(detection["pulse"]))
            oldest_s = detection["time_s"] - max(_LOOKS * look_s, _LEAST_MEMORY_S)
            while first < n - _MOST_REPORTS or rows["time_s"][first] < oldest_s:
                first += 1
            rows["kind"][n], source = _judge(detection, rows[n], rows[first:n], look_s)
            if source is None:
                movers.append(detection)
                continue
            rejected.append({"pulse": detection["pulse"], "reason": "persistent"})
            if self._logged:
                rejected[-1] |= {key: detection[key] for key in MEASURED_KEYS}
                rejected[-1] |= {"threshold_db": None, "source": {key: source[key].item() for key in SOURCE_KEYS}}
        self._rows = rows[first:]
        return movers, rejected


def _row(report: Detection) -> tuple:
    size_m = report["range_sigma_m"] + report.get("extent_m", 0.0) / 2
    across_m = report["range_m"] * math.radians(report["bearing_sigma_deg"])
    position_m = report["east_m"], report["north_m"], report["up_m"]
    return position_m, *map(report.get, SOURCE_KEYS), size_m, across_m, _NEW


def _judge(report: Detection, row: np.void, earlier: np.ndarray, look_s: float) -> tuple[int, np.void | None]:
    """The kind of a report; and if it is persistent, the last one before it in its place."""
    sights_m, since_s = earlier["position_m"] - report["antenna_m"], row["time_s"] - earlier["time_s"]
    moved_m = math.dist(row["position_m"], report["antenna_m"]) - np.sqrt(np.vecdot(sights_m, sights_m))
    size_m, speeds_mps = earlier["size_m"] + row["size_m"], earlier["radial_speed_mps"]
    apart_m = earlier["position_m"] - row["position_m"]
    beside_m = np.sqrt(np.maximum(np.vecdot(apart_m, apart_m) - moved_m**2, 0))
    beside_m -= _SIGMAS * np.hypot(earlier["across_m"], row["across_m"]) + size_m
    stayed, change_mps = np.abs(moved_m) < size_m, HARDEST_TURN_MPS2 * since_s
    sigma_mps = report.get("alias_sigma_mps") or report["speed_sigma_mps"]
    leads = (
        (since_s < TWO_CROSSINGS * look_s)
        & (earlier["kind"] != _PERSISTENT)
        & ~stayed
        & (beside_m < FASTEST_ACROSS_MPS * since_s)
        & (np.abs(speeds_mps - row["radial_speed_mps"]) < change_mps + _SIGMAS * sigma_mps)
        & (np.abs(moved_m - (speeds_mps + row["radial_speed_mps"]) / 2 * since_s) < size_m + change_mps * since_s / 4)
    )
    if leads.any():
        return _FOLLOWS, None
    # The error in an earlier bearing becomes one in range as the aircraft flies on.
    parallax_m = earlier["across_m"] * since_s * (math.hypot(*report["antenna_velocity_mps"]) / (row["range_m"] or 1))
    claimed_m = np.minimum(np.abs(speeds_mps), abs(row["radial_speed_mps"])) * since_s
    should_have_left = claimed_m > np.maximum(size_m, 2 * np.abs(moved_m)) + _SIGMAS * parallax_m
    here = earlier[stayed & (beside_m < 0) & should_have_left & (earlier["kind"] != _FOLLOWS)]
    # One other vehicle may have been there by chance, unless that was a moment ago.
    if len(here) and (np.ptp(here["time_s"]) > look_s / 4 or row["time_s"] - here["time_s"][-1] < _HEADWAY_S):
        return _PERSISTENT, here[-1]
    return _NEW, None
