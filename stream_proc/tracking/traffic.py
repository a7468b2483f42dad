"""The traffic on each way, corrected for what the radar could see there.

A way's *exposure* to a speed is the length that the beam watched times the time, counted only where a vehicle at that
speed would have been seen. The density of vehicles is their time in sight over their exposure, as in Edie's definition.
"""

import math
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.geometry import bearing_of, direction, length, wrap
from stream_proc.radar.header import Radar
from stream_proc.roads.network import Network
from stream_proc.tracking.filter import normal
from stream_proc.tracking.placement import FASTEST_MPS, usual_speeds
from stream_proc.tracking.road_tracker import Sighting
from stream_proc.tracking.tracker import TWO_CROSSINGS
from stream_proc.tracking.visibility import Look

Row = dict[str, Any]

_SAMPLE_M = 60.0  # of road, at most, that one point stands for
MARGIN_M = 500.0  # ways this near the beam get a row
_LONGEST_STEP_S = 2.5  # between two looks; over a longer gap the beam is not known to have swept
_SPEEDS_MPS = np.arange(0.5, FASTEST_MPS, 1.0)
_SPREADS = np.array([0.05, 0.1, 0.15, 0.2, 0.3])[:, None, None]  # of the speeds on one road, over their mean
_SHAPES = normal(_SPEEDS_MPS - _SPEEDS_MPS[:, None], (_SPREADS * _SPEEDS_MPS[:, None]) ** 2 + 0.5**2) + 1e-5
_SHAPES = (_SHAPES / _SHAPES.sum(-1, keepdims=True)).reshape(-1, len(_SPEEDS_MPS))  # [spread and mean, speed]
_SHARES = np.linspace(0, 1, 65)  # of a speed along a road that is radial
_LEAST_SEEN = 0.25  # of a way's traffic; the correction for less would be a guess
_LEAST_EXPECTED = 1.0  # vehicles that a way's class should have shown, for its silence to suggest a jam
_QUEUE = 2.0  # vehicles


