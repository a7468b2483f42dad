"""A flight of straight legs and level turns: a racetrack, or a way through waypoints."""

import math
from typing import NamedTuple

import numpy as np

from sim_radar.scenario import Scenario
from stream_proc.arrays import Floats
from stream_proc.radar.geometry import bearing_of, direction, length, wrap
from stream_proc.radar.header import Radar


class Route(NamedTuple):
    """Arcs, end to end. The first and the last are straight, and go on for ever unless the route has a `lap_m`."""

    flown_m: Floats  # this and the next two are at the start of each arc
    start_m: Floats
    heading_deg: Floats
    deg_per_m: Floats
    lap_m: float = 0.0

    def at(self, flown_m: Floats) -> tuple[Floats, Floats]:
        """The positions [place, 3] and the headings."""
        flown_m = flown_m % self.lap_m if self.lap_m else flown_m
        arc = np.maximum(self.flown_m.searchsorted(flown_m, "right") - 1, 0)
        step_m, turn_deg = _chord(self.heading_deg[arc], self.deg_per_m[arc], flown_m - self.flown_m[arc])
        return self.start_m[arc] + step_m, self.heading_deg[arc] + turn_deg


def route(scenario: Scenario, radar: Radar) -> Route | None:
    """None for the paths that have no corners."""
    flight = scenario.flight
    radius_m = flight.speed_mps / math.radians(flight.turn_deg_s)
    if flight.path == "racetrack":
        heading_deg, away_deg = flight.heading_deg, -math.copysign(180, radar.look_deg)
        start_m = -radar.ground_range_m * direction(heading_deg + radar.look_deg)
        legs_m, turns_deg = flight.leg_m * np.array([0.5, 1, 0.5]), np.full(2, away_deg)
    elif flight.path == "waypoints":
        steps_m = np.diff(flight.waypoints_m, axis=0)
        start_m, heading_deg = np.append(flight.waypoints_m[0], 0.0), float(bearing_of(steps_m[0]))
        turns_deg = wrap(np.diff(bearing_of(steps_m)), 360)
        cut_m = np.pad(radius_m * np.abs(np.tan(np.radians(turns_deg) / 2)), 1)
        legs_m = length(steps_m) - cut_m[:-1] - cut_m[1:]
        if legs_m.min() <= 0:
            raise scenario.refusal(
                f"flight.waypoints_m.{legs_m.argmin()} is too near the next for turns of radius {radius_m:.0f} m; "
                "move it, or raise flight.turn_deg_s"
            )
    else:
        return None
    arcs_m, deg_per_m = np.zeros((2, 2 * len(legs_m) - 1))
    arcs_m[::2], arcs_m[1::2] = legs_m, radius_m * np.abs(np.radians(turns_deg))
    deg_per_m[1::2] = np.sign(turns_deg) * math.degrees(1 / radius_m)
    headings_deg = heading_deg + _before(deg_per_m * arcs_m)
    starts_m = start_m + _before(_chord(headings_deg, deg_per_m, arcs_m)[0])
    return Route(_before(arcs_m), starts_m, headings_deg, deg_per_m, arcs_m.sum() * (flight.path == "racetrack"))


def _chord(heading_deg: Floats, deg_per_m: Floats, arc_m: Floats) -> tuple[Floats, Floats]:
    turn_deg = deg_per_m * arc_m
    return (arc_m * np.sinc(turn_deg / 360))[:, None] * direction(heading_deg + turn_deg / 2), turn_deg


def _before(steps: Floats) -> Floats:
    return np.cumsum(steps, axis=0) - steps
