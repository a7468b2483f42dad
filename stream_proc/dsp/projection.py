"""From range and Doppler to map pixels."""

from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power
from stream_proc.dsp.jit import kernel


class SharpenedLook(NamedTuple):
    """One look, and all that it takes to find a ground point in it. Positions are from its antenna."""

    power: Power  # [bin, cell]; the middle bin is the Doppler of the boresight
    near_m: float
    cell_m: float
    bin_mps: float  # closing speed from one bin to the next
    closing_mps: Power  # of the boresight's ground, by cell
    velocity_mps: Floats
    boresight: Floats  # east, north
    edges: Floats  # two lines, a * east + b * north + c; the look's ground is where their signs differ
    gain: Power  # evens out the antenna pattern, by the sine of the angle from the boresight
    widest_sine: float  # at either end of `gain`


@kernel(
    "void(f4[:, ::1], f4, f4, f4, f4[::1], f8[::1], f8[::1], f8[:, ::1], f4[::1], f4,"
    "f4[::1], f4[::1], f4[:, ::1], f4, f4, f4[:, ::1])"
)
def _project(
    power: Power, near_m: np.float32, cell_m: np.float32, bin_mps: np.float32, closing_mps: Power,
    velocity_mps: Floats, boresight: Floats, edges: Floats, gain: Power, widest_sine: np.float32,
    east_m: Power, north_m: Power, up_m: Power, first_cell: np.float32, last_cell: np.float32, out: Power,
) -> None:  # fmt: skip
    bins, columns = len(power), len(east_m)
    east_mps, north_mps, up_mps = velocity_mps.astype(np.float32)
    ahead_east, ahead_north = boresight.astype(np.float32)
    half_gain = np.float32((len(gain) - 1) / 2)
    cell, speed, angle = np.empty((3, columns), np.float32)
    for row in range(len(north_m)):
        north, up = north_m[row], up_m[row % len(up_m)]
        one, other = edges[0, 1] * north + edges[0, 2], edges[1, 1] * north + edges[1, 2]
        one_slope, other_slope = edges[0, 0], edges[1, 0]
        # The geometry is in a loop of its own, which vectorises; the look-ups below cannot.
        for i in range(columns):
            east = east_m[i]
            ground = east * east + north * north
            slant = np.sqrt(ground + up[i] * up[i])
            lit = ((one_slope * east + one < 0) != (other_slope * east + other < 0)) & (
                east * ahead_east + north * ahead_north > 0
            )
            cell[i] = (slant - near_m) / cell_m if lit else np.float32(-1)
            speed[i] = (east * east_mps + north * north_mps + up[i] * up_mps) / slant
            sine = (east * ahead_north - north * ahead_east) / (np.sqrt(ground) * widest_sine)
            angle[i] = half_gain * (np.float32(1) + min(max(sine, np.float32(-1)), np.float32(1))) + np.float32(0.5)
        for i in range(columns):
            out[row, i] = np.nan
            if first_cell <= cell[i] < last_cell:
                k = np.uint32(cell[i])
                place = (speed[i] - closing_mps[k]) / bin_mps + np.float32(bins // 2)
                if 0 <= place < bins - 1:
                    j, one_on = np.uint32(place), np.uint32(1)
                    further, faster = cell[i] - np.float32(k), place - np.float32(j)
                    low = power[j, k] + further * (power[j, k + one_on] - power[j, k])
                    high = power[j + one_on, k] + further * (power[j + one_on, k + one_on] - power[j + one_on, k])
                    out[row, i] = (low + faster * (high - low)) * gain[np.uint32(angle[i])]


def project(look: SharpenedLook, east_m: Floats, north_m: Floats, up_m: Floats, cells: tuple[int, int]) -> Power:
    """The pixels [north, east] that the look sees in a span of its cells; NaN elsewhere.

    `up_m` is [north, east], or [1, east] where the ground is flat.
    """
    out = np.empty((len(north_m), len(east_m)), np.float32)
    east, north, up = (np.ascontiguousarray(values, np.float32) for values in (east_m, north_m, up_m))
    _project(*look, east, north, up, cells[0], min(cells[1], look.power.shape[1] - 1), out)
    return out
