"""A cut through the antenna's pattern: the far field of a line aperture, used to transmit and to receive."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats
from stream_proc.radar import antenna

# With u = aperture * sin(offset) / wavelength: the half-power width and the first null. Later nulls are 1 apart.
_WIDTH_AND_NULL = {"uniform": (0.88589, 1.0), "cosine": (1.18896, 1.5)}
_MEASURED_SIDELOBES, _MEASURED_FLOOR_DB = 6, -60.0  # what an antenna range typically delivers


class Pattern:
    """Of an aperture whose `taper` is "uniform" or "cosine", with a one-way half-power width in degrees."""

    def __init__(self, taper: str, beamwidth_deg: float) -> None:
        self.taper = taper
        width, self._first_null = _WIDTH_AND_NULL[taper]
        self.aperture = width / (2 * math.sin(math.radians(beamwidth_deg) / 2))  # in wavelengths

    def gain(self, offset_deg: ArrayLike) -> Floats:
        """Two-way voltage gain, which is also the one-way power gain. Nothing is radiated backwards."""
        offset = np.radians(offset_deg)
        u = self.aperture * np.sin(offset)
        field = np.sinc(u) if self.taper == "uniform" else np.pi / 4 * (np.sinc(u - 0.5) + np.sinc(u + 0.5))
        return np.where(np.cos(offset) > 0, field**2, 0.0)

    def null_deg(self, sidelobes: int = 0) -> float:
        """The offset of the null beyond so many sidelobes."""
        return math.degrees(math.asin(min((self._first_null + sidelobes) / self.aperture, 1.0)))

    def reach_deg(self, floor_db: float) -> float:
        """The first null beyond which the two-way sidelobes stay under `floor_db`."""
        sidelobes = 0
        while (null_deg := self.null_deg(sidelobes)) < 90:
            if self.gain((null_deg + self.null_deg(sidelobes + 1)) / 2) < 10 ** (floor_db / 20):
                break
            sidelobes += 1
        return null_deg

    def measured(self) -> antenna.Pattern:
        """As a table for a stream's header."""
        angle_deg = np.linspace(-1, 1, 361) * self.null_deg(_MEASURED_SIDELOBES)
        gain_db = 10 * np.log10(np.maximum(self.gain(angle_deg), 10 ** (_MEASURED_FLOOR_DB / 10)))
        return antenna.Pattern(angle_deg=angle_deg.round(6).tolist(), gain_db=gain_db.round(3).tolist())

    @cached_property
    def energy_width_deg(self) -> float:
        """The width of a flat beam that would return as much energy from a crossing."""
        offset_deg, step_deg = np.linspace(0, self.null_deg(8), 2000, retstep=True)
        return float(2 * np.trapezoid(self.gain(offset_deg) ** 2, dx=step_deg))
