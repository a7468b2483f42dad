"""The second-order fit that finds a peak between samples."""

import math
from typing import NamedTuple

from stream_proc.arrays import Floats, Power


class Peak(NamedTuple):
    """Around its top, a curve is `height * exp(-curvature * (x - position) ** 2)`."""

    position: float
    height: float
    curvature: float

    def sigma(self, snr: float) -> float:
        """The standard error of `position`, when the curve is a matched filter's power at this linear SNR."""
        return 1 / math.sqrt(2 * snr * self.curvature)


def fit_peak(grid: Floats, power: Floats | Power, index: int | None = None) -> Peak | None:
    """A parabola through the logarithm at `index` (the highest by default) and its neighbours on an even grid.

    None where that is not a maximum inside the grid.
    """
    index = int(power.argmax()) if index is None else index
    if not 0 < index < len(power) - 1:
        return None
    values = power[index - 1 : index + 2].tolist()
    if not 0 < min(values) < values[1] == max(values):
        return None
    before, top, after = map(math.log, values)
    bend, spacing = top - (before + after) / 2, float(grid[1] - grid[0])
    shift = (after - before) / (4 * bend)
    return Peak(float(grid[index]) + shift * spacing, math.exp(top + bend * shift**2), bend / spacing**2)
