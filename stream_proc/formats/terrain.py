"""A GeoTIFF of ground heights, in any CRS, as a `Terrain` on a stream's tangent plane."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stream_proc.arrays import Floats, Integers, Power
from stream_proc.errors import InputError
from stream_proc.formats.rasters import degrees_of, heights_at, opened, pixels_of
from stream_proc.radar.frames import from_geodetic, to_geodetic
from stream_proc.radar.geometry import length
from stream_proc.radar.header import Origin
from stream_proc.radar.terrain import Terrain

REACH_M, TILED_REACH_M = 100e3, 300e3  # the part of a model that is used, either way from the origin
MAX_SIDE = 2048  # of a grid that is read at once

_TILED_STEP_M = 20.0  # a finer model is thinned, but to no coarser than this
_TILE, _MOST_TILES = 128, 2048  # heights a side; and how many tiles are kept, in 128 MB
_NODES, _TILE_NODES = 129, 17  # a side of the coarse grid that is projected exactly; the rest is interpolated
_PLAUSIBLE_M, _GEOID_M = (-1000, 9000), (-120, 120)  # anything else is a void that the file did not declare
_UNITS_M = {r"ft|foot|feet": 0.3048, r"^mm$|millimet": 1e-3, r"^cm$|centimet": 1e-2, r"^dm$|decimet": 0.1}
_DISAGREEMENT_M, _STEEPEST = (
    150.0,
    0.02,
)  # more than any geoid; and the slope allowed from the model to an origin outside it


def load_terrain(
    path: Path | str,
    origin: Origin,
    geoid: Path | float | None = None,
    unit_m: float | None = None,
    in_tiles: bool = False,
) -> Terrain:
    """The ground that a model describes. Voids take the nearest height.

    Args:
        path: The model.
        origin: Of the tangent plane.
        geoid: Its height over the ellipsoid, or a grid of them. It is added to the model's heights.
        unit_m: Of the model's heights, in place of the file's own.
        in_tiles: Whether a large model is read where it is asked for. Otherwise it is thinned, and read at once.
    """
    with opened(path) as raster:
        low_m, high_m = _overlap_m(raster, origin, TILED_REACH_M if in_tiles else REACH_M, path)
        corners = pixels_of(raster, *_under(origin, _grid(low_m, high_m, 2))[:2])
        (a, b), (c, d) = corners[:, 0, 1] - corners[:, 0, 0], corners[:, 1, 0] - corners[:, 0, 0]
        pixel_m = np.sqrt(np.prod(high_m - low_m) / abs(a * d - b * c))
        unit = (raster.units[0] or "").strip().lower()
        unit_m = unit_m or next(
            (size for words, size in _UNITS_M.items() if re.search(words, unit)), 1.0 if unit else None
        )
        notices = _doubts(raster.crs, geoid, unit_m)
    thinned_m = max(high_m - low_m) / (MAX_SIDE - 1)
    step_m = float(max(pixel_m, min(thinned_m, _TILED_STEP_M) if in_tiles else thinned_m))
    columns, rows = np.maximum(np.ceil((high_m - low_m) / step_m - 1e-6).astype(int) + 1, 2).tolist()
    model = _Model(path, origin, geoid or 0.0, unit_m or 1.0, low_m, step_m)
    up_m: Any = (
        _Tiles(model.read, (rows, columns)) if max(rows, columns) > MAX_SIDE else model.read(0, 0, rows, columns)
    )
    terrain = Terrain(up_m, float(low_m[0]), float(low_m[1]), step_m)

    east_m, north_m = nearest_m = np.clip(0, low_m, high_m)
    apart_m = to_geodetic(origin, east_m, north_m, terrain.height_m(east_m, north_m))[2] - origin.height_m
    if abs(apart_m) > _DISAGREEMENT_M + _STEEPEST * length(nearest_m):
        notices.append(
            f"it puts the ground {abs(apart_m):.0f} m {'above' if apart_m > 0 else 'below'} the origin; if the "
            "origin is on the ground, check its height_m and terrain.unit_m"
        )
    return replace(terrain, notices=tuple(f"{path}: {notice}" for notice in notices))


def _doubts(crs: Any, geoid: Path | float | None, unit_m: float | None) -> list[str]:
    """What a model's CRS says against the settings."""
    doubts, datum = [], re.search(r'VERT_CS\["([^"]*)"', crs.to_wkt())
    if datum and geoid is None and "ellipsoid" not in datum[1].lower():
        doubts.append(
            f"its heights are {datum[1]!a:.60}, over the geoid, while logs count from the ellipsoid; give "
            "terrain.geoid_height_m or terrain.geoid_file, or 0 if the log and the origin count from the geoid too"
        )
    if unit_m is None and crs.is_projected and crs.linear_units_factor[1] != 1:
        doubts.append(f"its map is in {crs.linear_units}, but its heights are taken as metres; give terrain.unit_m")
    return doubts


