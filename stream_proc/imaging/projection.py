"""From range and Doppler to map pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power
from stream_proc.dsp.jit import kernel, step


class DopplerImage(NamedTuple):
    """One CPI, and all that it takes to find a ground point in it. Positions are from its antenna."""

    power: Power  # [bin, cell]; the middle bin is the Doppler of the boresight
    near_m: float
    cell_m: float
    bin_mps: float  # closing speed from one bin to the next
    closing_mps: Power  # of the boresight's ground, by cell
    velocity_mps: Floats
    boresight: Floats  # east, north
    edges: Floats  # two lines, a * east + b * north + c; the CPI's ground is where their signs differ
    gain: Power  # evens out the antenna pattern, by the sine of the angle from the boresight
    widest_sine: float  # at either end of `gain`


@step
def _side(edge: Floats, east_m: float, north_m: float) -> bool:
    return edge[0] * east_m + edge[1] * north_m + edge[2] < 0


@step
def _crossing(edge: Floats, east_m: Power, north_m: float) -> int:
    """The first column of a row that is on the other side of an edge, or the count of columns."""
    low, high, side = 0, len(east_m), _side(edge, east_m[0], north_m)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _side(edge, east_m[middle], north_m) == side else (low, middle)
    return high


@step
def _lit_span(edges: Floats, east_m: Power, north_m: float) -> tuple[int, int]:
    """The columns of one row, from the first to the last that lie between the two edges."""
    one, other = _crossing(edges[0], east_m, north_m), _crossing(edges[1], east_m, north_m)
    if _side(edges[0], east_m[0], north_m) == _side(edges[1], east_m[0], north_m):
        return min(one, other), max(one, other)
    return 0, len(east_m) if max(one, other) < len(east_m) else min(one, other)


@step
def _sight(
    east_m: Power, north: np.float32, up_m: Power, velocity_mps: Floats, boresight: Floats, slant: Power, speed: Power,
    sine: Power,
) -> None:  # fmt: skip
    """Range, closing speed and angle from the boresight of each pixel. This loop vectorises; look-ups do not."""
    east_mps, north_mps, up_mps = np.float32(velocity_mps[0]), np.float32(velocity_mps[1]), np.float32(velocity_mps[2])
    ahead_east, ahead_north = np.float32(boresight[0]), np.float32(boresight[1])
    for i in range(len(east_m)):
        east, up = east_m[i], up_m[i]
        ground = east * east + north * north
        slant[i] = np.sqrt(ground + up * up)
        speed[i] = (east * east_mps + north * north_mps + up * up_mps) / slant[i]
        sine[i] = (east * ahead_north - north * ahead_east) / np.sqrt(ground)


@kernel(
    "void(f4[:, ::1], f4, f4, f4, f4[::1], f8[::1], f8[::1], f8[:, ::1], f4[::1], f4,"
    "f4[::1], f4[::1], f4[:, ::1], f4, f4, f4[:, ::1], f4[:, ::1])",
    allocates=False,
)
def _project(
    power: Power, near_m: np.float32, cell_m: np.float32, bin_mps: np.float32, closing_mps: Power,
    velocity_mps: Floats, boresight: Floats, edges: Floats, gain: Power, widest_sine: np.float32,
    east_m: Power, north_m: Power, up_m: Power, first_cell: np.float32, last_cell: np.float32, work: Power, out: Power,
) -> None:  # fmt: skip
    slant, speed, sine, last_cell = work[0], work[1], work[2], min(last_cell, np.float32(power.shape[1] - 1))
    middle_bin, last_bin, one = np.float32(len(power) // 2), np.float32(len(power) - 1), np.uint32(1)
    per_cell, per_bin, zero = np.float32(1) / cell_m, np.float32(1) / bin_mps, np.float32(0)
    middle_gain, per_sine = np.float32(len(gain) / 2), np.float32(len(gain) // 2) / widest_sine
    for row in range(len(north_m)):
        first, last = _lit_span(edges, east_m, north_m[row])
        out[row] = np.nan
        _sight(
            east_m[first:last], north_m[row], up_m[row % len(up_m), first:], velocity_mps, boresight, slant, speed, sine
        )
        pixels = out[row, first:last]
        for i in range(len(pixels)):
            cell = (slant[i] - near_m) * per_cell
            seen = (first_cell <= cell) & (cell < last_cell) & (abs(sine[i]) <= widest_sine)
            slant[i], sine[i] = cell if seen else np.float32(-1), middle_gain + sine[i] * per_sine
        for i in range(len(pixels)):
            if slant[i] >= zero:
                k = np.uint32(slant[i])
                place = (speed[i] - closing_mps[k]) * per_bin + middle_bin
                if zero <= place < last_bin:
                    j = np.uint32(place)
                    further, faster = slant[i] - np.floor(slant[i]), place - np.floor(place)
                    low = power[j, k] + further * (power[j, k + one] - power[j, k])
                    high = power[j + one, k] + further * (power[j + one, k + one] - power[j + one, k])
                    pixels[i] = (low + faster * (high - low)) * gain[np.uint32(sine[i])]


def project(image: DopplerImage, east_m: Power, north_m: Power, up_m: Power, cells: Sequence[int]) -> Power:
    """The pixels [north, east] that the CPI sees in a span of its cells; NaN elsewhere.

    `up_m` is [north, east], or [1, east] where the ground is flat.
    """
    work, out = np.empty((3, east_m.size), np.float32), np.empty((north_m.size, east_m.size), np.float32)
    _project(*image, east_m, north_m, up_m, *cells, work, out)
    return out
