"""Bodies whose parts move far against one another: people and wind turbines. Their cross-sections are estimates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats, Samples
from stream_proc.radar.geometry import direction, length

STRIDES_M = {"walker": 1.45, "runner": 2.4}  # two steps

# Torso, head, and then a thigh, shin, foot and forearm of each side. The columns are the cross-section (m²), the
# height and the offset to the right (m), and the swing: the peak speed against the torso, over the person's speed.
_LIMBS = np.array([(0.07, 0.7, 0.1, 0.35), (0.04, 0.3, 0.1, 0.7), (0.02, 0.05, 0.1, 1), (0.03, 1.0, 0.25, -0.5)])
_PARTS = np.vstack([(0.6, 1.2, 0, 0), (0.08, 1.65, 0, 0), _LIMBS, _LIMBS * [1, 1, -1, -1]])
_SURGE = 0.1  # the whole body's speed swings by this share with each step

_BLADES, _SEGMENTS = 3, 16
_HUB_BLADES = 1.6  # the hub's height, in blade lengths
_TOWER_M2, _FLASH_M2, _ROUGH_M2 = 100.0, 1000.0, 3.0  # the last two are of one blade


class Person:
    """A "walker" or a "runner" of 1 m², as ten points. The limbs swing so that each foot stops once a stride."""

    size_m = np.array([0.6, 0.5, 1.75])

    def __init__(self, gait: str) -> None:
        self._radius_m = STRIDES_M[gait] / (2 * math.pi)

    def rcs_m2(self, azimuth_deg: ArrayLike, grazing_deg: ArrayLike) -> Floats:
        """The mean cross-section, which is the same from all sides."""
        return np.full(np.broadcast(azimuth_deg, grazing_deg).shape, _PARTS[:, 0].sum())

    def centres(self, sight_m: Floats, heading_deg: ArrayLike, travelled_m: ArrayLike) -> tuple[Floats, Samples]:
        """As `Vehicle.centres`."""
        rcs_m2, height_m, right_m, swing = _PARTS.T
        cycle = np.asarray(travelled_m)[..., None] / self._radius_m
        forward_m = self._radius_m * (swing * np.sin(cycle) + _SURGE / 2 * np.sin(2 * cycle))
        ahead, right = (direction(np.add(heading_deg, turn_deg))[..., None, :] for turn_deg in (0, 90))
        offset_m = forward_m[..., None] * ahead + right_m[:, None] * right
        offset_m[..., 2] = height_m
        return offset_m, np.broadcast_to(np.sqrt(rcs_m2) * _phases(len(rcs_m2)), offset_m.shape[:-1])


class Turbine:
    """A tower and three straight blades, whose rotor faces along the heading.

    Each segment of a blade echoes as a rod does, by physical optics, so the blade flashes when it is square to the line
    of sight. Each also has a weak echo from all sides, which stands for twist, edges and fittings.
    """

    def __init__(self, blade_m: float, wavelength_m: float) -> None:
        self._blade_m, self._wavelength_m = blade_m, wavelength_m
        self.size_m = blade_m * np.array([2, 2, _HUB_BLADES + 1])

    def rcs_m2(self, azimuth_deg: ArrayLike, grazing_deg: ArrayLike) -> Floats:
        """The mean cross-section between flashes."""
        return np.full(np.broadcast(azimuth_deg, grazing_deg).shape, _TOWER_M2 + _BLADES * _ROUGH_M2)

    def centres(self, sight_m: Floats, heading_deg: ArrayLike, travelled_m: ArrayLike) -> tuple[Floats, Samples]:
        """As `Vehicle.centres`, with the tower first. `travelled_m` is the distance that the tips have gone round."""
        up, segment_m = np.array([0, 0, 1.0]), self._blade_m / _SEGMENTS
        hub_m = _HUB_BLADES * self._blade_m * up
        angle = np.asarray(travelled_m)[..., None] / self._blade_m + 2 * np.pi * np.arange(_BLADES) / _BLADES
        along = np.sin(angle)[..., None] * direction(np.add(heading_deg, 90))[..., None, :]
        along = np.repeat(along + np.cos(angle)[..., None] * up, _SEGMENTS, axis=-2)
        offset_m = hub_m + along * np.tile((np.arange(_SEGMENTS) + 0.5) * segment_m, _BLADES)[:, None]
        towards_m = sight_m[..., None, :] - offset_m
        cosine = np.vecdot(along, towards_m) / length(towards_m)
        rod = math.sqrt(_FLASH_M2) / _SEGMENTS * np.sinc(2 * segment_m * cosine / self._wavelength_m)
        amplitude = rod + math.sqrt(_ROUGH_M2 / _SEGMENTS) * np.tile(_phases(_SEGMENTS), _BLADES)
        return np.insert(offset_m, 0, hub_m / 2, axis=-2), np.insert(amplitude, 0, math.sqrt(_TOWER_M2), axis=-1)


def _phases(count: int) -> Samples:
    """Fixed and irregular, so that the parts never all come into phase."""
    return np.exp(2j * np.pi * np.sqrt(2) * np.arange(count) ** 2).astype(np.complex64)
