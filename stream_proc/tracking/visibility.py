"""What the radar can see of a vehicle on a road."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from stream_proc.arrays import Floats
from stream_proc.radar.geometry import length, wrap

_EDGE = 0.2  # of the minimum speed: detection does not set in at once


class Look(NamedTuple):
    """Where the beam was at one moment, and which speeds it could not tell from the ground's."""

    time_s: float
    east_m: float  # this and the next two are the antenna's
    north_m: float
    up_m: float
    bearing_deg: float
    near_m: float
    far_m: float
    min_speed_mps: float
    blind_speed_mps: float
    sweep_s: float

    def radial_share(self, points_m: Floats, tangents: Floats) -> Floats:
        """How much of a speed along each road is radial."""
        sight_m = points_m - self[1:4]
        return np.abs(np.vecdot(sight_m, tangents)) / np.maximum(length(sight_m) * length(tangents), 1e-9)

    def visible(self, radial_mps: Floats) -> Floats:
        """The chance that a radial speed is clear of the ground's and of the blind speeds."""
        clear_mps = np.abs(wrap(radial_mps, self.blind_speed_mps))
        return ndtr((clear_mps / max(self.min_speed_mps, 1e-3) - 1) / _EDGE)
