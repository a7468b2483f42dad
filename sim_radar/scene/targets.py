"""Every target in the scene, fixed or moving: where it is and how strongly it echoes, at any time."""

import copy
from itertools import groupby

import numpy as np

from sim_radar.kernels import Draw, Wander, generator
from sim_radar.rcs import Model
from sim_radar.scene.aircraft import Pose
from sim_radar.scene.relief import visibility
from sim_radar.scene.roster import ASPECTS_DEG, Member, Roster
from sim_radar.scene.traffic.paths import UNNAMED, Paths
from sim_radar.scene.world import World
from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.radar.geometry import length

_SLOPE_STEP_S = 1e-3
# A vehicle's many centres are left out of sidelobes in which its usual echo is this far under the noise.
_UNDER_NOISE_DB = 10.0
_SHADOW_HEIGHT_M = 1.0  # a target is hidden if the point so far above its foot is


class Targets:
    """Numbered in the scenario's order: targets, populations, each road's vehicles, and the traffic.

    Attributes:
        nominal_snr_db: [target], as the scenario states it or the radar equation gives it.
        moving: [target].
        bodies: Each target's model, or None for a point.
        notes: As `Roster.notes`.
    """

    def __init__(self, world: World) -> None:
        self._world, seed = world, world.scenario.seed
        roster = Roster(world)
        members, self.notes, self._numbered = roster.members, roster.notes, len(roster.members)
        self._numbers = np.arange(len(members))
        snr_db = np.array([each.snr_db for each in members])
        amplitude = np.sqrt(10 ** (snr_db / 10) / world.crossing_samples / [each.rcs_m2 for each in members])
        amplitude = amplitude * np.exp(2j * np.pi * generator(seed, Draw.TARGETS).random(len(members)))
        fluctuations = {
            number: Wander(generator(seed, Draw.FLUCTUATION, number), each.fluctuation_s)
            for number, each in enumerate(members)
            if each.fluctuation_s
        }
        self._hold(members, amplitude, fluctuations)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def greatest_amplitude(self) -> float:
        """Of all the echoes at once, with room for fluctuation and for coming nearer."""
        flashes_m2 = [body.rcs_m2(ASPECTS_DEG, self._world.grazing_deg).max() if body else 1 for body in self.bodies]
        return 4 * float((np.abs(self._amplitude) * np.sqrt(flashes_m2)).sum())

    def only(self, number: int) -> "Targets":
        """One target alone, so that following it costs nothing for the others."""
        one, fluctuations = copy.copy(self), {0: self._fluctuations[number]} if number in self._fluctuations else {}
        one._hold([self._members[number]], self._amplitude[[number]], fluctuations)
        one._numbers = self._numbers[[number]]
        return one

    def seen_in(self, world: World) -> "Targets":
        """The same targets, for another mode of the radar."""
        same = copy.copy(self)
        same._world = world
        return same

    def position_m(self, time_s: Floats) -> Floats:
        """[time, target, 3]: a point, or the ground under a vehicle's middle."""
        parts = [motion.position_m(time_s[:, None], which) for motion, which in self._motions]
        level_m = np.concatenate(parts, axis=1) if parts else np.empty((len(time_s), 0, 2))
        return np.dstack([level_m, self._world.height_m(level_m[..., 0], level_m[..., 1])])

    def velocity_mps(self, time_s: Floats) -> Floats:
        """[time, target, 3]."""
        before_m, after_m = self.position_m(time_s - _SLOPE_STEP_S), self.position_m(time_s + _SLOPE_STEP_S)
        return (after_m - before_m) / (2 * _SLOPE_STEP_S)

    def heading_deg(self, time_s: Floats) -> Floats:
        """[time, target]: where the nose points."""
        return np.hstack([motion.heading_deg(time_s[:, None], which) for motion, which in self._motions])

    def exposed(self, time_s: Floats) -> Floats:
        """[time, target]: 1 in the open, and 0 in a tunnel or off the traffic's map."""
        exposed = np.ones((len(time_s), len(self)))
        if self._traffic:
            paths, which = self._traffic
            exposed[:, -len(which) :] = paths.exposed(time_s[:, None], which)
        return exposed

    def whereabouts(self, time_s: Floats) -> tuple[Integers, Integers]:
        """Each [time, target]: its number in the truth, which is new for each trip; and an index into `roads`.

        That index is `UNNAMED` on no road of a map, and `ABSENT` between trips.
        """
        number, road = np.tile(self._numbers, (len(time_s), 1)), np.full((len(time_s), len(self)), UNNAMED)
        if self._traffic:
            paths, which = self._traffic
            trip, road[:, -len(which) :] = np.moveaxis(paths.whereabouts(time_s[:, None], which), -1, 0)
            number[:, -len(which) :] += trip * self._numbered
        return number, road

    @property
    def roads(self) -> list[tuple[int, bool]]:
        """A way's id, and whether it is driven in the order of its nodes."""
        return self._traffic[0].source.roads if self._traffic else []

    def scatterers(self, pose: Pose) -> tuple[Floats, Samples]:
        """The points that echo: point targets, then the scattering centres of the vehicles in the beam.

        Returns:
            Their positions [time, point, 3], and their samples' amplitudes [time, point] against unit noise.
        """
        position_m = self.position_m(pose.time_s)
        strength = self._strength(pose, position_m)
        points_m, amplitudes = [position_m[:, self._points]], [strength[:, self._points]]
        amplitudes[0] = amplitudes[0] * self._world.gain(pose, points_m[0])
        if not self._points.all():
            strength *= np.abs(pose.offset_deg(position_m)) < self._reach_deg
        if lit := self._lit_vehicles(pose, position_m, strength):
            heading_deg, travelled_m = self.heading_deg(pose.time_s), self._travelled_m(pose.time_s)
        for body, numbers in lit.items():
            middle_m = position_m[:, numbers]
            sight_m = pose.position_m[:, None] - middle_m
            offset_m, size_m = body.centres(sight_m, heading_deg[:, numbers], travelled_m[:, numbers])
            points_m.append((middle_m[:, :, None] + offset_m).reshape(len(sight_m), -1, 3))
            gain = self._world.gain(pose, points_m[-1]).reshape(size_m.shape)
            amplitudes.append((strength[:, numbers, None] * size_m * gain).reshape(len(gain), -1))
        return np.concatenate(points_m, axis=1), np.concatenate(amplitudes, axis=1).astype(np.complex64)

    def _strength(self, pose: Pose, position_m: Floats) -> np.ndarray:
        """[time, target]: the amplitude in the boresight; for a vehicle, of a centre of 1 m²."""
        world, amplitude = self._world, np.tile(self._amplitude, (len(position_m), 1))
        if self._traffic:
            amplitude *= self.exposed(pose.time_s)
        if world.scenario.radar.range_fading:
            amplitude *= (self._range_m / np.maximum(length(position_m - pose.position_m[:, None]), 1)) ** 2
        if world.scenario.power and world.terrain:
            raised_m = position_m + np.array([0, 0, _SHADOW_HEIGHT_M])
            amplitude *= visibility(world.relief, pose.position_m, raised_m, world.radar.wavelength_m)
        for number, fluctuation in self._fluctuations.items():
            amplitude[:, number] *= fluctuation(pose.time_s)
        return amplitude

    def _lit_vehicles(self, pose: Pose, position_m: Floats, strength: np.ndarray) -> dict[Model, list[int]]:
        """The numbers, by model, of those that may echo at any of these times."""
        lit: dict[Model, list[int]] = {}
        for number in np.flatnonzero(strength.any(axis=0)).tolist():
            if body := self.bodies[number]:
                beyond_m = np.abs(length(position_m[:, number] - pose.position_m) - pose.reference_range_m)
                if beyond_m.min() < self._world.heard_m + body.size_m[0]:
                    lit.setdefault(body, []).append(number)
        return lit

    def _travelled_m(self, time_s: Floats) -> Floats:
        return np.hstack([motion.travelled_m(time_s[:, None], which) for motion, which in self._motions])

    def _hold(self, members: list[Member], amplitude: np.ndarray, fluctuations: dict[int, Wander]) -> None:
        """Keep these targets, as arrays."""
        self._members, self._amplitude, self._fluctuations = members, amplitude, fluctuations
        self.nominal_snr_db = np.array([each.snr_db for each in members])
        self._range_m = np.array([each.range_m for each in members])
        self.moving = np.array([each.moving for each in members], bool)
        self.bodies = [each.body for each in members]
        self._points = np.array([body is None for body in self.bodies], bool)
        reach_deg = self._world.pattern.reach_deg
        self._reach_deg = np.array([reach_deg(-each.snr_db - _UNDER_NOISE_DB) if each.body else 0 for each in members])
        groups = [list(group) for _, group in groupby(members, lambda each: id(each.motion))]
        self._motions = [(group[0].motion, np.array([each.which for each in group])) for group in groups]
        self._traffic = next(((motion, which) for motion, which in self._motions if isinstance(motion, Paths)), None)
