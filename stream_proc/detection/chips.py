"""Cuts the chips of first-pass hits out of the pulse buffer, for the locator to measure."""

import math
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.sidebands import find_carriers
from stream_proc.dsp.decimation import CHIP_STEP, decimate, follow_targets
from stream_proc.dsp.tapers import FILTER_STEPS, low_pass
from stream_proc.messages import Channels, Chips
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.geometry import wrap
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.range_grid import RangeGrid

_CHIP_DWELLS = 1.6  # to either side: far enough to see what a sidelobe ghost comes from
_LIT_DWELLS = 0.75  # to either side: a Hann window so long has the shape of the beam


class Hits(NamedTuple):
    """The peaks of one search. Their speeds are known up to a multiple of the blind speed."""

    pulse: int
    cells: Integers
    speeds_mps: Floats
    min_speed_mps: float
    subaperture: Cpi


class ChipCutter:
    """For the first channel alone. A detector with more sets `offsets_m`, and overrides the first two methods."""

    offsets_m = np.zeros(1)

    def __init__(self, context: Context, dwell: Dwell) -> None:
        self.context, self.dwell, self.grid = context, dwell, RangeGrid.of(context.radar)
        radar, fastest_mps = context.radar, context.settings.mti.max_speed_mps
        self.blind_speed_mps, self._wavelength_m = radar.blind_speed_mps, radar.wavelength_m
        # A chip's band must hold the bins next to a hit's, and its filter must not smear the fastest mover.
        unsmeared = radar.clock.pulses(radar.range_resolution_m / (2 * fastest_mps))
        self.step_pulses = int(max(min(dwell.subaperture // 8, unsmeared), 1))
        self._half_steps = math.ceil(_CHIP_DWELLS * dwell.pulses / self.step_pulses)
        self.half_chip_pulses = (self._half_steps + FILTER_STEPS // 2) * self.step_pulses
        walk_cells = fastest_mps * radar.clock.seconds(dwell.pulses) / self.grid.cell_m
        pieces = max(math.ceil(2 * walk_cells / CHIP_STEP) + 1, 2)
        self._width = CHIP_STEP * min(pieces, self.grid.cells // CHIP_STEP)

    def delay_pulses(self, cpi: Cpi) -> Floats:
        """For each channel in use, the delay that aligns it along the track."""
        return self.offsets_m

    def combined(
        self, hits: Hits, speeds_mps: Floats, samples: Samples, middle: int, delay_pulses: Floats
    ) -> Channels | None:
        """How to combine chips [chip, channel, step, cell], whose coarse crossing is at step `middle`."""
        return None

    def cut(self, buffer: PulseBuffer, hits: Hits) -> Chips:
        radar, cell_m, step, width = self.context.radar, self.grid.cell_m, self.step_pulses, self._width
        margin = FILTER_STEPS * step // 2
        before = min(self._half_steps, (hits.pulse - margin - buffer.start) // step)
        after = min(self._half_steps, (buffer.stop - margin - hits.pulse) // step)
        start, stop = hits.pulse - before * step - margin, hits.pulse + after * step + margin
        cpi = Cpi(self.context, cell_m, buffer, start, stop, hits.subaperture.anchor)
        window, steps = cpi.window, slice(margin, stop - start - margin + 1, step)
        # The phase follows a fixed point plus a constant speed. Following the moving boresight would smear it.
        time_s = np.arange(start - hits.pulse, stop - hits.pulse) / radar.prf_hz
        points_m, speeds_mps = cpi.ground_m(hits.cells), hits.speeds_mps
        ranges_m, mixers = self.follow(cpi, time_s, points_m, speeds_mps)

        half = min(int(_LIT_DWELLS * self.dwell.pulses), hits.pulse - start, stop - hits.pulse)
        lit = slice(hits.pulse - start - half, hits.pulse - start + half)
        received = _received(window.navigation, step, before + after + 1)
        holes = np.minimum.reduce(received) < 1
        carriers = find_carriers(window, lit, hits.cells, mixers, 0.6 / self.dwell.subaperture, holes)
        carriers_mps = wrap(speeds_mps - carriers * self.blind_speed_mps, self.blind_speed_mps)
        fixed = np.abs(carriers_mps) < max(cpi.ground_speed_mps(1.0), hits.min_speed_mps)
        if np.logical_or.reduce(fixed):
            more_m, more = self.follow(cpi, time_s, points_m[fixed], carriers_mps[fixed])
            ranges_m, mixers = np.concatenate([ranges_m, more_m]), np.concatenate([mixers, more])
            points_m, speeds_mps = (
                np.concatenate([points_m, points_m[fixed]]),
                np.append(speeds_mps, carriers_mps[fixed]),
            )

        cells = (ranges_m[:, steps] - window.range_m(0, cell_m)[steps]) / cell_m
        first_cells = np.maximum(np.rint(cells).astype(np.int64) - width // 2, -np.minimum.reduce(window.shifts))
        first_cells = np.minimum(first_cells, self.grid.cells - width - np.maximum.reduce(window.shifts))
        delay_pulses = self.delay_pulses(cpi)
        taps = low_pass(step, tuple(delay_pulses))
        samples = decimate(window.ring, window.rows, window.shifts, mixers, taps, first_cells, width)
        if channels := self.combined(hits, speeds_mps, samples, before, delay_pulses):
            samples = channels.weights[:, None] @ samples.reshape(*samples.shape[:2], -1)
        return Chips(
            hits.pulse,
            start + margin,
            step,
            samples.reshape(*cells.shape, width),
            window.navigation[steps],
            points_m,
            speeds_mps,
            cells - first_cells,
            hits.cells.size,
            hits.min_speed_mps,
            received,
            channels,
        )

    def follow(self, cpi: Cpi, time_s: Floats, points_m: Floats, speeds_mps: Floats) -> tuple[Floats, Samples]:
        """As `follow_targets`."""
        right = cpi.window.navigation.baseline if self.offsets_m.size > 1 else cpi.path_m  # one channel needs none
        return follow_targets(cpi.path_m, right, time_s, points_m, speeds_mps, self.offsets_m, self._wavelength_m)


def _received(navigation: Navigation, step_pulses: int, steps: int) -> Power:
    """What the decimator leaves of a steady echo at each step, since pulses may be missing."""
    if "received" not in navigation.columns or np.logical_and.reduce(received := navigation.column("received")):
        return np.zeros(steps, np.float32) + 1
    return np.correlate(received.astype(np.float32), low_pass(step_pulses)[0], "valid")[::step_pulses].copy()