class Traffic:
    """Adds up the looks and sightings of one interval on one network. Pieces of a way that share an id count as one."""

    def __init__(self, network: Network, radar: Radar, state: dict[str, Any] | None = None) -> None:
        self._pad_deg = radar.beamwidth_deg / (4 if radar.scanning else 2)
        self._ids, first, way = np.unique([way.id for way in network.ways], return_index=True, return_inverse=True)
        self._ways, self._way_of_edge = [network.ways[index] for index in first], way[network.way]
        counts = np.ceil(network.length_m[::2] / _SAMPLE_M).astype(int)
        edge = 2 * np.arange(len(counts)).repeat(counts)
        self._way, self._length_m = self._way_of_edge[edge], network.length_m[edge] / counts[edge // 2]
        along_m = (np.arange(len(edge)) - edge.searchsorted(edge) + 0.5) * self._length_m
        self._point_m, self._tangent = network.place(edge, along_m)
        self._open, self._tree = ~network.tunnel[edge], KDTree(self._point_m[:, :2], balanced_tree=False)
        self._way_m = np.bincount(self._way, self._length_m)

        self._usual_per_m = np.zeros(len(self._ways))
        self._usual_per_m[self._way_of_edge] = network.vehicles_per_m

        self._begin()
        state = state or {"looks": [], "sums": []}
        for look in state["looks"]:
            self.watch(Look(*look))
        for way, backward, speed, *sums in state["sums"]:
            self._sums[way, backward][speed] = sums

    def state(self) -> dict[str, Any]:
        """The looks are smaller than the exposure, which is made from them again."""
        sums = [[*key, speed, *row] for key, table in self._sums.items() for speed, row in table.items()]
        return {"looks": [list(look) for look in self._looks], "sums": sums}

    def watch(self, look: Look) -> list[int]:
        """Adds the ground swept since the last look. Gives the ids of the ways first near the beam in this interval."""
        last = self._looks[-1] if self._looks and look.time_s - self._looks[-1].time_s < _LONGEST_STEP_S else look
        self._looks.append(look)
        turn_deg = float(wrap(look.bearing_deg - last.bearing_deg, 360))
        middle_deg, half_deg = look.bearing_deg - turn_deg / 2, abs(turn_deg) / 2 + self._pad_deg
        near_m, far_m = (math.sqrt(max(each**2 - look.up_m**2, 0)) for each in (look.near_m, look.far_m))
        centre_m = (near_m + far_m) / 2 * direction(middle_deg)[:2] + look[1:3]
        radius_m = math.hypot((far_m - near_m) / 2, far_m * math.radians(half_deg)) + 2 * MARGIN_M
        sample = np.array(self._tree.query_ball_point(centre_m, radius_m, return_sorted=True), int)
        sight_m = self._point_m[sample] - look[1:4]
        range_m = length(sight_m)
        aside_m = range_m * np.radians(np.abs(wrap(bearing_of(sight_m) - middle_deg, 360)) - half_deg)
        outside_m = np.maximum(aside_m, np.maximum(look.near_m - range_m, range_m - look.far_m))

        lit = sample[(outside_m < 0) & self._open[sample]]
        gap_s, self._lit_s[lit] = look.time_s - self._lit_s[lit], look.time_s
        usual = gap_s < max(TWO_CROSSINGS * look.sweep_s, _LONGEST_STEP_S)
        watched = self._length_m[lit] * np.where(usual, gap_s, look.sweep_s)
        step = np.rint(look.radial_share(self._point_m[lit], self._tangent[lit]) * (len(_SHARES) - 1)).astype(int)
        ways, row = np.unique(self._way[lit], return_inverse=True)
        by_share = np.zeros((len(ways), len(_SHARES)))
        np.add.at(by_share, (row, step), watched)
        visible = look.visible(radial_mps := _SHARES[:, None] * _SPEEDS_MPS)
        blind = (1 - visible) * (radial_mps > look.blind_speed_mps / 2)
        self._exposure[ways] += by_share @ np.column_stack([visible, blind, _SHARES, np.ones_like(_SHARES)])

        near = np.unique(self._way[sample[outside_m < MARGIN_M]])
        new, self._near[near] = near[~self._near[near]], True
        return self._ids[new].tolist()

    def count(self, sighting: Sighting) -> None:
        speed_mps, time_s = sighting.road["speed_mps"], sighting.watched_s * sighting.road["probability"]
        table = self._sums[int(self._way_of_edge[sighting.edge]), sighting.edge % 2]
        detections, total_s, distance_m = table.get(speed := min(int(speed_mps), len(_SPEEDS_MPS) - 1), (0, 0.0, 0.0))
        table[speed] = detections + 1, total_s + time_s, distance_m + time_s * speed_mps

    def close(self, waiting_edges: Integers, waiting: Floats) -> list[Row]:
        """A row for each way and direction. `waiting` are the chances that silent tracks stand on these edges."""
        queue = np.bincount(2 * self._way_of_edge[waiting_edges] + waiting_edges % 2, waiting, 2 * len(self._ways))
        scanned_m = np.bincount(self._way, self._length_m * np.isfinite(self._lit_s))
        rows = [
            self._row(way, backward, scanned_m.item(way), queue.item(2 * way + backward))
            for way in sorted({*np.flatnonzero(self._near).tolist(), *(way for way, _ in self._sums)})
            for backward in [[0, 1], [0], [1]][self._ways[way].oneway]
        ]
        self._begin()
        return rows

    def _row(self, way: int, backward: int, scanned_m: float, queue: float) -> Row:
        described, length_m, metre_seconds = self._ways[way], self._way_m.item(way), self._exposure.item(way, -1)
        shares = self._exposure[way] / max(metre_seconds, 1e-9)
        (visible, blind), radial_share = shares[:-2].reshape(2, -1), shares.item(-2)
        watched_s = metre_seconds / max(scanned_m, 1e-9)
        speeds, speed_mps, detections, time_s = _usual(described.usual_speed_mps), None, 0.0, 0.0
        if table := self._sums.get((way, backward)):
            sums = np.zeros((len(_SPEEDS_MPS), 3))
            sums[list(table)] = list(table.values())
            detections, time_s, distance_m = sums.sum(0).tolist()
            # A vehicle keeps much the same speed from look to look, so the evidence is that of the different vehicles.
            drivers = min(time_s / max(watched_s, 1e-9) + distance_m / max(scanned_m, 1e-9), detections)
            speeds, shift_mps = _fit(sums[:, 1] * drivers / max(time_s, 1e-9), visible, speeds)
            speed_mps = max(distance_m / max(time_s, 1e-9) + shift_mps, 0.0)
        seen = float(speeds @ visible)
        per_m = time_s / max(seen * metre_seconds, 1e-9)

        expected = seen * self._usual_per_m[way] * (scanned_m + described.usual_speed_mps * watched_s)
        unseen = None
        if not metre_seconds or (not table and scanned_m < length_m / 2):
            unseen = "tunnel" if described.tunnel else "outside_scan"
        elif seen < (_LEAST_SEEN if table else 0.5):
            unseen = "blind_speed" if speeds @ blind > (1 - seen) / 2 else "across" if radial_share < 0.5 else "slow"
        elif queue > max(per_m * scanned_m, _QUEUE):
            unseen = "queue"
        elif not table and (queue > 0.5 or expected > _LEAST_EXPECTED):
            unseen = "empty_or_jammed"
        return {
            "way_id": described.id,
            "forward": not backward,
            "name": described.name,
            "length_m": round(length_m, 1),
            "scanned_m": round(scanned_m, 1),
            "detections": int(detections),
            "speed_mps": speed_mps and round(speed_mps, 2),
            "vehicles": None if unseen else round(per_m * scanned_m, 2),
            "flow_per_h": None if unseen else round(3600 * per_m * (speed_mps or 0)),
            "coverage": round(seen * scanned_m / length_m, 3),
            "unseen": unseen,
            "min_speed_mps": round(self._looks[-1].min_speed_mps / radial_share, 1) if radial_share > 0.01 else None,
        }

    def _begin(self) -> None:
        self._looks: list[Look] = []
        # By way and direction, and then by speed: the detections, the time for which they stand, and the distance.
        self._sums: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
        self._lit_s, self._near = np.full(len(self._way), -np.inf), np.zeros(len(self._ways), bool)
        # By way, in metre seconds: visible at each speed; at a blind speed at each; times the radial share; and all.
        self._exposure = np.zeros((len(self._ways), 2 * len(_SPEEDS_MPS) + 2))


@lru_cache
def _usual(speed_mps: float) -> Floats:
    density = usual_speeds(_SPEEDS_MPS, np.array(speed_mps))
    return density / density.sum()


def _fit(counts: Floats, visible: Floats, prior: Floats) -> tuple[Floats, float]:
    """The distribution of a way's speeds, and how far its mean lies from that of the vehicles seen, `counts`.

    Each bell-shaped distribution is weighted by how well its visible part explains them.
    """
    seen = _SHAPES * np.maximum(visible, 1e-3)
    seen /= seen.sum(1, keepdims=True)
    log_weight = np.log(seen) @ counts + np.tile(np.log(prior), len(_SPREADS))
    weight = np.exp(log_weight - np.logaddexp.reduce(log_weight))
    return weight @ _SHAPES, float(weight @ (_SHAPES - seen) @ _SPEEDS_MPS)
