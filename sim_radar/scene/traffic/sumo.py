"""Replays the floating-car data that the traffic simulator Eclipse SUMO writes with `--fcd-output`."""

import gzip
import itertools
import math
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from sim_radar.scenario import MAX_TARGETS, Traffic
from sim_radar.scene.traffic import paths
from sim_radar.scene.traffic.paths import ABSENT, FIRST_STEP, MARGIN_STEPS, STEP_S, UNNAMED
from sim_radar.scene.traffic.streets import network_of
from sim_radar.scene.world import World
from stream_proc.arrays import Floats
from stream_proc.errors import InputError
from stream_proc.formats.text import open_binary
from stream_proc.radar.frames import from_geodetic
from stream_proc.radar.geometry import direction, length

_ADVICE = "write it with `sumo --fcd-output FILE.xml --fcd-output.geo`"
_LANE = re.compile(r"(-?)(\d+)[#_-]")  # netconvert names an edge after its way, with a minus against the nodes' order
_FASTEST_MPS = 100.0  # SUMO moves a vehicle that is stuck to another place, which starts a new trip
_LONGEST_STEP_S = 2.0  # between places further apart in time, a path would cut the corners


class FloatingCars:
    """A `Source` with one vehicle for each trip in the file that comes near the scene during the run."""

    def __init__(self, world: World, traffic: Traffic) -> None:
        self._world, self._traffic = world, traffic
        self._road_numbers: dict[tuple[int, bool], int] = {}
        try:
            vehicles, step_s = self._read()
        except (ElementTree.ParseError, OSError, EOFError, zlib.error, ValueError, LookupError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{traffic.sumo}: not floating-car data ({error!r:.100}); {_ADVICE}") from None
        self.roads = list(self._road_numbers)
        tunnels = {way.id for way in network_of(world, traffic).ways if way.tunnel} if traffic.map else set()
        self._exposed = np.array([*(way_id not in tunnels for way_id, _ in self.roads), False, True])  # by ROAD
        trips = [(kind, trip) for (_, kind), rows in vehicles.items() for trip in self._trips(np.array(rows), step_s)]
        if not 0 < len(trips) <= MAX_TARGETS:
            raise InputError(
                f"{traffic.sumo} has {len(trips)} trips near the scene, and 1 to {MAX_TARGETS} are needed; check "
                f"`origin`, traffic.start_s and traffic.reach_m, and {_ADVICE}"
            )
        self.types, self._rows = [kind for kind, _ in trips], [trip for _, trip in trips]

    def steps(self) -> Iterator[Floats]:
        columns = np.array([rows[0, 1:] for rows in self._rows])
        first_s, last_s = np.array([rows[[0, -1], 0] for rows in self._rows]).T
        for time_s in (step * STEP_S for step in itertools.count(FIRST_STEP)):
            for k in np.flatnonzero((first_s <= time_s) & (time_s < last_s)):
                row = self._rows[k][:, 0].searchsorted(time_s, "right")
                before, after = self._rows[k][row - 1 : row + 1]
                share = (time_s - before[0]) / (after[0] - before[0])
                columns[k] = (before + share * (after - before))[1:]
                roads = int(before[-1]), int(after[-1])
                columns[k, paths.ROAD] = road = ABSENT if share and ABSENT in roads else roads[round(share)]
                columns[k, paths.EXPOSED] = self._exposed[road]
            yield columns.copy()

    def _read(self) -> tuple[dict[tuple[str, str], list[tuple[float, ...]]], float]:
        """The time, longitude, latitude, angle and road of each vehicle and type, and the file's step of time."""
        path, duration_s, margin_s = self._traffic.sumo, self._world.scenario.duration_s, MARGIN_STEPS * STEP_S
        vehicles, times_s, start_s = defaultdict(list), [], self._traffic.start_s
        with open_binary(str(path)) as file:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            for _, element in ElementTree.iterparse(gzip.GzipFile(fileobj=file) if packed else file):
                if element.tag != "timestep":
                    continue
                start_s = float(element.attrib["time"]) if start_s is None else start_s
                times_s.append(time_s := float(element.attrib["time"]) - start_s)
                if time_s > duration_s + margin_s:
                    break
                for each in element.iter("vehicle") if time_s >= -margin_s else ():
                    place = (float(each.attrib[key]) for key in ("x", "y", "angle"))
                    road = self._road(each.get("lane") or each.get("edge", "") + "_")
                    vehicles[each.attrib["id"], each.get("type", "")].append((time_s, *place, road))
                element.clear()
        if len(times_s) < 2 or not 0 < np.diff(times_s).min() <= np.diff(times_s).max() <= _LONGEST_STEP_S:
            raise InputError(f"{path} needs a timestep every {_LONGEST_STEP_S:g} s or less; {_ADVICE}")
        if times_s[0] > 0 or times_s[-1] < duration_s:
            raise InputError(
                f"{path} covers {times_s[0]:g} to {times_s[-1]:g} s of the run; "
                "shorten duration_s, or change traffic.start_s"
            )
        return vehicles, np.diff(times_s).max()

    def _road(self, lane: str) -> int:
        if not (named := _LANE.match(lane)):
            return UNNAMED
        return self._road_numbers.setdefault((int(named[2]), not named[1]), len(self._road_numbers))

    def _trips(self, rows: Floats, step_s: float) -> Iterator[Floats]:
        """[row, the time and then a step's columns], continued straight on, out of sight, at each end."""
        world, origin = self._world, self._world.scenario.origin
        time_s, longitude_deg, latitude_deg, angle_deg, road = rows.T
        if not (np.abs(rows[:, 1:4]) <= (360, 90, 720)).all():
            raise InputError(f"{self._traffic.sumo} is not in longitude and latitude; {_ADVICE}")
        height_m = np.full(len(rows), origin.height_m)
        for _ in range(2):  # east and north depend a little on the height, which is the ground's
            east_m, north_m, up_m = from_geodetic(origin, latitude_deg, longitude_deg, height_m)
            height_m += world.height_m(east_m, north_m) - up_m
        place_m = np.column_stack([east_m, north_m])
        step_m = length(np.diff(place_m, axis=0, prepend=place_m[:1]))
        zero = np.zeros(len(rows))
        table = np.column_stack([time_s, place_m, direction(angle_deg)[:, :2], step_m.cumsum(), zero, zero, road])
        breaks = (np.diff(time_s) > 1.5 * step_s) | (step_m[1:] > _FASTEST_MPS * max(step_s, 1))
        for trip in np.split(table, np.flatnonzero(breaks) + 1):
            if len(trip) > 1 and np.abs(trip[:, 1:3]).max(axis=1).min() <= (self._traffic.reach_m or world.seen_m):
                ends, inner = trip[[0, -1]], trip[[1, -2]]
                ends += (ends - inner) * math.ceil((MARGIN_STEPS + 1) * STEP_S / step_s)
                during = [trip[0, 0] > 0, trip[-1, 0] < world.scenario.duration_s]
                ends[:, -1] = np.where(during, ABSENT, trip[[0, -1], -1])
                yield np.vstack([ends[0], trip, ends[1]])
