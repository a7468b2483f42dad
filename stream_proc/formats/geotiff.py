"""Maps as GeoTIFF, in a projection whose coordinates are the stream's east and north."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stream_proc.arrays import Power
from stream_proc.errors import InputError
from stream_proc.formats.atomic import replacing
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.parameters import Origin

BLOCK = 256

_HOME_M = 20_000.0  # all maps within this far east, west, north and south of the origin share one projection
_PROBE_BYTES = 1 << 16


class Map(NamedTuple):
    """Linear power [row, column], north up. `west_m` and `north_m` are the outer edges of pixel [0, 0]."""

    power: Power
    west_m: float
    north_m: float
    pixel_m: float


def write_map(path: Path, power: Power, west_m: float, north_m: float, pixel_m: float, origin: Origin) -> None:
    """Write a map, 0 or NaN where unlit, atomically. A full disk raises OSError."""
    blocks = {
        (row // BLOCK, column // BLOCK): power[row : row + BLOCK, column : column + BLOCK]
        for row in range(0, power.shape[0], BLOCK)
        for column in range(0, power.shape[1], BLOCK)
    }
    write_map_blocks(path, blocks, west_m, north_m, pixel_m, origin)


def write_map_blocks(
    path: Path, blocks: Mapping[tuple[int, int], Power], west_m: float, north_m: float, pixel_m: float, origin: Origin
) -> None:
    """The same from squares of `BLOCK` pixels, by (row, column) from 0. A missing one is unlit, and costs nothing."""
    import rasterio
    from rasterio.windows import Window

    windows = {(j, i): Window(i * BLOCK, j * BLOCK, *power.shape[::-1]) for (j, i), power in blocks.items()}
    rows = max(window.row_off + window.height for window in windows.values())
    columns = max(window.col_off + window.width for window in windows.values())
    box = (west_m, north_m - rows * pixel_m, west_m + columns * pixel_m, north_m)
    if max(map(abs, box)) <= _HOME_M:
        box = (-_HOME_M, -_HOME_M, _HOME_M, _HOME_M)
    place = {"crs": _projection(origin, box), "transform": rasterio.Affine(pixel_m, 0, west_m, 0, -pixel_m, north_m)}
    layout = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "sparse_ok": True, "nodata": 0}
    with replacing(Path(path)) as draft:
        with rasterio.open(draft, "w", "GTiff", columns, rows, 1, dtype="float32", **place, **layout) as image:
            for key, power in blocks.items():
                image.write(power[None], window=windows[key])
        # GDAL may only log a write that fails as it closes the file. On a full disk this one fails too.
        with draft.open("ab") as file:
            file.write(bytes(_PROBE_BYTES))


def read_map(path: Path) -> Map:
    """A map that `write_map` wrote."""
    import rasterio

    try:
        with rasterio.open(Path(path), driver="GTiff") as image:
            return Map(image.read(1), image.transform.c, image.transform.f, image.transform.a)
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: not a readable map ({error})") from None


@lru_cache(maxsize=8)
def _projection(origin: Origin, box: tuple[float, float, float, float]) -> Any:
    """The stereographic projection that best matches the tangent plane over a box (west, south, east, north).

    The plane itself is close to an ellipsoidal gnomonic projection, but PROJ before 9.2 would silently take that
    for a spherical one. The fitted scale also takes up the origin's height.
    """
    from rasterio.crs import CRS
    from rasterio.warp import transform

    def stereographic(scale: float, east_m: float, north_m: float) -> CRS:
        centre = {"lat_0": origin.latitude_deg, "lon_0": (origin.longitude_deg + 180) % 360 - 180}
        return CRS.from_dict(proj="stere", datum="WGS84", k=scale, x_0=east_m, y_0=north_m, **centre)

    plane_m = np.reshape(np.meshgrid(np.linspace(box[0], box[2], 5), np.linspace(box[1], box[3], 5)), (2, -1))
    latitude_deg, longitude_deg, _ = to_geodetic(origin, *plane_m, 0.0)
    projected_m = np.array(transform("EPSG:4326", stereographic(1, 0, 0), longitude_deg, latitude_deg))
    spread_m = projected_m - projected_m.mean(axis=1, keepdims=True)
    scale = float((spread_m * plane_m).sum() / (spread_m**2).sum())
    return stereographic(round(scale, 12), *(plane_m - scale * projected_m).mean(axis=1).round(3).tolist())
