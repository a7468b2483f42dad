"""Drawing in metres and decibels."""

import copy
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw

from sim_radar.clutter.reflectivity import Reflectivity

HALF_SIDE_M = 5400.0  # all that the default radar sees from its orbit
_PIXEL_M = 3.0
_LEVEL_DB = 0.25


class Surface(IntEnum):
    """Reflectivity in dB over an average field: plausible for X band at a low grazing angle, not measured."""

    WATER = -26
    ASPHALT = -20
    CONCRETE = -15
    SHADE = -7
    GRASS = -3
    GARDEN = 1
    HEDGE = 5
    TREE = 7
    ROOF = 9
    HOUSE = 14
    METAL = 18


class Canvas:
    """Points are (x, y) in metres: east and north, unless the canvas has been `placed`."""

    def __init__(self) -> None:
        side = round(2 * HALF_SIDE_M / _PIXEL_M)
        self._image = Image.new("L", (side, side), _level(0))
        self._draw = ImageDraw.Draw(self._image)
        self._origin, self._axis = 0j, 1 + 0j

    def placed(self, x_m: float, y_m: float, turn_deg: float) -> "Canvas":
        """The same picture, with its origin at a point and its axes turned anticlockwise."""
        moved = copy.copy(self)
        moved._origin = self._origin + self._axis * complex(x_m, y_m)
        moved._axis = self._axis * np.exp(1j * np.radians(turn_deg))
        return moved

    def polygon(self, points_m: ArrayLike, db: float) -> None:
        self._draw.polygon(self._pixels(points_m), _level(db))

    def box(self, x_m: float, y_m: float, length_m: float, width_m: float, db: float) -> None:
        """A rectangle about a centre; its length runs along x."""
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [length_m / 2, width_m / 2]
        self.polygon(corners + np.array([x_m, y_m]), db)

    def line(self, points_m: ArrayLike, width_m: float, db: float) -> None:
        self._draw.line(self._pixels(points_m), _level(db), max(round(width_m / _PIXEL_M), 1), joint="curve")

    def discs(self, centres_m: ArrayLike, radius_m: float, db: float) -> None:
        radius, level = radius_m / _PIXEL_M, _level(db)
        for x, y in self._pixels(centres_m):
            self._draw.ellipse((x - radius, y - radius, x + radius, y + radius), level)

    def reflectivity(self) -> Reflectivity:
        return Reflectivity.of(np.asarray(self._image), _LEVEL_DB, _level(0), _PIXEL_M)

    def _pixels(self, points_m: ArrayLike) -> list[tuple[float, float]]:
        x_m, y_m = np.asarray(points_m, float).T
        world = (self._origin + self._axis * (x_m + 1j * y_m) + HALF_SIDE_M * (1 - 1j)) / _PIXEL_M
        return list(zip(world.real.tolist(), (-world.imag).tolist(), strict=True))


def _level(db: float) -> int:
    return round(128 + db / _LEVEL_DB)
