"""From what a navigation system and a gimbal report to the antenna's place and pointing on the tangent plane."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats
from stream_proc.errors import InputError
from stream_proc.radar.frames import NORTH_EAST_DOWN, from_geodetic, local_axes, to_geodetic
from stream_proc.radar.geometry import EARTH_RADIUS_M, bearing_of, direction
from stream_proc.radar.header import Origin, Radar

PLANE = ("east_m", "north_m", "up_m")
GEODETIC = ("latitude_deg", "longitude_deg", "height_m")
BODY = ("heading_deg", "pitch_deg", "roll_deg")
POINTING = ("antenna_bearing_deg", "antenna_azimuth_deg", "antenna_elevation_deg", "antenna_roll_deg")
REPORTED = (*PLANE, *GEODETIC, *BODY, *POINTING, "reference_range_m")

Columns = dict[str, Floats]  # those of a `Navigation` that a front end gives, each [pulse]


def what_is_missing(names: Collection[str], lever_arm_m: ArrayLike) -> tuple[str, str] | None:
    """A column that these need in order to place and point the antenna, and why; None if they are enough."""
    for name in max(PLANE, GEODETIC, key=lambda position: sum(name in names for name in position)):
        if name not in names:
            return name, f"a position is {', '.join(PLANE)}, or {', '.join(GEODETIC)}"
    if "antenna_bearing_deg" not in names and "antenna_azimuth_deg" not in names:
        return "antenna_bearing_deg", "give it, or antenna_azimuth_deg with heading_deg"
    if "heading_deg" not in names and "antenna_bearing_deg" not in names:
        return "heading_deg", "antenna_azimuth_deg counts from the aircraft's nose"
    if "heading_deg" not in names and np.any(lever_arm_m):
        return "heading_deg", "lever_arm_m turns with the aircraft"
    return None


def from_reported(radar: Radar, columns: Mapping[str, ArrayLike], lever_arm_m: ArrayLike = (0, 0, 0)) -> Columns:
    """The navigation that columns of `REPORTED` give, each `[pulse]` or one number. A row with a NaN is a dropout."""
    for name in columns.keys() - set(REPORTED):
        raise InputError(f"unknown navigation column {name!r:.40}; choose from {', '.join(REPORTED)}")
    if missing := what_is_missing(columns, lever_arm_m):
        raise InputError("the navigation has no column {}; {}".format(*missing))
    origin, columns = radar.origin, {"reference_range_m": radar.reference_range_m, **columns}
    try:
        table = np.array(np.broadcast_arrays(*map(np.atleast_1d, columns.values())), float).reshape(len(columns), -1)
        lever_arm_m = np.asarray(lever_arm_m, float).reshape(3)
    except ValueError:
        raise InputError("each navigation column must be one number or one a pulse, and lever_arm_m three") from None
    known = np.isfinite(table).all(axis=0)
    if "latitude_deg" in columns:
        known &= np.abs(table[list(columns).index("latitude_deg")]) <= 90
    values = dict(zip(columns, np.where(known, table, 1.0), strict=True))
    geodetic = not all(name in values for name in PLANE)
    if geodetic and not radar.located:
        raise InputError("latitudes and longitudes need the radar's origin; give a point on the ground in the scene")
    position = [values[name] for name in (GEODETIC if geodetic else PLANE)]
    position_m = np.stack(from_geodetic(origin, *position) if geodetic else position, axis=1)
    given = at_antenna(position_m, values, lever_arm_m, origin if geodetic else None)
    return given if known.all() else {name: np.where(known, column, np.nan) for name, column in given.items()}


def at_antenna(
    position_m: Floats, columns: Mapping[str, Floats], lever_arm_m: ArrayLike, true_north: Origin | None
) -> Columns:
    """The navigation of an antenna whose aircraft is at these places.

    Args:
        position_m: `[pulse, 3]`, east, north and up of the point that the navigation system reports.
        columns: `reference_range_m` and those of `BODY` and `POINTING` that are known, each finite and `[pulse]`.
        lever_arm_m: Forward, right and down from that point to the antenna.
        true_north: The plane's origin, if angles count from the north and the level at the aircraft, not the plane's.
    """
    range_m, level = columns["reference_range_m"], np.zeros(len(position_m))
    bearing_deg, elevation_deg = columns.get("antenna_bearing_deg"), columns.get("antenna_elevation_deg")
    has_attitude = not columns.keys().isdisjoint({"heading_deg", *POINTING[2:]})
    if true_north is None and not has_attitude:
        return _placed(position_m, columns["antenna_bearing_deg"], range_m)

    local, drop_m = NORTH_EAST_DOWN, position_m[:, 2]  # from the aircraft's level to the ground at the reference range
    if true_north is not None:
        latitude_deg, longitude_deg, height_m = to_geodetic(true_north, *position_m.T)
        local, height_m = local_axes(true_north, latitude_deg, longitude_deg), height_m - true_north.height_m
        drop_m = height_m + (range_m**2 - height_m**2) / (2 * (EARTH_RADIUS_M + height_m))
    ground_deg = -np.degrees(np.arcsin(np.clip(drop_m / np.maximum(range_m, 1e-3), -0.99, 0.99)))
    body = local
    if "heading_deg" in columns:
        from scipy.spatial.transform import Rotation

        angles_deg = np.column_stack([columns.get(name, level) for name in BODY])
        body = local @ Rotation.from_euler("ZYX", angles_deg, degrees=True).as_matrix()
        position_m = position_m + _turned(body, lever_arm_m)

    if bearing_deg is None:
        azimuth_deg = columns["antenna_azimuth_deg"]
        boresight = _turned(body, _pointing(azimuth_deg, level if elevation_deg is None else elevation_deg))
    else:
        boresight = _turned(local, _pointing(bearing_deg, ground_deg if elevation_deg is None else elevation_deg))
        forward, right, _ = _turned(np.swapaxes(body, -1, -2), boresight).T
        azimuth_deg = np.degrees(np.arctan2(right, forward))
    aim = boresight
    if true_north is not None and bearing_deg is None and elevation_deg is None:
        # The aircraft's vertical leans on the plane, so the bearing is that of where the beam meets the ground.
        north, east, _ = _turned(np.swapaxes(local, -1, -2), boresight).T
        aim = _turned(local, _pointing(np.degrees(np.arctan2(east, north)), ground_deg))
    given = _placed(position_m, bearing_of(aim), range_m)
    if not has_attitude:
        return given

    if bearing_deg is not None and "antenna_roll_deg" in columns:
        roll_deg = columns["antenna_roll_deg"]
    else:  # the channels lie along the gimbal's elevation axis
        baseline, right = _turned(body, _pointing(azimuth_deg + 90, level)), direction(bearing_of(boresight) + 90)
        roll_deg = np.degrees(np.arctan2(np.vecdot(baseline, np.cross(boresight, right)), np.vecdot(baseline, right)))
        roll_deg += columns.get("antenna_roll_deg", level)
    elevation_deg = np.degrees(np.arcsin(boresight[:, 2].clip(-1, 1)))
    return given | {"antenna_elevation_deg": elevation_deg, "antenna_roll_deg": roll_deg}


def _placed(position_m: Floats, bearing_deg: Floats, range_m: Floats) -> Columns:
    return dict(zip(PLANE, position_m.T, strict=True), antenna_bearing_deg=bearing_deg, reference_range_m=range_m)


def _pointing(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """Unit vectors `[pulse, 3]` in a frame of forward, right and down."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.column_stack([np.cos(azimuth) * level, np.sin(azimuth) * level, -np.sin(elevation)])


def _turned(axes: Floats, vector: ArrayLike) -> Floats:
    return (axes @ np.asarray(vector, float)[..., None])[..., 0]
