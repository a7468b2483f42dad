"""Where on the roads a detection may be.

Its range is sharp and its bearing is not, so it lies where a road cuts the circle of its range. The road's direction
there turns its radial speed into a speed along the road, whose sign picks the carriageway.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import ndtr

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.geometry import length
from stream_proc.roads.network import LONGEST_SEGMENT_M, Network
from stream_proc.roads.way import CLASSES
from stream_proc.settings.roads import RoadSettings
from stream_proc.tracking.filter import normal
from stream_proc.tracking.measurement import ACROSS, ALONG, CROSS_SPEED, RADIAL_SPEED, STRAY_CHANCE, Measurements

FASTEST_MPS = 70.0

_FALSE_PER_M2 = 0.1e-6  # reports at one look
_OFF_ROAD_PER_M2 = 1e-6  # vehicles in fields, yards and lanes that the map lacks
OFF_ROAD_MPS = 10.0  # their RMS speed along any one axis
_GATE_SIGMAS = 4.5
_LANE_M = 3.5
_CHANGING_SHARE = 0.35  # of a vehicle's offset from the centre line, from one look to the next
_HEADING_SIGMA = math.radians(1)  # of a vehicle against a straight road; a bend adds to it
_LEAST_ALIAS_CHANCE = 0.01  # that a speed which a detection calls unambiguous is not
_MOST_ALIASES = 4  # either way
_UNMEASURED_MPS = 1e3  # the error bar of a cross speed that was not measured

CANDIDATE = np.dtype(
    [
        ("detection", "<i8"),
        ("edge", "<i8"),
        ("mean", "<f8", 2),  # the distance along the edge, and the speed
        ("variance", "<f8", 2),
        ("lasting_m2", "<f8"),  # the variance of that distance which the next detection will share
        ("blur", "<f8", 2),  # what the map adds at each look to the variances of range and radial speed
        ("aside_m", "<f8"),  # how far clockwise of the detection the road cuts its range
        ("aside_m2", "<f8"),  # its variance, unless the bearing has strayed
        ("bearing_fit", "<f8"),  # the likelihood of that
        ("aside_mps", "<f8"),  # the speed in that direction
        ("likelihood", "<f8"),  # of the detection but for `aside_m`, summed over all distances and speeds
        ("density", "<f8"),  # of the vehicles to expect there, per metre and m/s
    ]
)
Candidates = NDArray[np.void]


class Placer:
    """Finds each detection's candidates on one network.

    Attributes:
        lateral_m: [edge], the RMS distance of a vehicle from the line that `place` gives.
    """

    def __init__(self, network: Network, settings: RoadSettings, height_sigma_m: float) -> None:
        self.network = network
        two_way = network.of_ways(lambda way: not way.oneway)
        lanes = network.of_ways(lambda way: way.lanes or CLASSES[way.highway].lanes * (1 if way.oneway else 2))
        own_lanes = np.maximum(lanes / (1 + two_way), 1)
        self._right_m = _LANE_M * np.maximum(lanes - own_lanes, 0) / 2 * (1 if settings.drive_on == "right" else -1)
        self.lateral_m = np.sqrt(settings.sigma_m**2 + _LANE_M**2 * (own_lanes**2 - 1) / 12)

        # Each segment in each direction in which a vehicle on it can be seen.
        first = network.segments.repeat(2)
        edge = 2 * network.stretch[first] + np.arange(len(first)) % 2
        usable = network.allowed[edge] & ~network.tunnel[edge]
        first, self._edge = first[usable], edge[usable]
        self._length_m = network.chainage_m[first + 1] - network.chainage_m[first]
        stretch_start = network.stretch.searchsorted(network.stretch[first])
        along_m = network.chainage_m[first] - network.chainage_m[stretch_start] + self._length_m / 2
        self._along_m = np.where(self._edge % 2, network.length_m[self._edge] - along_m, along_m)
        self._middle_m, self._tangent = self.place(self._edge, self._along_m)
        before, after = (network.place(self._edge, self._along_m + side * self._length_m)[1] for side in (-0.6, 0.6))
        self._heading_sigma = np.hypot(_HEADING_SIGMA, length(after - before) / 4)
        self._height_m2 = height_sigma_m**2 + (network.clearance_m[first] / 2) ** 2
        self._tree = KDTree(self._middle_m[:, :2], balanced_tree=False)

    def place(self, edges: Integers, along_m: Floats) -> tuple[Floats, Floats]:
        """As `Network.place`, but in the middle of that direction's lanes."""
        point_m, tangent = self.network.place(edges, along_m)
        return point_m + tangent[..., (1, 0, 2)] * (1, -1, 0) * self._right_m[edges, None], tangent

    def candidates(self, measurements: Measurements, slack_deg: float = 0.0) -> Candidates:
        """One for each detection, edge and Doppler alias that can explain it. `slack_deg` widens the search."""
        detection, segment = self._near(measurements, slack_deg)
        seen, edge, tangent = measurements[detection], self._edge[segment], self._tangent[segment]
        sight_m, seen_m = self._middle_m[segment] - seen["antenna_m"], seen["position_m"] - seen["antenna_m"]
        slant_m, ground_m = length(sight_m), np.maximum(length(sight_m[:, :2]), 1.0)
        level = ground_m / slant_m
        radial = np.vecdot(tangent, sight_m) / slant_m  # of one metre along the road; likewise `outward` and `aside`
        outward, aside = radial / level, _clockwise(sight_m, tangent) / ground_m
        short_m = (seen["range_m"] - slant_m) / level
        aside_m = ground_m * np.arctan2(_clockwise(seen_m, sight_m), np.vecdot(seen_m[:, :2], sight_m[:, :2]))

        # The place. A lane, the map's error and the ground's height all move the road against the circle of the range.
        offset_m2 = (self.lateral_m[edge] * aside) ** 2 + self._height_m2[segment] * (1 / level**2 - 1)
        along_m2, across_m2 = seen["variance"][:, ALONG], seen["variance"][:, ACROSS] + self.lateral_m[edge] ** 2
        slope = np.where(np.abs(outward) > 1e-3, outward, 1e-3)
        cut_m, cut_m2 = aside_m + aside * short_m / slope, across_m2 + (along_m2 + offset_m2) * (aside / slope) ** 2
        stray_m2 = seen["stray_m2"] * (STRAY_CHANCE * normal(cut_m, cut_m2 + seen["stray_m2"]) >= normal(cut_m, cut_m2))
        shift_m, shift_m2 = _fit(short_m, outward, along_m2 + offset_m2, -aside_m, aside, across_m2 + stray_m2)
        half_m = self._length_m[segment] / 2
        inside = ndtr((half_m - shift_m) / np.sqrt(shift_m2)) - ndtr((-half_m - shift_m) / np.sqrt(shift_m2))
        lasting_m2 = (1 - _CHANGING_SHARE**2) * offset_m2 * (outward * shift_m2 / (along_m2 + offset_m2)) ** 2

        # The speed, [alias, candidate]. The platform's share of the Doppler is taken off again at the road's bearing.
        blind_speed_mps = seen["blind_speed_mps"]
        most = min(math.ceil(FASTEST_MPS / blind_speed_mps.min(initial=FASTEST_MPS)), _MOST_ALIASES)
        alias = np.arange(-most, most + 1)[:, None]
        doubt = np.clip(seen["ambiguity_variance"] / blind_speed_mps**2, _LEAST_ALIAS_CHANCE, 2 / 3)
        point_m = self._middle_m[segment] + tangent * shift_m[:, None]
        turned = (point_m - seen["antenna_m"]) / length(point_m - seen["antenna_m"])[:, None]
        turned -= seen_m / length(seen_m)[:, None]
        radial_mps = (
            seen["radial_speed_mps"] + np.vecdot(seen["antenna_velocity_mps"], turned) + alias * blind_speed_mps
        )
        rough_mps = np.minimum(np.abs(radial_mps / slope), FASTEST_MPS)
        heading_variance = (rough_mps * aside * self._heading_sigma[segment]) ** 2
        radial_variance = seen["variance"][:, RADIAL_SPEED] + heading_variance
        cross_mps = seen["value"][:, CROSS_SPEED]
        cross_variance = np.where(seen["has_velocity"], seen["variance"][:, CROSS_SPEED], _UNMEASURED_MPS**2)
        speed_mps, speed_variance = _fit(radial_mps, radial, radial_variance, cross_mps, aside, cross_variance)
        agreement = normal(radial * cross_mps - aside * radial_mps, radial_variance * cross_variance / speed_variance)
        agreement *= np.where(seen["has_velocity"], 1, math.sqrt(2 * math.pi) * _UNMEASURED_MPS)

        found = np.zeros(speed_mps.shape, CANDIDATE)
        found["detection"], found["edge"], found["lasting_m2"] = detection, edge, lasting_m2
        found["mean"][..., 0], found["mean"][..., 1] = self._along_m[segment] + shift_m, speed_mps
        found["variance"][..., 0], found["variance"][..., 1] = shift_m2 - lasting_m2, speed_variance
        found["blur"][..., 0], found["blur"][..., 1] = _CHANGING_SHARE**2 * offset_m2, heading_variance
        found["aside_m"], found["aside_m2"], found["aside_mps"] = cut_m, cut_m2, speed_mps * aside
        found["bearing_fit"] = normal(cut_m, cut_m2 + stray_m2) * np.where(stray_m2, STRAY_CHANCE, 1)
        found["likelihood"] = np.where(alias, doubt / 2, 1 - doubt) * agreement * inside / np.abs(slope)
        usual_mps, per_m = self.network.usual_speed_mps[edge], self.network.vehicles_per_m[edge]
        found["density"] = per_m * usual_speeds(speed_mps, usual_mps)
        possible = (speed_mps > 0) & (speed_mps < FASTEST_MPS) & (inside > 1e-4)
        return _by_edge(found[possible], np.nonzero(possible)[0])

    def _near(self, measurements: Measurements, slack_deg: float) -> tuple[Integers, Integers]:
        """Pairs of a detection and a segment that may reach the arc of its error bar."""
        along_m, across_m = np.sqrt(measurements["variance"][:, (ALONG, ACROSS)]).T
        depth_m = _GATE_SIGMAS * np.hypot(along_m, self.lateral_m.max()) + LONGEST_SEGMENT_M / 2
        width_m = np.maximum(_GATE_SIGMAS * across_m, math.radians(slack_deg) * measurements["range_m"])
        reach_m = np.hypot(depth_m, width_m)
        pairs = KDTree(measurements["position_m"][:, :2]).sparse_distance_matrix(
            self._tree, reach_m.max(), output_type="ndarray"
        )
        detection, segment = (pairs[key][pairs["v"] < reach_m[pairs["i"]]] for key in "ij")
        slant_m = length(self._middle_m[segment] - measurements["antenna_m"][detection])
        near = np.abs(slant_m - measurements["range_m"][detection]) < depth_m[detection]
        return detection[near], segment[near]


