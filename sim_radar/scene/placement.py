"""From a scenario's targets and populations to places and velocities."""

from typing import NamedTuple

import numpy as np

from sim_radar.kernels import Draw, generator
from sim_radar.scenario import Target
from sim_radar.scene.world import World
from stream_proc.arrays import Floats
from stream_proc.radar.geometry import bearing_of, direction, length

_SWATH_USED = 0.85  # populations keep clear of the swath's edges


class Placed(NamedTuple):
    """A target at the time for which it is described."""

    time_s: float
    place_m: Floats  # east and north
    velocity_mps: Floats  # east and north
    sight_m: Floats  # east, north and up from the antenna


def _first_sweep_s(world: World) -> tuple[float, float]:
    """The times in the first sweep at which the boresight crosses ground that the whole main lobe passes over."""
    aircraft = world.aircraft
    end_s = min(aircraft.sweep_span_s(0)[1], aircraft.stare_s)
    rate_deg_s = aircraft.crossing_rate_deg_s
    margin_s = min(world.pattern.null_deg() / rate_deg_s, end_s / 2) if rate_deg_s else end_s / 2
    return margin_s, end_s - margin_s


def populate(world: World) -> list[Target]:
    """Draw the populations. Each member gets its own slice of the swath, so that few hide one another."""
    scenario, radar = world.scenario, world.radar
    members = [
        (group, snr_db, group.models[turn % len(group.models)] if group.models else ())
        for group in scenario.populations
        for snr_db in group.snr_db or [None]
        for turn in range(group.count)
    ]
    random = generator(scenario.seed, Draw.POPULATIONS)
    depth = (random.permutation(len(members)) + random.uniform(0.25, 0.75, len(members))) / max(len(members), 1)
    far_m = radar.reference_range_m + _SWATH_USED * world.swath_m
    near_m = max(2 * radar.reference_range_m - far_m, (radar.altitude_m + radar.reference_range_m) / 2)
    times_s = _first_sweep_s(world)
    return [
        Target(
            snr_db=snr_db,
            rcs_dbsm=group.rcs_dbsm,
            model=model,
            time_s=random.uniform(*times_s),
            range_m=near_m + share * (far_m - near_m),
            radial_mps=random.choice([-1, 1]) * random.uniform(*group.radial_mps),
            across_mps=random.uniform(-1, 1) * group.across_mps,
            fluctuation_s=group.fluctuation_s,
        )
        for (group, snr_db, model), share in zip(members, depth, strict=True)
    ]


def place(world: World, number: int, target: Target) -> Placed:
    """Where a target is and how it moves. `number` is for messages."""
    time_s = sum(_first_sweep_s(world)) / 2 if target.time_s is None else target.time_s
    pose = world.aircraft.pose(time_s)
    antenna_m = pose.position_m[0]
    if target.east_m is not None:
        level_m = np.array([[target.east_m], [target.north_m]])
        point_m = np.append(level_m, world.height_m(*level_m))
    else:
        range_m = target.range_m or pose.reference_range_m[0]
        bearing_deg = pose.bearing_deg[0] if target.bearing_deg is None else target.bearing_deg
        point_m = world.ground_point(pose.position_m, [bearing_deg], range_m)[0]
    sight_m = point_m - antenna_m
    if length(sight_m[:2]) < 1e-3:
        raise world.scenario.refusal(
            f"targets.{number} lies straight under the antenna, {-sight_m[2]:.0f} m up; give a longer range_m"
        )
    if target.range_m and abs(target.range_m - (reference_m := pose.reference_range_m[0])) > world.heard_m:
        raise world.scenario.refusal(
            f"targets.{number} is at {target.range_m:.0f} m, and the receiver hears only {reference_m:.0f} m "
            f"plus or minus {world.heard_m:.0f} m; move it, or widen the swath"
        )
    away, clockwise = direction(bearing_of(sight_m) + np.array([0, 90]))[:, :2]
    away_mps = target.radial_mps * length(sight_m) / length(sight_m[:2])
    velocity_mps = np.array(target.velocity_mps or away_mps * away + target.across_mps * clockwise)
    return Placed(time_s, point_m[:2], velocity_mps, sight_m)
