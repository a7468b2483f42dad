"""A georeferenced grid of heights, sampled at latitudes and longitudes. Pixels are `[column and row, ...]`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError  # what a failed projection raises; it has no public name
from rasterio.warp import transform
from rasterio.windows import Window
from scipy.ndimage import distance_transform_edt, map_coordinates

from stream_proc.arrays import Floats, Power
from stream_proc.errors import InputError

_LEAST_SIDE, _MOST_SIDE = 512, 4096  # to which a large window is thinned as it is read


@contextmanager
def opened(path: Path | str) -> Iterator[Any]:
    """A GeoTIFF, or a geoid's GTX. Other formats can name further files, and are not opened."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such terrain model or geoid; give a GeoTIFF of heights")
    try:
        # Without the option, GDAL leaves out the vertical datum of a GeoTIFF 1.0.
        with rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
            with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
                raster = rasterio.open(Path(path).absolute(), driver="GTX" if Path(path).suffix == ".gtx" else "GTiff")
            with raster:
                if not raster.crs or raster.transform.is_identity or raster.transform.is_degenerate:
                    raise InputError(f"{path}: does not say where on the Earth it is; give it a CRS and a geotransform")
                if raster.count > 2:
                    raise InputError(f"{path}: has {raster.count} bands, like a picture; give one band of heights")
                yield raster
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, CPLE_BaseError) as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"{path}: not a GeoTIFF of heights near the stream's origin ({cause:.200})") from None


def pixels_of(raster: Any, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    x, y = np.array(transform("EPSG:4326", raster.crs, longitude_deg.ravel(), latitude_deg.ravel()))
    if raster.crs.is_geographic:  # its longitudes may run from 0 to 360, or across the antimeridian
        x -= 360 * np.round((x - (raster.bounds.left + raster.bounds.right) / 2) / 360)
    return _apply(~raster.transform, x, y).reshape(2, *latitude_deg.shape)


def degrees_of(raster: Any, pixels: Floats) -> Floats:
    """The latitudes and longitudes of `[2, pixel]`."""
    return np.array(transform(raster.crs, "EPSG:4326", *_apply(raster.transform, *pixels)))[::-1]


def heights_at(raster: Any, pixels: Floats, unit_m: float, plausible_m: tuple[float, float]) -> Power | None:
    """Bilinear heights at `[2, row, column]`. Voids take the nearest height; None if there is none around them."""
    size = np.array([raster.width, raster.height])
    first = np.clip(pixels.min(axis=(1, 2)) - 2, 0, size - 1).astype(int)
    extent = np.clip(pixels.max(axis=(1, 2)) + 3, first + 1, size).astype(int) - first
    shape = np.minimum(extent, np.clip(4 * max(pixels.shape), _LEAST_SIDE, _MOST_SIDE))
    stored = raster.read(1, window=Window(*first, *extent), out_shape=tuple(shape[::-1]), masked=True)
    with np.errstate(over="ignore", invalid="ignore"):
        height_m = (stored.data.astype(np.float32) * raster.scales[0] + raster.offsets[0]) * unit_m
    void = np.ma.getmaskarray(stored) | ~((height_m >= plausible_m[0]) & (height_m <= plausible_m[1]))
    if void.all():
        return None
    if void.any():
        height_m = height_m[tuple(distance_transform_edt(void, return_distances=False, return_indices=True))]
    indices = (pixels - first[:, None, None]) * (shape / extent)[:, None, None] - 0.5
    return map_coordinates(height_m, indices[::-1], order=1, mode="nearest")


def _apply(affine: Any, x: Floats, y: Floats) -> Floats:
    return np.array([affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f])
