"""How the beam passes over some chips, as the log says. It may scan steadily, unevenly or in steps.

`turned` [chip, step] is the boresight's bearing, in beamwidths clockwise of each chip's fixed point.
"""

import math

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.jit import kernel, power_of, routine
from stream_proc.radar.header import Radar

TABLE_STEPS, _TABLE_BEAMWIDTHS = 1024, 4  # to a beamwidth, and to either side


def tabulated_pattern(radar: Radar) -> Power:
    """The two-way voltage gain, for `beam_windows`."""
    steps = TABLE_STEPS * _TABLE_BEAMWIDTHS
    return np.maximum(radar.antenna.gain(np.arange(-steps, steps + 1) / TABLE_STEPS), 1e-9).astype(np.float32)


@kernel("void(f8[:], f8[:, :], f8[:, :], i8, i8, f8, f8[:, ::1], f4[:, ::1])", allocates=False)
def follow_sweep(
    bearing_deg: Floats, antenna_m: Floats, points_m: Floats, middle: int, dwell_steps: int, beamwidth_deg: float,
    turned: Floats, received: Power,
) -> None:  # fmt: skip
    """Fill in `turned` for the sweep that holds step `middle`. Beyond its ends, `received` is set to zero."""
    last = len(bearing_deg) - 1
    for k in range(last + 1):
        sine, cosine = math.sin(math.radians(bearing_deg[k])), math.cos(math.radians(bearing_deg[k]))
        for n in range(len(points_m)):
            east_m, north_m = points_m[n, 0] - antenna_m[k, 0], points_m[n, 1] - antenna_m[k, 1]
            angle = math.atan2(north_m * sine - east_m * cosine, north_m * cosine + east_m * sine)
            turned[n, k] = math.degrees(angle) / beamwidth_deg
    for n in range(len(points_m)):
        # Over a whole dwell, since an antenna that steps may stand still for most of one.
        before, after = turned[n, max(middle - dwell_steps // 2, 0)], turned[n, min(middle + dwell_steps // 2, last)]
        for outwards, edge in (-1, 0), (1, last):
            sense, end = math.copysign(1, after - before) * outwards, middle
            for k in range(middle, edge + outwards, outwards):
                end = k if sense * turned[n, k] > sense * turned[n, end] else end
            for k in range(end + outwards, edge + outwards, outwards):
                turned[n, k], received[n, k] = turned[n, end], 0


def crossing_times(turned: Floats, received: Power, time_s: Floats, positions: Floats, lobe_width: float) -> Floats:
    """When the boresight passed each position, by a line through the steps that light it."""
    offsets = turned - positions[:, None]
    weights = np.exp(-((offsets / (2 * lobe_width)) ** 2)) * (received > 0) + 1e-12
    weights /= np.add.reduce(weights, 1, keepdims=True)
    mean_s = weights @ time_s
    apart_s = time_s - mean_s[:, None]
    rates = np.vecdot(weights * apart_s, offsets) / np.vecdot(weights * apart_s, apart_s)
    return mean_s - np.vecdot(weights, offsets) / rates


@routine
def envelope(cells: Samples, first: int, stop: int, reach: int) -> Samples:
    """The amplitude [step] of an echo in cells [first, stop) of [step, cell], whatever its phase does.

    Turbulence or a swerve bends that phase, and a vehicle's scatterers drift apart in it. Either would hold the peak
    of a coherent sum back. So each step is taken in phase with the mean of those up to `reach` from it.
    """
    steps = len(cells)
    amplitudes = np.empty(steps, np.complex64)
    for i in range(steps):
        size = along = np.float32(0)
        for cell in range(max(first, 0), min(stop, cells.shape[1])):
            mean = np.complex64(0)
            for k in range(max(i - reach, 0), min(i + reach + 1, steps)):
                mean += np.float32(reach + 1 - abs(k - i)) * cells[k, cell]
            size, along = size + power_of(mean), along + (mean.conjugate() * cells[i, cell]).real
        amplitudes[i] = along / np.sqrt(size + np.float32(1e-30))
    return amplitudes
