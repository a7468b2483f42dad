"""Directions and ground points in the east, north, up frame. Bearings run clockwise from north."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats
from stream_proc.radar.terrain import Terrain

_TERRAIN_ITERATIONS = 6
EARTH_RADIUS_M = 6_371_000.0


def wrap(value: ArrayLike, period: float | Floats) -> Floats:
    """The alias of `value` nearest to zero."""
    values = np.asarray(value)
    return values - period * np.floor(values / period + 0.5)


def direction(bearing_deg: ArrayLike) -> Floats:
    """Horizontal unit vectors, [..., 3]."""
    if isinstance(bearing_deg, float):  # the commonest case, and NumPy is slow with one number
        return np.array([math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg)), 0.0])
    bearing = np.radians(bearing_deg)
    vector = np.zeros((*bearing.shape, 3))
    vector[..., 0], vector[..., 1] = np.sin(bearing), np.cos(bearing)
    return vector


def bearing_of(vector: Floats) -> Floats:
    """The bearing of each [..., 2 or 3] vector, 0 to 360 degrees."""
    return np.degrees(np.arctan2(vector[..., 0], vector[..., 1])) % 360


def length(vector: Floats) -> Floats:
    return np.sqrt(np.vecdot(vector, vector))


def ground_point(
    antenna_m: Floats, bearing_deg: ArrayLike, range_m: ArrayLike, terrain: Terrain | None = None
) -> Floats:
    """Where a slant range meets the ground along a bearing, [..., 3]. Too short a range gives the nadir."""
    along = direction(bearing_deg)
    if terrain is None and along.ndim == antenna_m.ndim == 1 and isinstance(range_m, float):  # as in `direction`
        (east_m, north_m, up_m), (east, north, _) = antenna_m.tolist(), along.tolist()
        ground_range_m = math.sqrt(max(range_m**2 - up_m**2, 0.0))
        return np.array([east_m + ground_range_m * east, north_m + ground_range_m * north, 0.0])

    def at_height(up_m: Floats | float) -> Floats:
        out_m = np.sqrt(np.maximum(np.square(range_m) - (antenna_m[..., 2] - up_m) ** 2, 0.0))
        point = antenna_m + out_m[..., None] * along
        point[..., 2] = up_m
        return point

    point = at_height(0.0)
    if terrain is not None:
        # Converges wherever the slope is gentler than the wavefront, that is, outside layover.
        for _ in range(_TERRAIN_ITERATIONS):
            point = at_height(terrain.height_m(point[..., 0], point[..., 1]))
    return point


def flat_plane_error_m(antenna_m: Floats, bearing_deg: ArrayLike, range_m: ArrayLike) -> Floats:
    """How far out along the ground an echo is placed, if the plane is taken for level ground at the origin's height."""
    point_m = ground_point(antenna_m, bearing_deg, range_m)
    drop_m = np.vecdot(point_m, point_m) / (2 * EARTH_RADIUS_M)
    true_m = np.sqrt(np.maximum(np.square(range_m) - (antenna_m[..., 2] + drop_m) ** 2, 0.0))
    return np.abs(length((point_m - antenna_m)[..., :2]) - true_m)


def default_elevation_deg(antenna_m: Floats, bearing_deg: float, range_m: float, curved: bool) -> float:
    """Of a boresight that meets the plane at this range; or, if `curved`, level ground at the origin's height."""
    drop_m = 0.0
    if curved:
        point_m = ground_point(antenna_m, bearing_deg, range_m)
        drop_m = float(point_m @ point_m) / (2 * EARTH_RADIUS_M)
    return -math.degrees(math.asin(min(max((antenna_m[2] + drop_m) / range_m, -1), 1)))


def closing_speed_mps(antenna_m: Floats, velocity_mps: Floats, point_m: Floats) -> Floats:
    """How fast the antenna approaches each fixed point."""
    sight = point_m - antenna_m
    return np.vecdot(sight, velocity_mps) / np.maximum(length(sight), 1e-9)
