"""Maps as GeoTIFF, in a projection whose coordinates are the stream's east and north."""

import math
import struct
import warnings
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stream_proc.errors import InputError
from stream_proc.output.blocks import BLOCK, Blocks, Box, bounds, halved
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.header import Origin

MAX_PIXELS = 1_000_000_000  # what a TIFF file of 4 GB holds

_HOME_M = 20_000.0  # all maps within this far east, west, north and south of the origin share one projection
_LOCAL_CRS = 'LOCAL_CS["East and north of the radar",UNIT["metre",1],AXIS["East",EAST],AXIS["North",NORTH]]'

# TIFF 6.0, sections 2 and 15.
_SUBFILE_TYPE, _WIDTH, _HEIGHT, _TILE_OFFSETS, _TILE_BYTE_COUNTS, _FIRST_GEO_TAG, _NO_DATA = (
    254, 256, 257, 324, 325, 32768, 42113,
)  # fmt: skip
_LONG, _TYPE_BYTES = 4, {2: 1, 3: 2, 4: 4, 12: 8}
# By this preamble GDAL knows a cloud-optimised file, and fetches each tile with one request.
_COG = (
    b"GDAL_STRUCTURAL_METADATA_SIZE=000140 bytes\nLAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\n"
    b"BLOCK_LEADER=SIZE_AS_UINT4\nBLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n \0"
)

Tags = dict[int, tuple[int, bytes]]  # the type and the values of each


class Map(NamedTuple):
    """`bands` has the same blocks under each description. The first band is linear power."""

    bands: dict[str, Blocks]
    pixel_m: float
    metadata: Mapping[str, str] = {}


def write_map(path: Path, image: Map, origin: Origin | None, cloud_optimised: bool = False) -> None:
    """A missing block costs nothing. With no `origin`, the map has no place on the Earth. A full disk raises OSError.

    GDAL only describes the map. Through it the pixels would cost several times as much, and a full disk could pass
    unreported.
    """
    box = bounds(next(iter(image.bands.values())))
    top, left, (rows, columns) = box.top // BLOCK, box.left // BLOCK, box.shape
    levels = [[{(j - top, i - left): block for (j, i), block in band.items()} for band in image.bands.values()]]
    while cloud_optimised and max(rows, columns) > BLOCK << (len(levels) - 1):
        levels.append([halved(band) for band in levels[-1]])
    full, tile_bytes = _describe(image, box, origin), 4 * len(image.bands) * BLOCK**2
    overview = {tag: full[tag] for tag in full if tag < _FIRST_GEO_TAG or tag == _NO_DATA} | {_SUBFILE_TYPE: _longs(1)}
    tiles = [(level, index) for level in reversed(range(len(levels))) for index in sorted(levels[level][0])]

    def header(first_tile: int) -> bytes:
        shapes = [(math.ceil(rows / 2**level), math.ceil(columns / 2**level)) for level in range(len(levels))]
        offsets = [np.zeros(Box(0, 0, *shape).coarser(BLOCK).shape, int) for shape in shapes]
        for place, (level, index) in enumerate(tiles):
            offsets[level][index] = first_tile + place * (tile_bytes + 8) + 4
        directories = [
            (overview if level else full)
            | {_HEIGHT: _longs(height), _WIDTH: _longs(width), _TILE_OFFSETS: _longs(offsets[level])}
            | {_TILE_BYTE_COUNTS: _longs(tile_bytes * (offsets[level] > 0))}
            for level, (height, width) in enumerate(shapes)
        ]
        return _header(directories, _COG if cloud_optimised else b"")

    with Path(path).open("wb") as file:
        file.write(header(len(header(0))))
        for level, index in tiles:
            bands = [band[index] for band in levels[level]]
            pixels = np.ascontiguousarray(np.dstack(bands) if len(bands) > 1 else bands[0], "<f4").ravel()
            file.writelines([struct.pack("<I", tile_bytes), pixels.data, pixels[-1:].data])


def warm_up(origin: Origin | None) -> None:
    """Load GDAL and fit the projection, so that the first map takes no longer than the rest."""
    _describe(Map({"power": {}}, 2.0), Box(0, 0, BLOCK, BLOCK), origin)


