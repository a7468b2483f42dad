"""A target in uniform motion, seen from a straight leg of the flight (Pettersson, eqs. 2 to 5; Feng, eq. 2)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.radar.geometry import closing_speed_mps, direction, ground_point, wrap
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.terrain import Terrain


class Hyperbola(NamedTuple):
    """A range history, and the moment on it when the boresight crosses the target.

    The first three fields are Pettersson's x / v, y and gamma v. Many movers share them; the fourth tells which.
    """

    apex_s: float
    apex_m: float
    speed_mps: float  # of the target against the antenna
    crossing_s: float

    @classmethod
    def through(cls, time_s: float, range_m: float, rate_mps: float, speed_mps: float) -> "Hyperbola":
        """The one with this range and range rate when the boresight crosses it."""
        sine = min(max(rate_mps / speed_mps, -0.99), 0.99)
        return cls(time_s - range_m * sine / speed_mps, range_m * math.sqrt(1 - sine**2), speed_mps, time_s)

    def range_m(self, time_s: Floats | float) -> Floats:
        return np.hypot(self.apex_m, self.speed_mps * (time_s - self.apex_s))

    def rate_mps(self, time_s: Floats | float) -> Floats:
        return self.speed_mps**2 * (time_s - self.apex_s) / self.range_m(time_s)

    def time_s(self, rate_mps: Floats | float) -> Floats:
        """When the range changes at this rate."""
        sine = np.clip(rate_mps / self.speed_mps, -0.99, 0.99)
        return self.apex_s + self.apex_m / self.speed_mps * sine / np.sqrt(1 - sine**2)

    def phase_turns(self, doppler_hz: Floats, turns_per_m: Floats) -> Floats:
        """The lag of its echo's two-dimensional spectrum, by stationary phase."""
        across = np.sqrt(np.maximum(turns_per_m**2 - (doppler_hz / self.speed_mps) ** 2, 0))
        return self.apex_m * across + doppler_hz * self.apex_s

    def at_crossing(self) -> tuple[float, float, float, float]:
        """The arguments of `through`."""
        time_s = self.crossing_s
        return time_s, float(self.range_m(time_s)), float(self.rate_mps(time_s)), self.speed_mps


@dataclass(frozen=True, eq=False)
class Leg:
    """The straight flight, with a fixed boresight, that is closest to a stretch of the real one."""

    start_m: Floats
    velocity_mps: Floats
    bearing_deg: float
    terrain: Terrain | None = None

    @classmethod
    def fitted(cls, time_s: Floats, navigation: Navigation, terrain: Terrain | None = None) -> "Leg":
        velocity_mps, start_m = np.polyfit(time_s, navigation.position_m, 1)
        first_deg = navigation.bearing_deg[0]
        bearing_deg = (first_deg + wrap(navigation.bearing_deg - first_deg, 360).mean()) % 360
        return cls(start_m, velocity_mps, float(bearing_deg), terrain)

    @cached_property
    def out(self) -> Floats:
        return direction(self.bearing_deg)

    @cached_property
    def right(self) -> Floats:
        return direction(self.bearing_deg + 90)

    @cached_property
    def speed_mps(self) -> float:
        return float(np.linalg.norm(self.velocity_mps))

    def position_m(self, time_s: Floats | float) -> Floats:
        return self.start_m + np.multiply.outer(time_s, self.velocity_mps)

    def sight_m(self, time_s: float, range_m: float) -> Floats:
        """From the antenna to the ground in its boresight."""
        antenna_m = self.position_m(time_s)
        return ground_point(antenna_m, self.bearing_deg, range_m, self.terrain) - antenna_m

    def ground_range_m(self, sight_m: Floats) -> float:
        return max(float(sight_m @ self.out), 1.0)  # never zero, even at the nadir

    def ground_rate_mps(self, time_s: float, range_m: float) -> float:
        """The range rate of that ground."""
        return -float(closing_speed_mps(np.zeros(3), self.velocity_mps, self.sight_m(time_s, range_m)))

    def relative_motion(self, hyperbola: Hyperbola) -> tuple[Floats, Floats]:
        """The target's position and velocity against the antenna at its crossing: eqs. 3 to 5, solved for them.

        The range rate gives the velocity along the boresight, and the rest of the relative speed lies across it.
        """
        time_s, range_m, rate_mps, speed_mps = hyperbola.at_crossing()
        sight_m, up_mps = self.sight_m(time_s, range_m), -self.velocity_mps[2]
        out_mps = (range_m * rate_mps - sight_m[2] * up_mps) / self.ground_range_m(sight_m)
        across_mps = math.sqrt(max(speed_mps**2 - out_mps**2 - up_mps**2, 1e-6))
        across_mps = math.copysign(across_mps, -self.velocity_mps @ self.right)  # the aircraft overtakes it
        return sight_m, out_mps * self.out + across_mps * self.right + [0, 0, up_mps]
