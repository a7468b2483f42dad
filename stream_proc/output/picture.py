"""The PNG beside each map: the ground in grey, the movers, a scale bar and north."""

import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stream_proc.messages import Detection
from stream_proc.output.blocks import BLOCK
from stream_proc.output.mosaic import Mosaic

_LONGEST_SIDE = 2000
_SHORTEST_CANVAS = 640
_MARGIN = 44

# The palette: unlit, the greys, then the inks.
_GREYS = 252
_WHITE, _APPROACHING, _RECEDING = 253, 254, 255
_PALETTE = bytes(
    [10, 14, 20]
    + [round(255 * (level / _GREYS) ** 1.25) for level in range(1, _GREYS + 1) for _ in "rgb"]
    + [235, 240, 245, 60, 200, 255, 255, 150, 50]
)


class Mover(NamedTuple):
    """What a picture needs of a detection."""

    sweep: int
    east_m: float
    north_m: float
    radial_speed_mps: float

    @classmethod
    def of(cls, detection: Detection) -> "Mover":
        return cls(*(detection[key] for key in cls._fields))


class Picture:
    """A map reduced to screen size. It is small enough to wait for the sweep's last detections."""

    def __init__(self, mosaic: Mosaic, caption: str) -> None:
        step = 1
        while max(mosaic.box.shape) > _LONGEST_SIDE * step and step < BLOCK:
            step *= 2
        window = mosaic.box.coarser(step)
        black_db, white_db = contrast_db(mosaic)
        levels = mosaic.render(window, step, black_db, (white_db - black_db) / _GREYS)
        ground = Image.fromarray(levels.clip(0, _GREYS, out=levels))
        zoom = max(_SHORTEST_CANVAS // max(ground.size), 1)
        if zoom > 1:
            ground = ground.resize((ground.width * zoom, ground.height * zoom), Image.Resampling.NEAREST)

        self._image = Image.new("L", (max(ground.width, _SHORTEST_CANVAS) + 2 * _MARGIN, ground.height + 2 * _MARGIN))
        left = (self._image.width - ground.width) // 2
        self._image.paste(ground, (left, _MARGIN))
        self._image.putpalette(_PALETTE)
        self._caption = caption
        self._pixel_m = mosaic.pixel_m * step / zoom
        self._west_m = (window.left * zoom - left) * self._pixel_m
        self._north_m = -(window.top * zoom - _MARGIN) * self._pixel_m

    def place(self, east_m: float, north_m: float) -> tuple[float, float]:
        """The picture's x and y of a ground point."""
        return (east_m - self._west_m) / self._pixel_m, (self._north_m - north_m) / self._pixel_m

    def save(self, path: Path, movers: Iterable[Mover]) -> None:
        draw = ImageDraw.Draw(self._image)
        draw.fontmode = "1"  # a palette cannot blend
        for mover in movers:
            x, y = self.place(mover.east_m, mover.north_m)
            ink = _RECEDING if mover.radial_speed_mps > 0 else _APPROACHING
            draw.ellipse((x - 8, y - 8, x + 8, y + 8), outline=ink, width=2)
        self._annotate(draw)
        # Speckle hardly compresses: even zlib's fastest level would cost more than the rest of the map.
        self._image.save(path, "PNG", compress_level=0)

    def _annotate(self, draw: ImageDraw.ImageDraw) -> None:
        width, height = self._image.size
        top, bottom, right = _MARGIN // 2, height - _MARGIN // 2, width - _MARGIN

        def write(x: float, y: float, text: str, ink: int = _WHITE, anchor: str = "lm") -> None:
            draw.text((x, y), text, ink, _font(), anchor)

        write(_MARGIN, top, self._caption)
        draw.polygon([(right, top - 14), (right + 9, top + 14), (right, top + 7), (right - 9, top + 14)], _WHITE)
        write(right - 16, top, "N", anchor="rm")
        length_m = round_length_m(width * self._pixel_m / 4)
        end = _MARGIN + length_m / self._pixel_m
        draw.rectangle((_MARGIN, bottom - 2, end, bottom + 2), _WHITE)
        write(end + 10, bottom, f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m")
        write(right - 90, bottom, "approaching", _APPROACHING, "rm")
        write(right, bottom, "receding", _RECEDING, "rm")


def contrast_db(mosaic: Mosaic) -> tuple[float, float]:
    """Black and white: wide enough for tarmac and buildings, and never so narrow that speckle looks like ground."""
    dark, median, bright = np.percentile(mosaic.sample_db(), [3, 50, 99.7])
    return float(np.clip(dark, median - 25, median - 12)), float(np.clip(bright, median + 18, median + 30))


def round_length_m(most_m: float) -> float:
    """The longest of 1, 2 or 5 times a power of ten that fits."""
    decade = 10.0 ** math.floor(math.log10(most_m))
    return decade * max(digit for digit in (1, 2, 5) if digit == 1 or digit * decade <= most_m)


@functools.cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(18)
