"""Cuts the chip of a first-pass hit out of the pulse buffer, for the locator to measure."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.dsp.decimation import CHIP_STEP, decimate
from stream_proc.dsp.sidebands import find_carrier
from stream_proc.dsp.tapers import FILTER_STEPS, low_pass, phasor
from stream_proc.messages import Chip
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.range_grid import RangeGrid

_CHIP_DWELLS = 1.6  # to either side: far enough to see what a sidelobe ghost comes from


@dataclass(frozen=True)
class Hit:
    """A peak of the first pass. Its speed is known up to a multiple of the blind speed."""

    pulse: int
    cell: int
    speed_mps: float
    min_speed_mps: float
    subaperture: Cpi
    outshone: bool  # perhaps, by a discrete echo in its range cell, whose sideband it may be


class Suppressed(NamedTuple):
    """The channels of a chip as one; each field is as in `Chip`."""

    samples: Samples
    uncancelled: Samples | None = None
    weights: Samples | None = None


class ChipCutter:
    """For the first channel alone. A detector with more channels overrides the first two methods."""

    def __init__(self, context: Context, dwell: Dwell) -> None:
        self.context, self.dwell, self.grid = context, dwell, RangeGrid.of(context.radar)
        radar, fastest_mps = context.radar, context.settings.mti.max_speed_mps
        # A chip's band must hold the bins next to a hit's, and its filter must not smear the fastest mover.
        unsmeared = radar.clock.pulses(radar.range_resolution_m / (2 * fastest_mps))
        self.step_pulses = int(max(min(dwell.subaperture // 8, unsmeared), 1))
        self._half_steps = math.ceil(_CHIP_DWELLS * dwell.pulses / self.step_pulses)
        self.half_chip_pulses = (self._half_steps + FILTER_STEPS // 2) * self.step_pulses
        walk_cells = fastest_mps * radar.clock.seconds(dwell.pulses) / self.grid.cell_m
        pieces = max(math.ceil(2 * walk_cells / CHIP_STEP) + 1, 2)
        self._width = CHIP_STEP * min(pieces, self.grid.cells // CHIP_STEP)

    def channel_paths(self, cpi: Cpi, point_m: Floats) -> tuple[Floats, Floats]:
        """For each channel in use: its extra range to a point at each pulse, and the delay that aligns it."""
        return np.zeros((1, 1)), np.zeros(1)

    def suppress(self, hit: Hit, channels: Samples, middle: int) -> Suppressed:
        """Combine a chip's channels, [channel, step, cell]. Its coarse crossing is at step `middle`."""
        return Suppressed(channels[0])

    def cut(self, buffer: PulseBuffer, hit: Hit) -> Chip | None:
        """None if the hit is only a Doppler sideband of a stronger echo."""
        radar, cell_m, step, width = self.context.radar, self.grid.cell_m, self.step_pulses, self._width
        margin = FILTER_STEPS * step // 2
        before = min(self._half_steps, (hit.pulse - margin - buffer.start) // step)
        after = min(self._half_steps, (buffer.stop - margin - hit.pulse) // step)
        start, stop = hit.pulse - before * step - margin, hit.pulse + after * step + margin
        cpi = Cpi(self.context, cell_m, buffer, start, stop, hit.subaperture.anchor)
        window, steps = cpi.window, slice(margin, stop - start - margin + 1, step)
        # The phase follows a fixed point plus a constant speed. Following the moving boresight would smear it.
        point_m = cpi.ground_m(hit.cell)
        reference_m = cpi.range_history_m(point_m) + hit.speed_mps * cpi.time_s
        extra_m, delay_pulses = self.channel_paths(cpi, point_m)
        mixer = phasor(2 * (reference_m + extra_m) / radar.wavelength_m)

        carrier = None
        if hit.outshone and self.context.settings.locate.cluster:
            half = min(int(self.dwell.pulses), hit.pulse - start, stop - hit.pulse)
            lit = slice(hit.pulse - start - half, hit.pulse - start + half)
            cells = (hit.cell + window.shifts[lit]).clip(0, self.grid.cells - 1)
            carrier = find_carrier(window.ring[window.rows[lit], 0, cells] * mixer[0, lit], 1 / self.dwell.subaperture)
            if carrier and carrier.twinned:
                return None

        near_m = window.range_m(0, cell_m)[steps]
        first_cells = np.rint((reference_m[steps] - near_m) / cell_m).astype(np.int64) - width // 2
        first_cells = np.minimum(
            np.maximum(first_cells, -window.shifts.min()), self.grid.cells - width - window.shifts.max()
        )
        slowed, taps = partial(decimate, window.ring, window.rows, window.shifts), low_pass(step, tuple(delay_pulses))
        samples, uncancelled, weights = self.suppress(hit, slowed(mixer, taps, first_cells, width), before)
        brighter = None
        if carrier:
            to_carrier = mixer[:1] * phasor(-carrier.cycles * np.arange(stop - start))
            brighter = slowed(to_carrier, taps[:1], first_cells, width)[0]
        return Chip(
            hit.pulse,
            start + margin,
            step,
            samples,
            window.navigation[steps],
            point_m,
            near_m + (first_cells + width // 2) * cell_m,
            reference_m[steps],
            hit.speed_mps,
            hit.min_speed_mps,
            uncancelled,
            weights,
            _received(window.navigation, step),
            brighter,
        )


def _received(navigation: Navigation, step_pulses: int) -> Power | None:
    """What the decimator leaves of a steady echo at each step, if any pulse is missing."""
    if "received" not in navigation.columns or (received := navigation.column("received")).all():
        return None
    return np.correlate(received.astype(np.float32), low_pass(step_pulses)[0], "valid")[::step_pulses]
