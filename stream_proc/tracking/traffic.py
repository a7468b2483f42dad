"""The traffic on each way, corrected for what the radar could see there.

A way's *exposure* to a speed is the length that the beam watched times the time, counted only where a vehicle at that
speed would have been seen. The density of vehicles is their time in sight over their exposure, as in Edie's definition.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.geometry import bearing_of, direction, length, wrap
from stream_proc.radar.header import Radar
from stream_proc.roads.network import Network
from stream_proc.tracking.placement import FASTEST_MPS, normal, usual_speeds
from stream_proc.tracking.road_tracker import Sighting
from stream_proc.tracking.tracker import TWO_CROSSINGS
from stream_proc.tracking.visibility import Look

Row = dict[str, Any]

_SAMPLE_M = 60.0  # of road, at most, that one point stands for
_MARGIN_M = 500.0  # ways this near the beam get a row
_LONGEST_STEP_S = 2.5  # between two looks; over a longer gap the beam is not known to have swept
_SPEEDS_MPS = np.arange(0.5, FASTEST_MPS, 1.0)
_SPREADS = np.array([0.05, 0.1, 0.15, 0.2, 0.3])[:, None, None]  # of the speeds on one road, over their mean
_SHAPES = normal(_SPEEDS_MPS - _SPEEDS_MPS[:, None], (_SPREADS * _SPEEDS_MPS[:, None]) ** 2 + 0.5**2) + 1e-5
_SHAPES = (_SHAPES / _SHAPES.sum(-1, keepdims=True)).reshape(-1, len(_SPEEDS_MPS))  # [spread and mean, speed]
_LEAST_SEEN = 0.25  # of a way's traffic; the correction for less would be a guess
_EMPTY_CHANCE = 0.05  # a way that is empty less often than this, and gives no report, may be jammed
_QUEUE = 2.0  # vehicles


class Traffic:
    """Adds up the looks and sightings of one interval on one network. Pieces of a way that share an id count as one."""

    def __init__(self, network: Network, radar: Radar, sweep_s: float, state: dict[str, Any] | None = None) -> None:
        self._network, self._sweep_s = network, sweep_s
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

        self._begin()
        state = state or {"looks": [], "sums": [], "before": []}
        self._before: list[int] = list(state["before"])  # the ways that were near the beam in the last interval
        for look in state["looks"]:
            self.watch(Look(*look))
        self._sums = {tuple(each[:3]): list(each[3:]) for each in state["sums"]}

    def state(self) -> dict[str, Any]:
        """The looks are smaller than the exposure, which is made from them again."""
        sums = [[*key, *values] for key, values in self._sums.items()]
        return {"looks": [list(look) for look in self._looks], "sums": sums, "before": self._before}

    def watch(self, look: Look) -> list[int]:
        """Adds the ground swept since the last look. Gives the ids of the ways first near the beam in this interval."""
        last = self._looks[-1] if self._looks and look.time_s - self._looks[-1].time_s < _LONGEST_STEP_S else look
        self._looks.append(look)
        turn_deg = float(wrap(look.bearing_deg - last.bearing_deg, 360))
        middle_deg, half_deg = look.bearing_deg - turn_deg / 2, abs(turn_deg) / 2 + self._pad_deg
        near_m, far_m = (math.sqrt(max(each**2 - look.up_m**2, 0)) for each in (look.near_m, look.far_m))
        centre_m = (near_m + far_m) / 2 * direction(middle_deg)[:2] + look[1:3]
        radius_m = math.hypot((far_m - near_m) / 2, far_m * math.radians(half_deg)) + 2 * _MARGIN_M
        sample = np.array(self._tree.query_ball_point(centre_m, radius_m, return_sorted=True), int)
        sight_m = self._point_m[sample] - look[1:4]
        range_m = length(sight_m)
        aside_m = range_m * np.radians(np.abs(wrap(bearing_of(sight_m) - middle_deg, 360)) - half_deg)
        outside_m = np.maximum(aside_m, np.maximum(look.near_m - range_m, range_m - look.far_m))

        lit = sample[(outside_m < 0) & self._open[sample]]
        gap_s, self._lit_s[lit] = look.time_s - self._lit_s[lit], look.time_s
        usual = gap_s < max(TWO_CROSSINGS * self._sweep_s, _LONGEST_STEP_S)
        watched = self._length_m[lit] * np.where(usual, gap_s, self._sweep_s)
        share = look.radial_share(self._point_m[lit], self._tangent[lit])
        slow = share[:, None] * _SPEEDS_MPS < look.blind_speed_mps / 2
        visible = look.visible(share[:, None] * _SPEEDS_MPS)
        columns = np.column_stack([visible, (1 - visible) * ~slow, share, np.ones(len(lit))])
        np.add.at(self._exposure, self._way[lit], watched[:, None] * columns)

        near = np.unique(self._way[sample[outside_m < _MARGIN_M]])
        new, self._near[near] = near[~self._near[near]], True
        return self._ids[new].tolist()

    def count(self, sighting: Sighting) -> None:
        assert sighting.road
        speed_mps, time_s = sighting.road["speed_mps"], sighting.watched_s * sighting.road["probability"]
        key = int(self._way_of_edge[sighting.edge]), sighting.edge % 2, min(int(speed_mps), len(_SPEEDS_MPS) - 1)
        sums = self._sums.setdefault(key, [0, 0.0, 0.0])
        sums[:] = sums[0] + 1, sums[1] + time_s, sums[2] + time_s * speed_mps

    def close(self, waiting_edges: Integers, waiting: Floats) -> list[Row]:
        """A row for each way and direction. `waiting` are the chances that silent tracks stand on these edges."""
        network, bins, seen = self._network, len(_SPEEDS_MPS), dict[tuple[int, int], Floats]()
        for (way, backward, speed), sums in self._sums.items():
            seen.setdefault((way, backward), np.zeros((bins, 3)))[speed] = sums
        queue = np.bincount(2 * self._way_of_edge[waiting_edges] + waiting_edges % 2, waiting, 2 * len(self._ways))
        scanned_m = np.bincount(self._way, self._length_m * np.isfinite(self._lit_s)).tolist()
        usual_per_m = np.zeros(len(self._ways))
        usual_per_m[self._way_of_edge] = network.vehicles_per_m
        near, rows = np.flatnonzero(self._near).tolist(), []
        listed = sorted({*near, *self._before, *(way for way, _ in seen)})
        watched = self._exposure[listed, -1:]
        shares = self._exposure[listed] / np.maximum(watched, 1e-9)
        usual = usual_speeds(_SPEEDS_MPS, np.array([self._ways[way].usual_speed_mps for way in listed])[:, None])
        usual /= usual.sum(1, keepdims=True)
        notch_mps = max((look.min_speed_mps for look in self._looks), default=0.0)
        for way, share, prior, metre_seconds in zip(listed, shares, usual, watched[:, 0].tolist(), strict=True):
            described, length_m = self._ways[way], self._way_m.item(way)
            for backward in [[0, 1], [0], [1]][described.oneway]:
                sums = seen.get((way, backward))
                speeds, speed_mps = (prior, None) if sums is None else _fit(sums, share[:bins], prior)
                seen_share, radial_share = float(speeds @ share[:bins]), share.item(-2)
                vehicles = (
                    0.0 if sums is None else sums[:, 1].sum() / max(seen_share * metre_seconds, 1e-9) * scanned_m[way]
                )
                unseen = None
                if not metre_seconds:
                    unseen = "tunnel" if described.tunnel else "outside_scan"
                elif seen_share < _LEAST_SEEN:
                    blind = speeds @ share[bins:-2] > (1 - seen_share) / 2
                    unseen = "blind_speed" if blind else "across" if radial_share < 0.5 else "slow"
                elif queue[2 * way + backward] > max(vehicles, _QUEUE * (sums is not None), 0.5) or (
                    sums is None and math.exp(-usual_per_m[way] * scanned_m[way] * seen_share) < _EMPTY_CHANCE
                ):
                    unseen = "slow"
                rows.append(
                    {
                        "way_id": described.id,
                        "forward": not backward,
                        "name": described.name,
                        "length_m": round(length_m, 1),
                        "scanned_m": round(scanned_m[way], 1),
                        "detections": 0 if sums is None else int(sums[:, 0].sum()),
                        "speed_mps": speed_mps and round(speed_mps, 2),
                        "vehicles": None if unseen else round(float(vehicles), 2),
                        "flow_per_h": None if unseen else round(3600 * vehicles / scanned_m[way] * (speed_mps or 0)),
                        "coverage": round(seen_share * scanned_m[way] / length_m, 3),
                        "unseen": unseen,
                        "min_speed_mps": round(notch_mps / radial_share, 1) if radial_share > 0.01 else None,
                    }
                )
        self._begin()
        self._before = near
        return rows

    def _begin(self) -> None:
        self._looks: list[Look] = []
        self._sums: dict[tuple, list] = {}  # by way, direction and speed: detections, their time, and distance
        self._lit_s, self._near = np.full(len(self._way), -np.inf), np.zeros(len(self._ways), bool)
        # By way, in metre seconds: visible at each speed; at a blind speed at each; times the radial share; and all.
        self._exposure = np.zeros((len(self._ways), 2 * len(_SPEEDS_MPS) + 2))


def _fit(sums: Floats, visible: Floats, prior: Floats) -> tuple[Floats, float]:
    """The distribution of a way's speeds, and their mean, from those that were seen.

    Each bell-shaped distribution is weighted by how well its visible part explains them. Their mixture then says how
    far the mean of all speeds lies from the mean of the visible ones.
    """
    detections, time_s, distance_m = sums.T
    visible, mean_mps = np.maximum(visible, 1e-3), float(distance_m.sum() / max(time_s.sum(), 1e-9))
    seen = _SHAPES * visible
    seen /= seen.sum(1, keepdims=True)
    # One vehicle keeps much the same speed from look to look, so n detections are worth fewer.
    counts = time_s * math.sqrt(detections.sum()) / max(time_s.sum(), 1e-9)
    log_weight = np.log(seen) @ counts + np.tile(np.log(prior), len(_SPREADS))
    weight = np.exp(log_weight - np.logaddexp.reduce(log_weight))
    return weight @ _SHAPES, max(mean_mps + float(weight @ (_SHAPES - seen) @ _SPEEDS_MPS), 0.0)
