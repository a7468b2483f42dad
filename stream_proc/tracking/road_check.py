"""The roads as a check on the radar: on the antenna's pointing, and on the position log."""

import math
from typing import Any

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.messages import Detection
from stream_proc.radar.geometry import direction, ground_point, length
from stream_proc.radar.header import Radar
from stream_proc.radar.terrain import Terrain
from stream_proc.tracking.filter import normal
from stream_proc.tracking.measurement import ACROSS, Measurements
from stream_proc.tracking.placement import Candidates, off_road_density
from stream_proc.tracking.table import Tracks

_MEMORY_SWEEPS = 30.0
OFFSETS = np.linspace(-0.75, 0.75, 61)  # in beamwidths
_MOST_OFFSET_DEG = 5.0
_LOOKS_A_VEHICLE = 4  # a road that lies beside a vehicle by chance does so at every look, so later looks count less
_LEAST_VEHICLES = 8.0
_LOG_ODDS = math.log(1e4)  # for an offset and against none, before it is believed
_USUAL_SHARE, _PRIOR_VEHICLES = 0.9, 5.0  # of vehicles that are on the map's roads, and the weight of that guess
_POOR_SHARE = 0.5


class RoadCheck:
    """Sums the likelihood of the tracked detections for each offset of their bearings, and how many are on a road."""

    def __init__(self, radar: Radar, state: dict[str, Any] | None = None) -> None:
        self.offsets_deg = OFFSETS * min(radar.beamwidth_deg, _MOST_OFFSET_DEG / OFFSETS[-1])
        state = state or {"time_s": 0.0, "curve": 0 * OFFSETS, "counts": [0.0] * 3, "told": []}
        self._time_s: float = state["time_s"]
        self._curve = np.array(state["curve"])
        self._counts = np.array(state["counts"])  # vehicles; looks at established ones; those of them on a road
        self._told: list[str] = list(state["told"])

    def state(self) -> dict[str, Any]:
        sums = {"curve": self._curve.tolist(), "counts": self._counts.tolist()}
        return {"time_s": self._time_s, **sums, "told": list(self._told)}

    @property
    def estimates(self) -> dict[str, float]:
        return {"road_offset_deg": self.offset_deg[0], "on_road_share": self.share}

    @property
    def share(self) -> float:
        """Of the vehicles that keep to the map's roads."""
        _, looks, on_road = self._counts.tolist()
        return (on_road + _USUAL_SHARE * _PRIOR_VEHICLES) / (looks + _PRIOR_VEHICLES)

    @property
    def trust(self) -> float:
        """The odds that a vehicle is on a road, over the usual odds; at most 1."""
        return min(self.share / (1 - self.share) * (1 - _USUAL_SHARE) / _USUAL_SHARE, 1.0)

    @property
    def offset_deg(self) -> tuple[float, float]:
        """What must be added to the reported bearings, and its error bar. Zeros while there is no good evidence."""
        best = int(self._curve.argmax())
        believed = self._curve[best] - self._curve[len(OFFSETS) // 2] > _LOG_ODDS
        if not (believed and self._counts[0] >= _LEAST_VEHICLES and 0 < best < len(OFFSETS) - 1):
            return 0.0, 0.0
        before, peak, after = self._curve[best - 1 : best + 2].tolist()
        step_deg, bend = self.offsets_deg[1] - self.offsets_deg[0], max(2 * peak - before - after, 1e-9)
        return float(self.offsets_deg[best] + step_deg * (after - before) / (2 * bend)), float(step_deg / bend**0.5)

    def evidence(self, measurements: Measurements, found: Candidates, turned_deg: float) -> Floats:
        """[detection, offset]: the log likelihood of each offset, for detections that are already turned so far."""
        ground_m = length((measurements["position_m"] - measurements["antenna_m"])[:, :2])
        across = measurements["matrix"][:, ACROSS]
        pointing_m2 = np.einsum("di,dij,dj->d", across, measurements["bias"], across)  # the offset stands in for it
        detection = found["detection"]
        miss_m = found["aside_m"][:, None] - ground_m[detection, None] * np.radians(self.offsets_deg - turned_deg)
        fit = normal(miss_m, np.maximum(found["aside_m2"] - pointing_m2[detection], 1.0)[:, None])
        density = off_road_density(measurements["radial_speed_mps"])[:, None].repeat(len(OFFSETS), 1)
        np.add.at(density, detection, fit * (found["likelihood"] * found["density"])[:, None])
        return np.log(density)

    def add(self, tracks: Tracks, evidence: Floats, sweep_s: float) -> None:
        """Takes tracks that have just had a detection. The first of each is left out, since it may be false."""
        looks, now_s = tracks["detections"] - 1, tracks["time_s"].max(initial=self._time_s)
        weight = (looks > 0) / np.maximum(looks, _LOOKS_A_VEHICLE)
        established = weight * (looks > 1)
        kept, self._time_s = math.exp((self._time_s - now_s) / (_MEMORY_SWEEPS * max(sweep_s, 1.0))), float(now_s)
        self._curve = kept * self._curve + _LOOKS_A_VEHICLE**0.5 * weight @ evidence
        counts = (looks == 1).sum(), established.sum(), established @ tracks["places"]["weight"].sum(1)
        self._counts = kept * self._counts + counts

    def notices(self) -> list[str]:
        """Each is given once."""
        (offset_deg, sigma_deg), due = self.offset_deg, {}
        if self._counts[1] >= 2 * _LEAST_VEHICLES and self.share < _POOR_SHARE:
            due["share"] = (
                f"only {self.share:.0%} of the tracked vehicles keep to a road of roads.file. Unless the map lacks "
                "their roads, the reports are misplaced by far more than their error bars: check the clock of the "
                "position log (GPS time is 18 s ahead of UTC), the origin and the terrain"
            )
        elif offset_deg and self._counts[1] >= _LEAST_VEHICLES and self.share > (_POOR_SHARE + _USUAL_SHARE) / 2:
            due["offset"] = (
                f"the roads show that the reported bearings need {offset_deg:+.2f} ± {sigma_deg:.2f} degrees. Tracks "
                "and `road` have this correction, and the detections' own keys do not. Clutter that drifts, as a sea "
                "does, misleads the calibration: then set pointing.calibrate=false. Otherwise add it to "
                "pointing.offset_deg"
            )
        new = [key for key in due if key not in self._told]
        self._told += new
        return [due[key] for key in new]


def turned(detections: list[Detection], offset_deg: float, terrain: Terrain | None) -> list[Detection]:
    """Copies at another bearing. The platform's share of the Doppler, and so the radial speed, changes with it."""
    if not (offset_deg and detections):
        return detections
    antenna_m, platform_mps, bearing_deg, range_m = (
        np.array([each[key] for each in detections])
        for key in ("antenna_m", "antenna_velocity_mps", "bearing_deg", "range_m")
    )
    point_m = ground_point(antenna_m, bearing_deg + offset_deg, range_m, terrain)
    level = length((point_m - antenna_m)[:, :2]) / range_m
    change_mps = level * np.vecdot(platform_mps, direction(bearing_deg + offset_deg) - direction(bearing_deg))
    return [
        each
        | {"east_m": east_m, "north_m": north_m, "up_m": up_m, "bearing_deg": each["bearing_deg"] + offset_deg}
        | {"radial_speed_mps": each["radial_speed_mps"] + change}
        for each, (east_m, north_m, up_m), change in zip(detections, point_m.tolist(), change_mps.tolist(), strict=True)
    ]
