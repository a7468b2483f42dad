"""The roads on a stream's tangent plane, as a directed graph."""

import heapq
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.frames import from_geodetic
from stream_proc.radar.geometry import length
from stream_proc.radar.header import Origin
from stream_proc.radar.terrain import Terrain
from stream_proc.roads.way import CLASSES, Way

LONGEST_SEGMENT_M = 30.0  # so that a road follows the terrain, and is found by the middles of its segments
_RAREST_ROUTE = 1e-3  # a route that fewer vehicles take is not followed
_SHARPEST_TURN_SHARE = 0.05  # how often drivers turn right round, beside going straight on


class Network:
    """An *edge* is one direction of a way between two junctions, and a place is a distance along an edge.

    Edges 2k and 2k + 1 are the two directions of one stretch, in the order of the way's nodes and against it.

    Attributes:
        ways: As given; at least one.
        way: [edge], an index into `ways`.
        allowed: [edge], false against a one-way road.
        start, end: [edge], the numbers of its nodes.
        length_m: [edge], on the plane.
        vehicles_per_m, usual_speed_mps, tunnel: [edge], what its way leads one to expect.
        points_m: [point, 3], the centre lines of all stretches, one after another.
        chainage_m: [point], the distance along them all.
        segments: The first point of each straight piece of road.
        stretch: [point], the k of its edges.
        clearance_m: [point], of a bridge over the ground, or of a tunnel under it (negative).
    """

    def __init__(self, ways: Sequence[Way], origin: Origin, terrain: Terrain | None = None) -> None:
        self.ways = ways
        nodes = np.concatenate([way.nodes for way in ways])
        owner = np.repeat(np.arange(len(ways)), [len(way.nodes) for way in ways])
        nodes_m = _on_the_ground(np.concatenate([way.degrees for way in ways]), origin, terrain)
        _, node, uses = np.unique(nodes, return_inverse=True, return_counts=True)
        is_junction = (uses[node] > 1) | (np.diff(owner, prepend=-1) != 0) | (np.diff(owner, append=-1) != 0)
        junctions = np.flatnonzero(is_junction)
        joined = owner[junctions[:-1]] == owner[junctions[1:]]
        first, last = junctions[:-1][joined], junctions[1:][joined]

        self._way_ids, self._nodes_m = np.array([way.id for way in ways]), nodes_m
        self._first_nodes = owner.searchsorted(np.arange(len(ways) + 1))
        self.way = owner[first].repeat(2)
        oneway = np.array([way.oneway for way in ways])[owner[first]]
        self.allowed = np.column_stack([oneway >= 0, oneway <= 0]).ravel()
        self.start, self.end = (nodes[np.column_stack(ends).ravel()] for ends in ((first, last), (last, first)))

        # Each stretch gets its own copy of its nodes, and points between those that are far apart.
        stretch, node = _ranges(last - first + 1)
        node += first[stretch]
        step_m = np.where((node < last[stretch])[:, None], np.roll(nodes_m, -1, 0)[node] - nodes_m[node], 0)
        pieces = np.maximum(np.ceil(length(step_m) / LONGEST_SEGMENT_M).astype(int), 1)
        row, piece = _ranges(pieces)
        flat_m = nodes_m[node[row]] + step_m[row] * (piece / pieces[row])[:, None]
        self.stretch = stretch[row]
        within = np.diff(self.stretch) == 0
        steps_m = np.where(within, np.maximum(length(np.diff(flat_m, axis=0)), 1e-3), 1.0)
        self.chainage_m = np.concatenate([[0], steps_m.cumsum()])
        self.segments = np.flatnonzero(within)
        self._first = np.flatnonzero(np.concatenate([[True], ~within]))
        self._last = np.flatnonzero(np.concatenate([~within, [True]]))
        self.length_m = (self.chainage_m[self._last] - self.chainage_m[self._first]).repeat(2)

        up_m = terrain.height_m(*flat_m.T) if terrain else np.zeros(len(flat_m))
        # Bridges and tunnels run straight from one end to the other, whatever the ground does between.
        way = self.way[2 * self.stretch]
        grounded = ~self.of_ways(lambda way: way.bridge or way.tunnel)[2 * self.stretch]
        grounded |= (np.diff(way, prepend=-1) != 0) | (np.diff(way, append=-1) != 0)
        self.clearance_m = np.interp(self.chainage_m, self.chainage_m[grounded], up_m[grounded]) - up_m
        self.points_m = np.column_stack([flat_m, up_m + self.clearance_m])
        self._leaving = np.flatnonzero(self.allowed)[np.argsort(self.start[self.allowed], kind="stable")]
        self._leaving_from = self.start[self._leaving]
        self.vehicles_per_m = self.of_ways(lambda way: CLASSES[way.highway].vehicles_per_km / 1000)
        self.usual_speed_mps = self.of_ways(lambda way: way.usual_speed_mps)
        self.tunnel = self.of_ways(lambda way: way.tunnel)
        edges = np.arange(len(self.way))
        self._headings = [self.place(edges, along_m)[1][:, :2] @ (1, 1j) for along_m in (0.0, self.length_m)]
        self.routes, self._turns = lru_cache(4096)(self._routes), lru_cache(1 << 16)(self._find_turns)

    def of_ways(self, value: Callable[[Way], float]) -> np.ndarray:
        """[edge], a figure of its way."""
        return np.array([value(way) for way in self.ways])[self.way]

    def describe(self, way_ids: Collection[int]) -> Iterator[dict[str, Any]]:
        """These ways as plain data, from which they can be drawn."""
        for index in np.flatnonzero(np.isin(self._way_ids, list(way_ids))).tolist():
            way, points_m = self.ways[index], self._nodes_m[slice(*self._first_nodes[index : index + 2])]
            yield {
                "way_id": way.id,
                **{key: getattr(way, key) for key in ("name", "highway", "oneway", "lanes", "bridge", "tunnel")},
                "speed_limit_mps": way.speed_limit_mps and round(way.speed_limit_mps, 2),
                "length_m": round(float(length(points_m[1:] - points_m[:-1]).sum()), 1),
                "points_m": points_m.round(1).tolist(),
                "coordinates": way.degrees.tolist(),
            }

    def find(self, other: "Network", edges: Integers) -> Integers:
        """The numbers that edges of another reading of the same map have here; -1 for those that are missing."""
        numbers = {key: edge for edge, key in enumerate(self._keys(np.arange(len(self.way))))}
        return np.array([numbers.get(key, -1) for key in other._keys(edges.ravel())], int).reshape(edges.shape)

    def _keys(self, edges: Integers) -> Iterator[tuple]:
        return zip(self._way_ids[self.way[edges]], self.start[edges], self.end[edges], edges % 2, strict=True)

    def exits(self, edge: int) -> list[int]:
        """The edges that a vehicle can take at the end of this one. It turns round only at a dead end."""
        first, last = (self._leaving_from.searchsorted(self.end[edge], side) for side in ("left", "right"))
        every = self._leaving[first:last].tolist()
        return [each for each in every if each != edge ^ 1] or every

    def _find_turns(self, edge: int) -> list[tuple[int, float]]:
        """Each exit, and the share of drivers who take it. They prefer the busier road and the gentler turn."""
        exits, (first, last) = self.exits(edge), self._headings
        cosines = [(first.item(each) * last.item(edge).conjugate()).real for each in exits]
        liking = [
            self.vehicles_per_m.item(each) * _SHARPEST_TURN_SHARE ** ((1 - cosine) / 2)
            for each, cosine in zip(exits, cosines, strict=True)
        ]
        return [(each, share / sum(liking)) for each, share in zip(exits, liking, strict=True)]

    def _routes(self, edge: int, reach_m: float) -> dict[int, tuple[float, float]]:
        """Each edge within reach of this one's end: the distance between their starts, and the chance of taking it."""
        found: dict[int, tuple[float, float]] = {}
        queue, reach_m = [(0.0, edge, 1.0)], reach_m + self.length_m.item(edge)
        while queue:
            start_m, here, chance = heapq.heappop(queue)
            if here in found:
                continue
            found[here] = start_m, chance
            if (end_m := start_m + self.length_m.item(here)) < reach_m:
                for each, share in self._turns(here):
                    if chance * share > _RAREST_ROUTE:
                        heapq.heappush(queue, (end_m, each, chance * share))
        return found

    def place(self, edges: ArrayLike, along_m: ArrayLike) -> tuple[Floats, Floats]:
        """Points [..., 3] on the centre line, and their change with each metre. An edge's ends go straight on."""
        stretch, backward = np.divmod(edges, 2)
        first, last = self._first[stretch], self._last[stretch]
        at_m = np.where(backward, self.chainage_m[last] - along_m, self.chainage_m[first] + along_m)
        point = np.clip(self.chainage_m.searchsorted(at_m) - 1, first, last - 1)
        step_m = self.chainage_m[point + 1] - self.chainage_m[point]
        tangent = (self.points_m[point + 1] - self.points_m[point]) / step_m[..., None]
        place_m = self.points_m[point] + tangent * (at_m - self.chainage_m[point])[..., None]
        return place_m, tangent * (1 - 2 * backward)[..., None]


def _ranges(counts: Integers) -> tuple[Integers, Integers]:
    """All (i, j) with j < counts[i]."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]


def _on_the_ground(degrees: Floats, origin: Origin, terrain: Terrain | None) -> Floats:
    """East and north. They depend a little on the height, since the plane's up is not the vertical."""
    height_m = np.full(len(degrees), origin.height_m)
    for _ in range(2):
        east_m, north_m, up_m = from_geodetic(origin, degrees[:, 1], degrees[:, 0], height_m)
        height_m += (terrain.height_m(east_m, north_m) if terrain else 0) - up_m
    return np.column_stack([east_m, north_m])