def read_map(path: Path) -> Map:
    """A map that `write_map` wrote."""
    import rasterio

    try:
        with rasterio.open(Path(path), driver="GTiff") as file:
            pixel_m = file.transform.a
            bands: dict[str, Blocks] = {name or "power": {} for name in file.descriptions}
            top, left = (round(edge_m / pixel_m / BLOCK) for edge_m in (-file.transform.f, file.transform.c))
            if file.height % BLOCK or file.width % BLOCK:
                raise InputError(f"{path}: not a map as it was written; it has been cropped or resampled")
            for j, i in Box(0, 0, *file.shape).indices():
                if (pixels := file.read(window=rasterio.windows.Window(i * BLOCK, j * BLOCK, BLOCK, BLOCK)))[0].any():
                    for band, block in zip(bands.values(), pixels, strict=True):
                        band[top + j, left + i] = block
            return Map(bands, pixel_m, file.tags())
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: not a readable map ({error})") from None


def _describe(image: Map, box: Box, origin: Origin | None) -> Tags:
    """The tags that GDAL gives the map's first block."""
    import rasterio

    if math.prod(box.shape) > MAX_PIXELS:
        raise InputError(f"a map of {box.shape[1]} by {box.shape[0]} pixels is too large; raise image.pixel_m")
    edges_m = tuple(edge * image.pixel_m for edge in (box.left, -box.bottom, box.right, -box.top))
    fitted_m = (-_HOME_M, -_HOME_M, _HOME_M, _HOME_M) if max(map(abs, edges_m)) <= _HOME_M else edges_m
    crs = _projection(origin, fitted_m) if origin else _LOCAL_CRS
    place = {"crs": crs, "transform": rasterio.Affine(image.pixel_m, 0, edges_m[0], 0, -image.pixel_m, edges_m[3])}
    layout = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "sparse_ok": True, "endianness": "little"}
    with rasterio.MemoryFile() as memory, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # of 1 m pixels from the origin
        with memory.open("GTiff", BLOCK, BLOCK, len(image.bands), dtype="float32", nodata=0, **place, **layout) as file:
            file.descriptions = tuple(image.bands)
            file.update_tags(**image.metadata)
        tiff = memory.read()
    tags: Tags = {}
    (directory,) = struct.unpack_from("<I", tiff, 4)
    for entry in range(directory + 2, directory + 2 + 12 * struct.unpack_from("<H", tiff, directory)[0], 12):
        tag, kind, count, offset = struct.unpack_from("<HHII", tiff, entry)
        size = count * _TYPE_BYTES[kind]
        tags[tag] = kind, tiff[offset if size > 4 else entry + 8 :][:size]
    return tags


def _longs(values: Any) -> tuple[int, bytes]:
    return _LONG, np.asarray(values, "<u4").tobytes()


def _header(directories: list[Tags], preamble: bytes) -> bytes:
    """All of a TIFF file that comes before its pixels. Values that are too long for their entries follow the last."""
    entries, values = b"II*\0" + struct.pack("<I", 8 + len(preamble)) + preamble, b""
    end = len(entries) + sum(6 + 12 * len(tags) for tags in directories)
    for tags in directories:
        entries += struct.pack("<H", len(tags))
        for tag, (kind, value) in sorted(tags.items()):
            entries += struct.pack("<HHI", tag, kind, len(value) // _TYPE_BYTES[kind])
            entries += struct.pack("<I", end + len(values)) if len(value) > 4 else value.ljust(4, b"\0")
            values += value + bytes(len(value) % 2) if len(value) > 4 else b""
        entries += struct.pack("<I", (len(entries) + 4) % end)  # where the next directory is, or 0
    return entries + values


@lru_cache(maxsize=8)
def _projection(origin: Origin, box: tuple[float, ...]) -> Any:
    """The oblique stereographic projection that best matches the tangent plane over a box (west, south, east, north).

    The plane itself is close to an ellipsoidal gnomonic projection, but PROJ before 9.2 would silently take that
    for a spherical one. The fitted scale also takes up the origin's height.
    """
    from rasterio.crs import CRS
    from rasterio.warp import transform

    def stereographic(scale: float, east_m: float, north_m: float) -> CRS:
        centre = {"lat_0": origin.latitude_deg, "lon_0": (origin.longitude_deg + 180) % 360 - 180}
        return CRS.from_dict(proj="sterea", datum="WGS84", k=scale, x_0=east_m, y_0=north_m, **centre)

    plane_m = np.reshape(np.meshgrid(np.linspace(box[0], box[2], 5), np.linspace(box[1], box[3], 5)), (2, -1))
    latitude_deg, longitude_deg, _ = to_geodetic(origin, plane_m[0], plane_m[1], 0.0)
    projected_m = np.array(transform("EPSG:4326", stereographic(1, 0, 0), longitude_deg, latitude_deg))
    spread_m = projected_m - projected_m.mean(axis=1, keepdims=True)
    scale = float((spread_m * plane_m).sum() / (spread_m**2).sum())
    return stereographic(round(scale, 12), *(plane_m - scale * projected_m).mean(axis=1).round(3).tolist())
