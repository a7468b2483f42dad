"""Doerry's detector: a range-velocity map in which a mover stays sharp however many cells it walks."""

import math

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.two_pass import TwoPass
from stream_proc.dsp.keystone import Keystone
from stream_proc.dsp.sliding import power
from stream_proc.dsp.tapers import phasor
from stream_proc.radar.dwell import Dwell


class Backprojection(TwoPass):
    """Integrates coherently over two sub-apertures, since it cannot sum powers in which a mover changes cell."""

    def __init__(self, context: Context) -> None:
        radar = context.radar
        pulses = 2 * Dwell.of(radar, context.settings.mti.given_cpi_s).subaperture
        # Where an alias's extra walk would smear a mover, the faster aliases need velocities of their own.
        smeared = radar.blind_speed_mps * radar.clock.seconds(pulses) > 2 * radar.range_resolution_m
        aliases = max(2 * context.settings.mti.max_speed_mps / radar.blind_speed_mps, 1) if smeared else 1
        bins = 2 * math.ceil(aliases * pulses / 2)
        super().__init__(context, pulses, looks=1, bins=bins)
        self._speeds_mps = (np.arange(bins) - bins // 2) * radar.blind_speed_mps / pulses
        self._keystone = Keystone(
            pulses, self.grid.cells, self._speeds_mps, self.grid.cell_m, radar.wavelength_m, radar.clock.pri_s
        )

    def speeds_mps(self, bins: Integers, closing_mps: Floats) -> Floats:
        return self._speeds_mps[bins] + 0 * closing_mps

    def drift_bins(self, faster_mps: Floats) -> Floats:
        """Speeds are counted from the boresight's clutter, whose own speed changes as the beam turns."""
        return np.rint(faster_mps / (self._speeds_mps[1] - self._speeds_mps[0]))

    def map(self, subaperture: Cpi, tapers: Samples, out: Power) -> None:
        out[:] = power(self.range_velocity(subaperture, tapers))

    def range_velocity(self, subaperture: Cpi, tapers: Samples) -> Samples:
        """Eq. 34, [speed, cell]. Each range has its own clutter velocity (eqs. 21 and 25), terrain included."""
        ground_m = subaperture.ground_m(np.arange(self.grid.cells))
        closed_m = subaperture.time_s[:, None] * subaperture.closing_mps(ground_m)
        profiles = subaperture.window.copy(0, self.grid.cells)[:, 0]
        profiles *= phasor(-2 * closed_m / self.context.radar.wavelength_m)
        profiles *= tapers.T
        return self._keystone(profiles)
