"""How bright the ground is: a picture, north up, centred on the scene and repeated without end."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from sim_radar.scenario import Clutter, Scenario
from stream_proc.arrays import Power
from stream_proc.errors import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

_MOST_PIXELS = 1 << 26


class Reflectivity(NamedTuple):
    levels: NDArray[np.uint8]  # [row from north to south, column from west to east]
    amplitudes: Power  # of each level; 1 is the ground that has the scenario's clutter-to-noise ratio
    pixel_m: float

    @classmethod
    def of(cls, levels: NDArray[np.uint8], level_db: float, unit_level: float, pixel_m: float) -> "Reflectivity":
        amplitudes = 10 ** ((np.arange(256) - unit_level) * level_db / 20)
        return cls(np.array(levels, order="C"), amplitudes.astype(np.float32), float(pixel_m))


@numba.njit(inline="always")
def amplitude_at(reflectivity: Reflectivity, east_m: float, north_m: float) -> np.float32:
    rows, columns = reflectivity.levels.shape
    x = 0.5 + east_m * (1 / (columns * reflectivity.pixel_m))
    y = 0.5 - north_m * (1 / (rows * reflectivity.pixel_m))
    row, column = np.uint32((y - np.floor(y)) * (rows - 1e-6)), np.uint32((x - np.floor(x)) * (columns - 1e-6))
    return reflectivity.amplitudes[reflectivity.levels[row, column]]


def load_reflectivity(scenario: Scenario, clutter: Clutter) -> Reflectivity:
    if clutter.image:
        return Reflectivity.of(_read_grey(clutter.image), clutter.image_span_db / 255, 128, clutter.image_pixel_m)
    if clutter.map == "uniform":
        return Reflectivity.of(np.zeros((1, 1), np.uint8), 0, 0, 1)
    from sim_radar.landscape import paint

    return paint(scenario, clutter.map)


def _read_grey(path: Path) -> NDArray[np.uint8]:
    from PIL import Image, ImageOps

    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path) as file,
        ):
            if file.width * file.height > _MOST_PIXELS:
                raise Image.DecompressionBombError
            return _grey(ImageOps.exif_transpose(file), path)
    except Image.DecompressionBombError:
        raise InputError(f"{path}: clutter.image has more than {_MOST_PIXELS:,} pixels; scale it down") from None
    except (OSError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or "not a picture, or a damaged one"
        raise InputError(f"{path}: {cause}; clutter.image must name a PNG, JPEG or TIFF file") from None


def _grey(image: "Image", path: Path) -> NDArray[np.uint8]:
    """Pillow would clip deep pictures at 255 rather than scale them."""
    if image.mode.startswith("I;16"):
        return (np.asarray(image) >> 8).astype(np.uint8)
    if image.mode in ("I", "F"):
        raise InputError(
            f"{path}: clutter.image holds 32-bit values, whose white is unknown; save it with 8 or 16 bits"
        )
    return np.asarray(image.convert("L"))
