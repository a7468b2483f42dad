"""The height of the ground."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats, Power
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.header import Origin

_LEVEL_REACH_M, _LEVEL_STEP_M = 300e3, 2e3  # between its nodes the grid is at most 0.16 m under the curve


@dataclass(frozen=True, eq=False)
class Terrain:
    """Heights above the tangent plane on a square grid; beyond the grid its edge goes on.

    `up_m[j, i]` is at east `west_m + i * step_m`, north `south_m + j * step_m`. At least 2 by 2. A large
    model's `up_m` only has a `shape` and takes two arrays of indices. `notices` are doubts about the model.
    """

    up_m: Power
    west_m: float
    south_m: float
    step_m: float
    notices: tuple[str, ...] = ()

    def height_m(self, east_m: ArrayLike, north_m: ArrayLike) -> Floats:
        """Bilinear height under each point."""
        rows, columns = self.up_m.shape
        x = np.clip((np.asarray(east_m) - self.west_m) / self.step_m, 0, columns - 1)
        y = np.clip((np.asarray(north_m) - self.south_m) / self.step_m, 0, rows - 1)
        i, j = np.minimum(x.astype(int), columns - 2), np.minimum(y.astype(int), rows - 2)
        south, north = self.up_m[j, i], self.up_m[j + 1, i]
        south, north = (
            south + (x - i) * (self.up_m[j, i + 1] - south),
            north + (x - i) * (self.up_m[j + 1, i + 1] - north),
        )
        return south + (y - j) * (north - south)


@lru_cache(maxsize=1)
def level_ground(origin: Origin, height_m: float) -> Terrain:
    """Ground at one height over the ellipsoid. It falls away from the plane: by 200 m at 50 km from the origin."""
    east_m, north_m = np.meshgrid(*[np.arange(-_LEVEL_REACH_M, _LEVEL_REACH_M + 1, _LEVEL_STEP_M)] * 2)
    up_m = np.zeros_like(east_m)
    for _ in range(2):  # the plane's up is not quite the vertical there
        up_m += height_m - to_geodetic(origin, east_m, north_m, up_m)[2]
    return Terrain(up_m.astype(np.float32), -_LEVEL_REACH_M, -_LEVEL_REACH_M, _LEVEL_STEP_M)
