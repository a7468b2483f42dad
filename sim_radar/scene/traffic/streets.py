"""What a driver needs to know of each edge of a road network: its lanes, its speeds, and where to go next."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sim_radar.scenario import Traffic
from sim_radar.scene.roads import BRAKING_MPS2, SIDEWAYS_MPS2
from sim_radar.scene.world import World
from stream_proc.arrays import Floats, Integers
from stream_proc.errors import InputError
from stream_proc.roads import CLASSES, Network, Way, read_ways

LANE_M = 3.5
_POST_M = 10.0  # the speed that bends allow is worked out this often
_CORNER_S = 1.5  # a driver rounds off a corner of the map over the distance that the speed limit covers in this time
_NO_STOPPING = ("motorway", "trunk")  # traffic merges into these


class Exit(NamedTuple):
    """One way on from the end of an edge."""

    edge: int
    weight: float  # in proportion to the share of drivers who take it
    speed_mps: float  # the most that the turn allows
    stop: bool  # whether they must first stop, to give way


def network_of(world: World, traffic: Traffic) -> Network:
    """The roads of the table's map, as far out as they are wanted."""
    origin, reach_m = world.scenario.origin, traffic.reach_m or world.seen_m
    if not (ways := read_ways(str(traffic.map), origin.latitude_deg, origin.longitude_deg, reach_m)):
        raise InputError(
            f"{traffic.map} has no road within {reach_m:.0f} m of the origin, {origin.latitude_deg:g} N "
            f"{origin.longitude_deg:g} E; set `origin` to a place on the map"
        )
    return Network(ways, origin, world.terrain)


def lanes_each_way(way: Way) -> int:
    """As the map says, or else two on a motorway and one elsewhere."""
    return max(way.lanes // (1 if way.oneway else 2), 1) if way.lanes else 1 + (way.highway == "motorway")


class Streets:
    """All arrays are by edge.

    Attributes:
        limit_mps: The speed limit, or the usual speed of its class.
        jam_mps: Infinite where there is no jam.
        flow_per_s: The vehicles that would pass in a second.
        entries: The edges on which vehicles come onto the map.
    """

    def __init__(self, world: World, traffic: Traffic) -> None:
        self.network = network = network_of(world, traffic)
        self._ways = ways = [network.ways[k] for k in network.way]
        self._side = -1 if traffic.drive_on == "left" else 1
        self.roads = [(way.id, edge % 2 == 0) for edge, way in enumerate(ways)]
        self.length_m: list[float] = network.length_m.tolist()
        self.lanes = [lanes_each_way(way) for way in ways]
        self.limit_mps = [way.usual_speed_mps for way in ways]
        self.tunnel = np.array([way.tunnel for way in ways])
        classes = np.array([CLASSES[way.highway] for way in ways])
        self.flow_per_s = traffic.density * classes.prod(axis=1) / 1000 * network.allowed
        self._kerb_lanes = np.array([(lanes_each_way(way) / 2 if way.oneway else lanes_each_way(way)) for way in ways])

        self.jam_mps = [math.inf] * len(ways)
        for jam in traffic.jams:
            edges = [
                k for k, (id, forward) in enumerate(self.roads) if id == jam.way_id and jam.forward != (not forward)
            ]
            if not network.allowed[edges].any():
                raise InputError(f"traffic.jams: no traffic near the scene goes that way on way {jam.way_id}")
            for edge in edges:
                self.jam_mps[edge] = jam.speed_mps

        allowed, self._rank = np.flatnonzero(network.allowed).tolist(), classes[:, 0]
        self._arriving: dict[int, list[int]] = {}
        for edge in allowed:
            self._arriving.setdefault(network.end[edge], []).append(edge)
        self.entries = [k for k in allowed if self._arriving.get(network.start[k], [k ^ 1]) == [k ^ 1]] or allowed
        self.exits, self._bends_mps = cache(self._find_exits), cache(self._find_bends_mps)

    def bend_mps(self, edge: int, along_m: float) -> float:
        """The fastest that the bends from here to the edge's end allow."""
        speeds_mps = self._bends_mps(edge)
        return speeds_mps[min(max(int(along_m / _POST_M), 0), len(speeds_mps) - 1)]

    def place(self, edges: Integers, along_m: Floats, lanes: Integers) -> tuple[Floats, Floats]:
        """East and north of the middle of a lane, counted from the kerb, and the direction of the road there."""
        centre_m, ahead = (each[:, :2] for each in self.network.place(edges, along_m))
        right_m = self._side * LANE_M * (self._kerb_lanes[edges] - lanes - 0.5)
        return centre_m + right_m[:, None] * ahead[:, ::-1] * [1, -1], ahead

    def _find_exits(self, edge: int) -> list[Exit]:
        """None at a dead end, where vehicles leave the map."""
        network, exits = self.network, []
        minor = self._rank[self._arriving[network.end[edge]]].max() > self._rank[edge]
        for each in set(network.exits(edge)) - {edge ^ 1}:
            before, after = network.place([edge, each], np.array([self.length_m[edge], 0]))[1][:, :2] @ [1, 1j]
            turn = abs(np.angle(after * before.conjugate()))
            speed_mps = _cornering_mps(turn, _CORNER_S * min(self.limit_mps[edge], self.limit_mps[each]))
            weight = self.flow_per_s[each] * (1.001 + math.cos(turn))
            exits.append(Exit(each, weight, float(speed_mps), minor and self._ways[each].highway not in _NO_STOPPING))
        return sorted(exits)

    def _find_bends_mps(self, edge: int) -> list[float]:
        posts_m, chord_m = np.arange(0, self.length_m[edge], _POST_M), _CORNER_S * self.limit_mps[edge]
        along_m = posts_m + chord_m * np.arange(-1, 2)[:, None]
        before, after = np.diff(self.network.place(np.full(along_m.shape, edge), along_m)[0][..., :2] @ [1, 1j], axis=0)
        squared = _cornering_mps(np.abs(np.angle(after * before.conj())), chord_m) ** 2
        gained = 2 * BRAKING_MPS2 * posts_m  # v^2 = u^2 + 2 a s
        return np.sqrt(np.minimum.accumulate((squared + gained)[::-1])[::-1] - gained).tolist()


def _cornering_mps(turn: Floats, over_m: float) -> Floats:
    """Of a turn by so many radians."""
    return np.sqrt(SIDEWAYS_MPS2 * over_m / np.maximum(turn, 1e-6))
