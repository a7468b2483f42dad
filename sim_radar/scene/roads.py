"""How a vehicle drives: on the right, round smooth bends, slowing for them, lap after lap."""

import numpy as np

from sim_radar.scenario import Road
from stream_proc.arrays import Floats, Integers
from stream_proc.radar.geometry import bearing_of, length

_STEP_M = 1.0
_BEND_M = 25.0  # corners are smoothed over this distance
_LANE_M = 3.0  # from the centre line
SIDEWAYS_MPS2 = 2.5
BRAKING_MPS2 = 1.5
_KNOT_S = 0.25


def centre_line(road: Road) -> Floats:
    """East and north, about a metre apart, with the corners rounded."""
    from scipy.ndimage import gaussian_filter1d

    points_m = np.array(road.points_m + road.points_m[:1] * road.loop)
    along_m = _distances_m(points_m)
    steps_m = np.arange(0, along_m[-1], _STEP_M)
    line_m = np.column_stack([np.interp(steps_m, along_m, axis) for axis in points_m.T])
    return gaussian_filter1d(line_m, _BEND_M / _STEP_M, axis=0, mode="wrap" if road.loop else "nearest")


class Lap:
    """The `Motion` of a road's vehicles, which all drive the same lap with a `head_start` [vehicle] from 0 to 1.

    The acceleration is continuous, because a kink would spread the echo in Doppler.
    """

    def __init__(self, road: Road, head_start: Floats) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and only roads need it
        from scipy.ndimage import gaussian_filter1d

        lane_m = _lane(road)
        lane_m = np.vstack([lane_m, lane_m[:1]])
        step_m = np.maximum(length(np.diff(lane_m, axis=0)), 1e-6)
        speed_mps = road.speed_mps if road.steady else _speeds_mps(lane_m, step_m, road.speed_mps)
        time_s = np.concatenate([[0], np.cumsum(step_m / speed_mps)])
        knots_s = np.linspace(0, time_s[-1], max(int(time_s[-1] / _KNOT_S), 16))
        knots_m = np.column_stack([np.interp(knots_s[:-1], time_s, axis) for axis in lane_m.T])
        knots_m = gaussian_filter1d(knots_m, 2, axis=0, mode="wrap")
        knots_m = np.vstack([knots_m, knots_m[:1]])
        self.period_s = float(knots_s[-1])
        self._head_start_s = head_start * self.period_s
        self._path = CubicSpline(knots_s, knots_m, bc_type="periodic")
        along_m = _distances_m(knots_m)
        self.mean_mps = along_m[-1] / self.period_s
        self._lead = CubicSpline(knots_s, np.append((along_m - self.mean_mps * knots_s)[:-1], 0), bc_type="periodic")

    def position_m(self, time_s: Floats, which: Integers) -> Floats:
        return self._path(time_s + self._head_start_s[which])

    def heading_deg(self, time_s: Floats, which: Integers) -> Floats:
        return bearing_of(self._path(time_s + self._head_start_s[which], 1))

    def travelled_m(self, time_s: Floats, which: Integers) -> Floats:
        time_s = time_s + self._head_start_s[which]
        return self.mean_mps * time_s + self._lead(time_s)


def _distances_m(points_m: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(length(np.diff(points_m, axis=0)))])


def _lane(road: Road) -> Floats:
    """A closed path: the loop, or out along one side of the road, round, and back along the other."""
    line_m = centre_line(road)
    ahead = np.gradient(line_m, axis=0)
    ahead_m = _LANE_M * ahead / np.maximum(length(ahead), 1e-9)[:, None]
    right_m = ahead_m[:, ::-1] * [1, -1]
    if road.loop:
        return line_m + right_m
    angle = np.linspace(0, np.pi, 12)[1:-1, None]
    far_m, near_m = (np.cos(angle) * right_m[end] + np.sin(angle) * ahead_m[end] for end in (-1, 0))
    return np.vstack([line_m + right_m, line_m[-1] + far_m, (line_m - right_m)[::-1], line_m[0] - near_m])


def _speeds_mps(lane_m: Floats, step_m: Floats, cruise_mps: float) -> Floats:
    """The fastest speed over each step that keeps within the limits on cornering, braking and pulling away."""
    steps = np.diff(lane_m, axis=0) @ np.array([1, 1j])
    curvature = np.abs(np.angle(steps * np.roll(steps, 1).conj())) / step_m
    squared = np.tile(np.minimum(cruise_mps**2, SIDEWAYS_MPS2 / np.maximum(curvature, 1e-9)), 3)
    gained = 2 * BRAKING_MPS2 * np.cumsum(np.tile(step_m, 3))  # v^2 = u^2 + 2 a s, over three laps for the wrap
    pulling_away = np.minimum.accumulate(squared - gained) + gained
    braking = np.minimum.accumulate((squared + gained)[::-1])[::-1] - gained
    return np.sqrt(np.minimum(pulling_away, braking))[len(steps) : 2 * len(steps)]
