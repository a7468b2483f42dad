"""Cuts a few range cells out of the pulse buffer, and slows them to a narrow band around one Doppler."""

import math

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.dsp.jit import cis, kernel
from stream_proc.dsp.simd import SIMD_WIDTH, load, prefetch, store, zeros
from stream_proc.dsp.tapers import FILTER_STEPS

CHIP_STEP = 2 * SIMD_WIDTH  # cells


@kernel("Tuple((f8[:, ::1], c8[:, :, ::1]))(f8[:, :], f8[:, :], f8[::1], f8[:, :], f8[::1], f8[::1], f8)")
def follow_targets(
    path_m: Floats, right: Floats, time_s: Floats, points_m: Floats, speeds_mps: Floats, offsets_m: Floats,
    wavelength_m: float,
) -> tuple[Floats, Samples]:  # fmt: skip
    """The ranges [target, pulse] of some fixed points plus a speed each, and the mixers that remove their phase.

    The mixers are [target, channel, pulse]. Channels lie `offsets_m` from the antenna's path, along `right` [pulse, 3].
    """
    ranges_m, sines = np.empty((len(points_m), len(time_s))), np.zeros(len(time_s))
    mixers = np.empty((len(points_m), len(offsets_m), len(time_s)), np.complex64)
    for i in range(len(points_m)):
        range_m = ranges_m[i]
        for n in range(len(time_s)):
            east, north, up = (
                points_m[i, 0] - path_m[n, 0],
                points_m[i, 1] - path_m[n, 1],
                points_m[i, 2] - path_m[n, 2],
            )
            range_m[n] = math.sqrt(east * east + north * north + up * up)
            if len(offsets_m) > 1:
                sines[n] = (east * right[n, 0] + north * right[n, 1] + up * right[n, 2]) / max(range_m[n], 1e-9)
            range_m[n] += speeds_mps[i] * time_s[n]
        for channel, offset_m in enumerate(offsets_m):
            mixer = mixers[i, channel]
            for n in range(len(time_s)):
                turns = 2 * (range_m[n] - offset_m * sines[n]) / wavelength_m
                mixer[n] = cis(np.float32(turns - np.rint(turns)))
    return ranges_m, mixers


@kernel("c8[:, :, :, ::1](c8[:, :, ::1], i8[::1], i8[::1], c8[:, :, ::1], f4[:, ::1], i8[:, ::1], i8)")
def decimate(
    ring: Samples, rows: Integers, shifts: Integers, mixers: Samples, taps: Power, first_cells: Integers, width: int
) -> Samples:
    """[chip, channel, step, cell]: the pulses times `mixers` [chip, channel, pulse], filtered by `taps`.

    Step i is centred on pulse `i * step + taps / 2` and starts at `first_cells[chip, i]`, which the caller keeps
    inside the ring for every pulse. `width` is a multiple of CHIP_STEP.
    """
    (chips, steps), (channels, size), (_, ring_channels, cells) = first_cells.shape, taps.shape, ring.shape
    out = np.empty((chips, channels, steps, width), np.complex64)
    for chip, channel, i in np.ndindex(chips, channels, steps):
        first_pulse, first_cell = i * size // FILTER_STEPS, first_cells[chip, i]
        target = ((chip * channels + channel) * steps + i) * width
        for n in range(first_pulse + size, min(first_pulse + size + size // FILTER_STEPS, len(rows))):
            for lane in range(0, width + SIMD_WIDTH, SIMD_WIDTH):  # the next step's new pulses
                prefetch(ring, (rows[n] * ring_channels + channel) * cells + first_cell + shifts[n] + lane)
        for lane in range(0, width, CHIP_STEP):
            near = far = zeros()
            for tap in range(size):
                n = first_pulse + tap
                cell = min(max(first_cell + shifts[n] + lane, 0), cells - CHIP_STEP)
                at = (rows[n] * ring_channels + channel) * cells + cell
                weight = mixers[chip, channel, n] * taps[channel, tap]
                near, far = near + load(ring, at) * weight, far + load(ring, at + SIMD_WIDTH) * weight
            store(out, target + lane, near)
            store(out, target + lane + SIMD_WIDTH, far)
    return out