def off_road_density(radial_speed_mps: Floats) -> Floats:
    """Of the reports that come from no road of the map, per square metre and m/s."""
    return _OFF_ROAD_PER_M2 * normal(radial_speed_mps, np.square(OFF_ROAD_MPS)) + _FALSE_PER_M2 / FASTEST_MPS


def usual_speeds(speed_mps: Floats, usual_mps: Floats) -> Floats:
    """The density of speeds on a road: most drive at about its usual speed, some are held up, and a few race."""
    held_up = (speed_mps < usual_mps) / usual_mps
    return 0.74 * normal(speed_mps - usual_mps, (usual_mps / 4) ** 2) + 0.25 * held_up + 0.01 / FASTEST_MPS


def _fit(a: Floats, a_slope: Floats, a_var: Floats, b: Floats, b_slope: Floats, b_var: Floats) -> tuple[Floats, Floats]:
    """The least-squares x and its variance, from a = a_slope x + noise and b = b_slope x + noise."""
    variance = 1 / (a_slope**2 / a_var + b_slope**2 / b_var + 1e-12)
    return variance * (a * a_slope / a_var + b * b_slope / b_var), variance


def _clockwise(axis: Floats, vector: Floats) -> Floats:
    return axis[:, 1] * vector[:, 0] - axis[:, 0] * vector[:, 1]


def _by_edge(found: Candidates, alias: Integers) -> Candidates:
    """An edge's likeliest segment speaks for all of them."""
    fit = found["bearing_fit"] + 1e-300
    order = np.lexsort((-found["likelihood"] * fit, alias, found["edge"], found["detection"]))
    keys = np.column_stack([found["detection"], found["edge"], alias])[order]
    first = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(1))
    merged = found[order[first]]
    merged["likelihood"] = np.add.reduceat((found["likelihood"] * fit)[order], first) / fit[order[first]]
    return merged
