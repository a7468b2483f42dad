"""How a group of targets moves, and the simplest way to: at a steady speed and rate of turn."""

from typing import NamedTuple, Protocol

import numpy as np

from stream_proc.arrays import Floats, Integers


class Motion(Protocol):
    """Each method takes `time_s` [time, 1] and the numbers [target] of some of the group, and gives [time, target]."""

    def position_m(self, time_s: Floats, which: Integers) -> Floats:
        """East and north, on a further axis."""

    def heading_deg(self, time_s: Floats, which: Integers) -> Floats:
        """Where the nose points, clockwise from north."""

    def travelled_m(self, time_s: Floats, which: Integers) -> Floats:
        """How far the wheels, legs or blades have gone since some fixed time."""


class Courses(NamedTuple):
    """The `Motion` of targets off any road, from the state of each at its `known_s`."""

    known_s: Floats
    place_m: Floats  # east and north
    velocity_mps: Floats
    facing_deg: Floats
    turn_deg_s: Floats
    rolling_mps: Floats

    def position_m(self, time_s: Floats, which: Integers) -> Floats:
        """Along the chord of the arc that each has driven."""
        since_s, velocity_mps = time_s - self.known_s[which], self.velocity_mps[which]
        if self.turn_deg_s.any():
            half = np.radians(self.turn_deg_s[which] * since_s / 2)[..., None]
            rightwards_mps = velocity_mps[:, ::-1] * [1, -1]
            velocity_mps = (np.cos(half) * velocity_mps + np.sin(half) * rightwards_mps) * np.sinc(half / np.pi)
        return self.place_m[which] + since_s[..., None] * velocity_mps

    def heading_deg(self, time_s: Floats, which: Integers) -> Floats:
        return self.facing_deg[which] + self.turn_deg_s[which] * (time_s - self.known_s[which])

    def travelled_m(self, time_s: Floats, which: Integers) -> Floats:
        return self.rolling_mps[which] * time_s
