"""Small maps, vehicles that drive on them, and the reports that a radar would make of those."""

from dataclasses import dataclass

import numpy as np

from stream_proc.context import Context
from stream_proc.messages import Reports
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.geometry import bearing_of
from stream_proc.roads import Way
from stream_proc.settings import Settings
from stream_proc.tracking import Exploitation, Products
from tests.tracking.support import RADAR, antenna_at, detect


def way(id, points_m, highway="primary", oneway=1, **more):
    """Ways join where they have a point in common."""
    east_m, north_m = np.transpose(points_m)
    latitude_deg, longitude_deg, _ = to_geodetic(RADAR.origin, east_m, north_m, 0.0)
    nodes = (east_m * 100_000 + north_m).astype(int)
    return Way(id, nodes, np.column_stack([longitude_deg, latitude_deg]), highway, oneway=oneway, lanes=1, **more)


@dataclass
class Driver:
    """It drives along a line from `start_m` on, at a speed that is constant or goes through (time, speed) pairs."""

    points_m: list
    speed_mps: float | list
    start_m: float = 0.0

    def __post_init__(self):
        self._times_s = np.arange(0, 200, 0.05)
        self._speeds_mps = np.interp(self._times_s, *np.reshape(np.transpose(self._knots()), (2, -1)))
        self._driven_m = self.start_m + 0.05 * (self._speeds_mps.cumsum() - self._speeds_mps / 2)
        self._steps_m = np.diff(self.points_m, axis=0)
        self._ends_m = np.hypot(*self._steps_m.T).cumsum()

    def _knots(self):
        return self.speed_mps if isinstance(self.speed_mps, list) else [(0, self.speed_mps)]

    def at(self, time_s):
        driven_m, speed_mps = (np.interp(time_s, self._times_s, each) for each in (self._driven_m, self._speeds_mps))
        leg = min(self._ends_m.searchsorted(driven_m), len(self._ends_m) - 1)
        heading = self._steps_m[leg] / np.hypot(*self._steps_m[leg])
        position_m = self.points_m[leg + 1] + heading * (driven_m - self._ends_m[leg])
        return np.append(position_m, 0), np.append(speed_mps * heading * (0 <= driven_m <= self._ends_m[-1]), 0)


def dwells(duration_s):
    def dwell(pulse):
        time_s = pulse / RADAR.prf_hz
        antenna_m, scan_deg = antenna_at(time_s)[0], 18 - abs(18 * time_s % 72 - 36)
        place = {"antenna_m": antenna_m.tolist(), "bearing_deg": float(bearing_of(-antenna_m) + scan_deg)}
        return {"pulse": pulse, "time_s": time_s, "reference_range_m": RADAR.reference_range_m, **place}

    return [dwell(pulse) for pulse in range(0, int(duration_s * RADAR.prf_hz), 417)]


def reports(movers, duration_s, **how):
    found = detect(movers, duration_s, **{"bearing_sigma_deg": 0.2} | how)
    return Reports(int(duration_s * RADAR.prf_hz), found, dwells=dwells(duration_s))


def exploitation(ways, state=None, **roads):
    return Exploitation(Context(RADAR, Settings(roads=roads)), ways if callable(ways) else lambda *_: ways, state)


def joined(parts):
    return Products(*([each for part in parts for each in getattr(part, name)] for name in vars(Products())))


def exploit(ways, reports, **roads):
    chain = exploitation(ways, **roads)
    return joined([chain.advance(reports), chain.finish()])
