"""The height of the ground."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats, Power


@dataclass(frozen=True, eq=False)
class Terrain:
    """Heights above the tangent plane on a square grid; beyond the grid its edge goes on.

    `up_m[j, i]` is at east `west_m + i * step_m`, north `south_m + j * step_m`. At least 2 by 2.
    """

    up_m: Power
    west_m: float
    south_m: float
    step_m: float

    def height_m(self, east_m: ArrayLike, north_m: ArrayLike) -> Floats:
        """Bilinear height under each point."""
        rows, columns = self.up_m.shape
        x = np.clip((np.asarray(east_m) - self.west_m) / self.step_m, 0, columns - 1)
        y = np.clip((np.asarray(north_m) - self.south_m) / self.step_m, 0, rows - 1)
        i, j = np.minimum(x.astype(int), columns - 2), np.minimum(y.astype(int), rows - 2)
        south = self.up_m[j, i] + (x - i) * (self.up_m[j, i + 1] - self.up_m[j, i])
        north = self.up_m[j + 1, i] + (x - i) * (self.up_m[j + 1, i + 1] - self.up_m[j + 1, i])
        return south + (y - j) * (north - south)