@dataclass(frozen=True, eq=False)
class _Model:
    """A model's heights on the grid that starts at `low_m`, east and north."""

    path: Path | str
    origin: Origin
    geoid: Path | float
    unit_m: float
    low_m: Floats
    step_m: float

    def read(self, row: int, column: int, rows: int, columns: int, is_tile: bool = False) -> Power:
        """A part of the grid. A tile that holds only voids, as at sea, is level with the origin."""
        first_m, nodes = self.low_m + self.step_m * np.array([column, row]), _TILE_NODES if is_tile else _NODES
        last_m = first_m + self.step_m * np.array([columns - 1, rows - 1])
        latitude_deg, longitude_deg, plane_m = _under(self.origin, _grid(first_m, last_m, nodes))

        def spread(coarse: Floats) -> Floats:
            return _interpolator(rows, nodes) @ coarse @ _interpolator(columns, nodes).T

        with opened(self.path) as raster:
            pixels = pixels_of(raster, latitude_deg, longitude_deg)
            if np.abs(np.diff(pixels[0])).max() > max(raster.width / 2, nodes):
                raise InputError(
                    f"{self.path}: its east and west edges meet near the scene; cut out the part around it"
                )
            height_m = heights_at(raster, spread(pixels), self.unit_m, _PLAUSIBLE_M)
        if height_m is None and not is_tile:
            raise InputError(
                f"{self.path}: holds no heights, only voids; give a model of the scene, or check terrain.unit_m"
            )
        if height_m is None:
            return (self.origin.height_m - spread(plane_m)).astype(np.float32)
        return (height_m + spread(self._geoid_m(latitude_deg, longitude_deg) - plane_m)).astype(np.float32)

    def _geoid_m(self, latitude_deg: Floats, longitude_deg: Floats) -> Power | float:
        if not isinstance(self.geoid, Path):
            return self.geoid
        with opened(self.geoid) as raster:
            pixels = pixels_of(raster, latitude_deg, longitude_deg)
            height_m = heights_at(raster, pixels, 1.0, _GEOID_M)
            if height_m is None or not _inside(raster, pixels).any():
                raise InputError(
                    f"{self.geoid}: holds no geoid heights, -120 to 120 m, at the scene; give a grid that does"
                )
        return height_m


class _Tiles:
    """A grid whose tiles are read when they are first indexed. No value depends on the order of the reads."""

    def __init__(self, read: Callable[..., Power], shape: tuple[int, int]) -> None:
        self._read, self.shape = read, shape
        self._slots = np.full([-(-side // _TILE) for side in shape], -1)
        self._tiles, self._used = np.empty((_MOST_TILES, _TILE, _TILE), np.float32), 0

    def __getitem__(self, index: tuple[Integers, Integers]) -> Power:
        (down, row), (across, column) = (divmod(each, _TILE) for each in index)
        slots = self._slots[down, across]
        if slots.size and slots.min() < 0:
            wanted = np.zeros(self._slots.shape, bool)
            wanted[down, across] = True
            if self._used + (wanted & (self._slots < 0)).sum() > len(self._tiles):  # the flight has moved on
                self._tiles = np.empty((max(_MOST_TILES, wanted.sum()), _TILE, _TILE), np.float32)
                self._slots[:], self._used = -1, 0
            for j, i in np.argwhere(wanted & (self._slots < 0)):
                self._tiles[self._used] = self._read(j * _TILE, i * _TILE, _TILE, _TILE, is_tile=True)
                self._slots[j, i], self._used = self._used, self._used + 1
            slots = self._slots[down, across]
        return self._tiles[slots, row, column]


def _under(origin: Origin, place_m: Floats) -> tuple[Floats, Floats, Floats]:
    """The latitude and longitude of level ground at `[east and north, ...]`, and the plane's height there.

    Far from the origin the plane's up leans, so that ground is not the plumb line's: by 41 m at 150 km.
    """
    up_m = origin.height_m - to_geodetic(origin, place_m[0], place_m[1], 0.0)[2]
    latitude_deg, longitude_deg, height_m = to_geodetic(origin, place_m[0], place_m[1], up_m)
    return latitude_deg, longitude_deg, height_m - up_m


def _overlap_m(raster: Any, origin: Origin, reach_m: float, path: object) -> tuple[Floats, Floats]:
    """The south-west and north-east corners of what the model covers within reach."""
    centres = _grid(np.full(2, 0.5), np.array([raster.width, raster.height]) - 0.5, _NODES).reshape(2, -1)
    latitude_deg, longitude_deg = degrees_of(raster, centres)
    with np.errstate(invalid="ignore"):
        own_m = np.array(from_geodetic(origin, latitude_deg.clip(-90, 90), longitude_deg, origin.height_m))
    near = (np.abs(own_m) <= reach_m).all(axis=0)
    points_m = own_m[:2, near]
    if not near.all():  # a large model, whose own grid may step right over the scene
        all_m, spacing_m = _grid(np.full(2, -reach_m), np.full(2, reach_m), _NODES), 2 * reach_m / (_NODES - 1)
        covered_m = all_m[:, _inside(raster, pixels_of(raster, *_under(origin, all_m)[:2]))]
        points_m = np.hstack([points_m, covered_m - spacing_m, covered_m + spacing_m]).clip(-reach_m, reach_m)
    if not points_m.size:
        middle = len(latitude_deg) // 2
        raise InputError(
            f"{path}: lies around latitude {latitude_deg[middle]:.3f}, longitude {longitude_deg[middle]:.3f}, more "
            f"than {reach_m / 1000:.0f} km from the stream's origin at {origin.latitude_deg:.3f}, "
            f"{origin.longitude_deg:.3f}; give a model of the scene"
        )
    return points_m.min(axis=1), np.maximum(points_m.max(axis=1), points_m.min(axis=1) + 1)


def _inside(raster: Any, pixels: Floats) -> Any:
    return (pixels >= 0).all(axis=0) & (pixels[0] <= raster.width) & (pixels[1] <= raster.height)


def _grid(low: Floats, high: Floats, nodes: int) -> Floats:
    return np.array(np.meshgrid(*np.linspace(low, high, nodes).T))


def _interpolator(count: int, nodes: int) -> Floats:
    """The matrix that takes a coarse grid's nodes to `count` even steps, linearly."""
    return np.maximum(1 - np.abs(np.linspace(0, nodes - 1, count)[:, None] - np.arange(nodes)), 0)
