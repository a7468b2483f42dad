"""Where the log and the antenna disagree: errors of the log, motion that it misses, and the oscillator's jitter."""

import numpy as np

from sim_radar.echoes import add_echoes
from sim_radar.kernels import Draw, Wander, generator, key_of, normal, switched
from sim_radar.scene.world import World
from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.radar.geometry import length
from stream_proc.radar.navigation import Navigation

_SCHULER_RAD_S = 2 * np.pi / (84.4 * 60)  # an inertial navigator's velocity error swings with this period


def logged(world: World, time_s: Floats) -> Navigation:
    """What the navigation system reports at these times."""
    faults, pose = world.scenario.faults, world.aircraft.pose(time_s)
    pointed = world.aircraft.pose(time_s - faults.bearing_late_s) if faults.bearing_late_s else pose
    bearing_deg = _rounded(pointed.bearing_deg - faults.askew_deg, faults.bearing_rounding_deg) % 360
    rate_hz = faults.fix_rate_hz or world.radar.prf_hz
    if faults.fix_rate_hz:
        fix = np.floor(time_s * rate_hz + 1e-9)
        position_m, next_m = (_fix_m(world, n, world.aircraft.pose(n / rate_hz).position_m) for n in (fix, fix + 1))
        if not faults.fixes_held:
            position_m += (time_s * rate_hz - fix)[:, None] * (next_m - position_m)
    else:
        position_m = _fix_m(world, np.rint(time_s * rate_hz), pose.position_m)
    navigation = Navigation.of(position_m, bearing_deg, pose.reference_range_m)
    if world.scenario.antenna.elevation_beamwidth_deg:
        return navigation.with_columns(antenna_elevation_deg=world.elevation_deg, antenna_roll_deg=0.0)
    return navigation


def _fix_m(world: World, fix: Floats, true_m: Floats) -> Floats:
    """The positions [fix, 3] that the fixes of these numbers give."""
    faults, seed, axes = world.scenario.faults, world.scenario.seed, np.arange(3)
    time_s = fix / (faults.fix_rate_hz or world.radar.prf_hz)
    position_m = true_m + np.outer(np.sin(_SCHULER_RAD_S * time_s) / _SCHULER_RAD_S, faults.velocity_error_mps)
    if faults.position_noise_m:
        position_m += faults.position_noise_m * normal(key_of(seed, Draw.FIXES), 3 * fix[:, None] + axes)
    if faults.position_step_m:  # away in a random direction, and back at the next step
        steps = switched(key_of(seed, Draw.JUMPS), time_s / faults.position_step_s)[:, None]
        away = normal(key_of(seed, Draw.JUMPS, 1), 3 * steps + axes)
        position_m += faults.position_step_m * (steps % 2) * away / length(away)[:, None]
    return _rounded(position_m, faults.position_rounding_m)


def _rounded(values: Floats, step: float) -> Floats:
    return np.rint(values / step) * step if step else values


class UnloggedMotion:
    """Turns each pulse by the phase of the antenna's unlogged displacement along its line of sight, and by jitter.

    The displacement is taken as small against a range cell, and as the same for all the ground in the beam.
    """

    def __init__(self, world: World) -> None:
        self._world, self._faults, seed = world, world.scenario.faults, world.scenario.seed
        self._gusts = [Wander(generator(seed, Draw.TURBULENCE, axis), self._faults.turbulence_s) for axis in range(3)]
        self._jitter_key = key_of(seed, Draw.JITTER)
        self._reflections = _reflections(world) if self._faults.reflections else None

    def closer_m(self, time_s: Floats) -> Floats:
        """How much nearer to the ground in its boresight the antenna is than the log says, at each time."""
        faults, closer_m = self._faults, np.zeros(len(time_s))
        for line in faults.vibrations:
            closer_m += line.amplitude_m * np.sin(2 * np.pi * line.frequency_hz * time_s)
        if faults.turbulence_m:
            pose = self._world.aircraft.pose(time_s)
            sight_m = self._world.ground_point(pose.position_m, pose.bearing_deg, pose.reference_range_m)
            sight_m -= pose.position_m
            moved = np.column_stack([np.sqrt(2) * gust(time_s).real for gust in self._gusts])
            closer_m += faults.turbulence_m * np.vecdot(moved, sight_m) / length(sight_m)
        return closer_m

    def apply(self, block: Samples, pulse: Integers) -> None:
        """Turn `block` [pulse, channel, sample], whose pulses have these numbers, in place.

        The platform's own reflections are added here, because they share the jitter but not the displacement.
        """
        faults, radar = self._faults, self._world.radar
        if faults.vibrations or faults.turbulence_m:
            block *= self._turn(4 * np.pi / radar.wavelength_m * self.closer_m(radar.clock.seconds(pulse)))
        if self._reflections is not None:
            block += self._reflections
        if faults.phase_jitter_deg:
            block *= self._turn(np.radians(faults.phase_jitter_deg) * normal(self._jitter_key, pulse))

    def _turn(self, phase: Floats) -> Samples:
        sign = -1j if self._world.radar.receiver == "fmcw" else 1j
        return np.exp(sign * phase).astype(np.complex64)[:, None, None]


def _reflections(world: World) -> Samples:
    """[1, 1, sample]: the platform's own echoes, which are the same in every pulse and channel."""
    radar = world.radar
    range_m, power_db = np.array([(each.range_m, each.power_db) for each in world.scenario.faults.reflections]).T
    if (np.abs(range_m - radar.reference_range_m) >= world.heard_m).any():
        raise world.scenario.refusal(
            f"faults.reflections must lie within the {world.heard_m:.4g} m that the receiver hears to either side of "
            f"{radar.reference_range_m:.4g} m"
        )
    samples, amplitude = np.zeros((1, 1, radar.samples_per_pulse), np.complex64), 10 ** (power_db[None] / 20)
    add_echoes(samples, world, range_m[None, None], np.array([radar.reference_range_m]), amplitude)
    return samples
