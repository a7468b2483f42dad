"""The antenna's pattern in bearing: the far field of a line aperture, used to transmit and to receive."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sim_radar.scenario import Antenna
from stream_proc.arrays import Floats

# With u = aperture * sin(offset) / wavelength: the half-power width and the first null. Later nulls are 1 apart.
_WIDTH_AND_NULL = {"uniform": (0.88589, 1.0), "cosine": (1.18896, 1.5)}


class Pattern:
    def __init__(self, antenna: Antenna) -> None:
        self._taper = antenna.pattern
        width, self._first_null = _WIDTH_AND_NULL[antenna.pattern]
        self._aperture = width / (2 * math.sin(math.radians(antenna.beamwidth_deg) / 2))  # in wavelengths

    def gain(self, offset_deg: ArrayLike) -> Floats:
        """Two-way voltage gain, which is also the one-way power gain. Nothing is radiated backwards."""
        offset = np.radians(offset_deg)
        u = self._aperture * np.sin(offset)
        field = np.sinc(u) if self._taper == "uniform" else np.pi / 4 * (np.sinc(u - 0.5) + np.sinc(u + 0.5))
        return np.where(np.cos(offset) > 0, field**2, 0.0)

    def null_deg(self, sidelobes: int = 0) -> float:
        """The offset of the null beyond so many sidelobes."""
        return math.degrees(math.asin(min((self._first_null + sidelobes) / self._aperture, 1.0)))

    def reach_deg(self, floor_db: float) -> float:
        """The first null beyond which the two-way sidelobes stay under `floor_db`."""
        sidelobes = 0
        while (null_deg := self.null_deg(sidelobes)) < 90:
            if self.gain((null_deg + self.null_deg(sidelobes + 1)) / 2) < 10 ** (floor_db / 20):
                break
            sidelobes += 1
        return null_deg

    @cached_property
    def energy_width_deg(self) -> float:
        """The width of a flat beam that would return as much energy from a crossing."""
        offset_deg, step_deg = np.linspace(0, self.null_deg(8), 2000, retstep=True)
        return float(2 * np.trapezoid(self.gain(offset_deg) ** 2, dx=step_deg))
