"""The second-order fit that finds a peak between samples."""

import math
from typing import NamedTuple

from stream_proc.arrays import Floats, Power
from stream_proc.dsp.jit import kernel, step


class Peak(NamedTuple):
    """Around its top, a curve is `height * exp(-curvature * (x - position) ** 2)`."""

    position: float
    height: float
    curvature: float

    def sigma(self, snr: float) -> float:
        """The standard error of `position`, when the curve is a matched filter's power at this linear SNR."""
        return 1 / math.sqrt(2 * snr * self.curvature)


@step
def vertex(before: float, middle: float, after: float) -> tuple[float, float, float]:
    """The fields of a `Peak`, in samples from the middle one of three powers, and no further than one sample."""
    before, middle, after = math.log(before + 1e-30), math.log(middle + 1e-30), math.log(after + 1e-30)
    bend = max(middle - (before + after) / 2, 1e-6)
    shift = min(max((after - before) / (4 * bend), -1.0), 1.0)
    return shift, math.exp(middle + shift * (after - before) / 2 - bend * shift**2), bend


@kernel(["UniTuple(f8, 3)(f8[::1], f4[::1], i8)", "UniTuple(f8, 3)(f8[::1], f8[::1], i8)"], allocates=False)
def climb(grid: Floats, power: Floats | Power, index: int) -> tuple[float, float, float]:
    """The fields of the `Peak` that lies uphill from `index` on an even grid. Its curvature is 0 at either end."""
    while 0 < index < len(power) - 1:
        before, middle, after = power[index - 1], power[index], power[index + 1]
        if middle >= max(before, after):
            (shift, height, bend), spacing = vertex(before, middle, after), grid[1] - grid[0]
            return grid[index] + shift * spacing, height, bend / spacing**2
        index += 1 if after > before else -1
    return grid[index], power[index], 0.0


def fit_peak(grid: Floats, power: Floats | Power) -> Peak | None:
    """A parabola through the logarithm of the highest power and its neighbours; None at either end of the grid."""
    peak = Peak(*climb(grid, power, power.argmax()))
    return peak if peak.curvature else None
