"""Everything that is done with a map of roads, a frame of the tracker at a time."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stream_proc.context import Context
from stream_proc.messages import Detection
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.roads import Network, Way
from stream_proc.tracking.placement import Placer
from stream_proc.tracking.road_tracker import RoadTracker
from stream_proc.tracking.traffic import MARGIN_M, Traffic
from stream_proc.tracking.visibility import Look

Record = dict[str, Any]
RoadMap = Callable[[float, float, float], list[Way]]  # the ways within a distance of a latitude and longitude

_LEAST_REACH_M = 1000.0
_FLIGHT_S = 120.0  # that one reading of the map should last
_HEIGHT_SIGMA_M, _UNKNOWN_HEIGHT_SIGMA_M = 3.0, 10.0  # of a road against a terrain model, and against level ground


@dataclass
class Products:
    """Records for the logs of the same names, each list in order of pulse."""

    detections: list[Detection] = field(default_factory=list)
    rejected: list[Record] = field(default_factory=list)
    tracks: list[Record] = field(default_factory=list)
    roads: list[Record] = field(default_factory=list)
    traffic: list[Record] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


class RoadWatch:
    """Holds each detection until its frame is tracked, since only a track can tell a road from the field beside it.

    Every step is taken at the end of a frame, so the results do not depend on how the reports arrive.
    """

    def __init__(self, context: Context, road_map: RoadMap, tracker: RoadTracker, state: Record | None = None) -> None:
        self._context, self._road_map, self._tracker = context, road_map, tracker
        radar, self._settings = context.radar, context.settings.roads
        depth_m = RangeGrid.of(radar).depth_m
        half_scan = math.radians(min(radar.scan_half_width_deg + radar.beamwidth_deg, 90))
        width_m = (2 * radar.reference_range_m + depth_m) * math.sin(half_scan) + depth_m
        margin_m = _FLIGHT_S * radar.speed_mps if self._settings.margin_m is None else self._settings.margin_m
        self._reach_m = _LEAST_REACH_M + width_m + margin_m
        nominal_mps = BeamGeometry.at_centre(radar).ground_speed_mps(context.settings.mti.clutter_beamwidths)

        state = state or {}
        self._detections: list[Detection] = list(state.get("detections", []))  # not yet given out
        self._dwells: list[Record] = list(state.get("dwells", []))
        self._min_speed_mps: float = state.get("min_speed_mps", nominal_mps)
        self._start_s: float | None = state.get("start_s")  # of the traffic's interval
        self._centre_m: list[float] | None = state.get("centre_m")  # of the square of roads that has been read
        self._logged = set(state.get("logged", []))  # the ids of the ways that have been given out
        self._placer: Placer | None = None
        self._traffic: Traffic | None = None
        tracker.look = Look(*state["look"]) if state.get("look") else None
        self._read(state)

    def state(self) -> Record:
        return {
            "detections": list(self._detections),
            "dwells": list(self._dwells),
            "min_speed_mps": self._min_speed_mps,
            "start_s": self._start_s,
            "centre_m": self._centre_m,
            "logged": sorted(self._logged),
            "look": self._tracker.look and list(self._tracker.look),
            "map": self._fingerprint,
            "traffic": self._traffic and self._traffic.state(),
        }

    def advance(self, detections: list[Detection], dwells: list[Record], until: int, products: Products) -> None:
        """Takes the remaining detections before pulse `until`, and dwells in order, which may run ahead of it."""
        self._detections += detections
        self._dwells += dwells
        self._tracker.advance(detections, 0)  # they only wait
        while pulses := [each["pulse"] for each in self._detections[:1] + self._dwells[:1]]:
            end, closing = self._tracker.frame_of(min(pulses))
            if closing > until:
                break
            self._watch(end, closing - 1, products)
            products.tracks += self._tracker.advance([], closing)
            self._give_out(end, products)

    def finish(self, until: int, products: Products) -> None:
        self._watch(math.inf, until, products)
        products.tracks += self._tracker.advance([], until)
        waiting = self._tracker.waiting()
        products.tracks += self._tracker.finish()
        self._give_out(math.inf, products)
        end_s = self._tracker.timeline.end_s(until)
        # A remnant of an interval, too short for the beam to come round, would only say that little was scanned.
        if self._start_s is not None and (
            end_s - self._start_s >= self._tracker.sweep_s or end_s < self._settings.interval_s
        ):
            self._close_interval(end_s, until, waiting, products)

    def _watch(self, end: float, anchor: int, products: Products) -> None:
        """Takes the dwells before pulse `end`."""
        tracker, interval_s = self._tracker, self._settings.interval_s
        dwells = [each for each in self._dwells if each["pulse"] < end]
        del self._dwells[: len(dwells)]
        for dwell in dwells:
            look = tracker.look = self._look(dwell)
            if self._start_s is not None and look.time_s >= (end_s := (self._start_s // interval_s + 1) * interval_s):
                self._close_interval(end_s, anchor, tracker.waiting(), products)
            self._follow_the_beam(look, anchor, products)
            if self._traffic:
                self._start_s = look.time_s if self._start_s is None else self._start_s
                self._log_ways(self._traffic.watch(look), anchor, products)

    def _give_out(self, end: float, products: Products) -> None:
        settled = [each for each in self._detections if each["pulse"] < end]
        del self._detections[: len(settled)]
        for detection in settled:
            self._min_speed_mps = detection["min_speed_mps"]
            if (sighting := self._tracker.sightings.pop(detection["id"], None)) and self._traffic:
                self._traffic.count(sighting)
                detection = detection | {"road": sighting.road}
            products.detections.append(detection)
        products.notices += self._tracker.check.notices() if self._logged else []

    def _look(self, dwell: Record) -> Look:
        radar = self._tracker.timeline.radar_at(dwell["pulse"])
        near_m, far_m = (dwell["reference_range_m"] + side * RangeGrid.of(radar).depth_m / 2 for side in (-1, 1))
        limits = near_m, far_m, self._min_speed_mps, radar.blind_speed_mps, self._tracker.sweep_s
        return Look._make([dwell["time_s"], *dwell["antenna_m"], dwell["bearing_deg"], *limits])

    def _close_interval(self, end_s: float, anchor: int, waiting: tuple, products: Products) -> None:
        assert self._traffic
        rows = self._traffic.close(*waiting)
        self._log_ways([row["way_id"] for row in rows], anchor, products)
        products.notices += [self._no_road(MARGIN_M)] * (not self._logged)
        products.traffic += [{"pulse": anchor, "start_s": self._start_s, "time_s": end_s, **row} for row in rows]
        self._start_s = None

    def _follow_the_beam(self, look: Look, anchor: int, products: Products) -> None:
        """Reads the map around the beam, if that has left the square that was read."""
        swath_m = ground_point(np.array(look[1:4]), np.full(2, look.bearing_deg), np.array([look.near_m, look.far_m]))
        if self._centre_m and np.abs(swath_m[:, :2] - self._centre_m).max() < self._reach_m:
            return
        if self._start_s is not None:
            self._close_interval(look.time_s, anchor, self._tracker.waiting(), products)
        self._centre_m = swath_m[:, :2].mean(0).round().tolist()
        self._read({})
        if not self._placer:
            products.notices.append(self._no_road(self._reach_m))

    def _no_road(self, within_m: float) -> str:
        place = "latitude {:.1f}, longitude {:.1f}".format(*self._centre_deg)
        return f"roads.file has no road within {within_m / 1000:.3g} km of the beam, at {place}; give a map of it"

    @property
    def _centre_deg(self) -> tuple[float, float]:
        east_m, north_m = self._centre_m or (0.0, 0.0)
        latitude_deg, longitude_deg, _ = to_geodetic(self._context.radar.origin, east_m, north_m, 0.0)
        return float(latitude_deg), float(longitude_deg)

    def _read(self, state: Record) -> None:
        """`state` counts only if it was made with the same roads."""
        radar, terrain = self._context.radar, self._context.terrain
        ways = self._road_map(*self._centre_deg, self._reach_m) if self._centre_m else []
        self._fingerprint = zlib.crc32(b"".join(way.degrees.tobytes() for way in ways))
        known, self._placer, self._traffic = state.get("map") == self._fingerprint, None, None
        if ways:
            network = Network(ways, radar.origin, terrain)
            height_sigma_m = _HEIGHT_SIGMA_M if self._context.settings.terrain.file else _UNKNOWN_HEIGHT_SIGMA_M
            self._placer = Placer(network, self._settings, height_sigma_m)
            self._traffic = Traffic(network, radar, state["traffic"] if known else None)
        self._start_s = self._start_s if known else None
        self._logged &= {way.id for way in ways}
        self._tracker.use(self._placer, known)

    def _log_ways(self, ids: list[int], anchor: int, products: Products) -> None:
        if self._placer and (new := set(ids) - self._logged):
            self._logged |= new
            products.roads += [{"pulse": anchor, **each} for each in self._placer.network.describe(new)]
