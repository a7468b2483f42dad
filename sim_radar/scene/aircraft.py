"""Where the antenna is and where it points, as closed functions of time.

The scene's centre, east = north = 0, is where the middle of the scan meets the reference range at time 0
(for a spotlight on a straight path, halfway through the run).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim_radar.scenario import Scenario
from sim_radar.scene.route import route
from stream_proc.arrays import Floats, Integers
from stream_proc.radar.geometry import bearing_of, direction, length, wrap
from stream_proc.radar.header import Radar

_STARE_S = 4.0  # stands in for a sweep where nothing else bounds the dwell
_BOUNCE = 0.5, 1.618  # the vertical sway's size and rate against the sideways one's; the path never repeats


@dataclass(frozen=True, eq=False)
class Pose:
    """The antenna at some times: `position_m` is [time, 3]."""

    time_s: Floats
    position_m: Floats
    bearing_deg: Floats
    reference_range_m: Floats

    def __getitem__(self, rows: slice) -> "Pose":
        return Pose(self.time_s[rows], self.position_m[rows], self.bearing_deg[rows], self.reference_range_m[rows])

    def phase_centres_m(self, radar: Radar) -> Floats:
        """[time, channel, 3]."""
        right = direction(self.bearing_deg + 90)
        return self.position_m[:, None] + np.array(radar.channel_offsets_m)[:, None] * right[:, None]

    def offset_deg(self, point_m: Floats) -> Floats:
        """How far clockwise of the boresight the points [time, point, 3] lie."""
        return wrap(bearing_of(point_m - self.position_m[:, None]) - self.bearing_deg[:, None], 360)


class Aircraft:
    """A scenario's flight and scan."""

    def __init__(self, scenario: Scenario) -> None:
        self._flight, self._antenna, self._radar = scenario.flight, scenario.antenna, scenario.header()
        self._slot = scenario.slot
        self._first = self._slot.whole.header() if self._slot else self._radar  # which lays the flight out
        self._route = route(scenario, self._first)
        self.stare_s = scenario.duration_s if math.isfinite(scenario.duration_s) else _STARE_S
        antenna = self._antenna
        self._circling = antenna.scan_half_width_deg == 180
        self._start_deg = -antenna.scan_half_width_deg if antenna.start_deg is None else antenna.start_deg

    @property
    def sweep_s(self) -> float:
        """From one end of the scan to the other; for an antenna that stares, the run."""
        antenna = self._antenna
        return 2 * antenna.scan_half_width_deg / antenna.scan_rate_deg_s if antenna.scanning else self.stare_s

    @property
    def crossing_rate_deg_s(self) -> float:
        """How fast the beam passes over the ground, nominally; 0 if it holds the scene's centre."""
        if self._antenna.scanning:
            return self._antenna.scan_rate_deg_s
        if self._antenna.spotlight or self._antenna.on_site or self._flight.path == "orbit":
            return 0.0
        across_mps = self._flight.speed_mps * abs(math.sin(math.radians(self._antenna.look_deg)))
        return math.degrees(across_mps / self._radar.ground_range_m)

    def pose(self, time_s: ArrayLike, steady: bool = False) -> Pose:
        """At these times, in seconds from the first pulse. `steady` leaves out the steps of a stepping scan."""
        time_s = np.atleast_1d(np.asarray(time_s, float))
        position_m, heading_deg = self._track(flown_s := self._flown_s(time_s))
        if sway_m := self._flight.sway_m:
            angle = 2 * np.pi * flown_s / self._flight.sway_period_s
            position_m += sway_m * np.sin(angle)[:, None] * direction(heading_deg + 90)
            position_m[:, 2] += _BOUNCE[0] * sway_m * np.sin(_BOUNCE[1] * angle)
        if self._antenna.spotlight:
            return Pose(time_s, position_m, bearing_of(-position_m), length(position_m))
        scan_deg = self._scan_deg(time_s) if steady else self._stepped_deg(self._scan_deg(time_s))
        if self._antenna.on_site:
            further_m = self._radar.reference_range_m - self._first.reference_range_m
            return Pose(time_s, position_m, (bearing_of(-position_m) + scan_deg) % 360, length(position_m) + further_m)
        bearing_deg = (heading_deg + self._antenna.look_deg + scan_deg) % 360
        return Pose(time_s, position_m, bearing_deg, np.full(len(time_s), self._radar.reference_range_m))

    def velocity_mps(self, time_s: Floats) -> Floats:
        """[time, 3]: east, north and up."""
        step_s = 1e-3
        return (self.pose(time_s + step_s).position_m - self.pose(time_s - step_s).position_m) / (2 * step_s)

    def sweep(self, time_s: Floats) -> Integers:
        """How often the antenna has turned back, or come full circle."""
        return (self._sweeps(time_s) if self._antenna.scanning else np.zeros_like(time_s)).astype(np.int64)

    def sweep_span_s(self, sweep: int) -> tuple[float, float]:
        """When a sweep begins and ends. The first begins before time 0 if the antenna starts in mid-scan."""
        if not self._antenna.scanning:
            return -math.inf, math.inf
        if slot := self._slot:
            cycles, later = divmod(sweep - slot.first_sweep, slot.cycle_sweeps)
            begin_s = cycles * slot.cycle_s + slot.start_s + later * self.sweep_s
        else:
            begin_s = float(sweep - self._sweeps(np.zeros(1))[0]) * self.sweep_s
        return begin_s, begin_s + self.sweep_s

    def _sweeps(self, time_s: Floats) -> Floats:
        if slot := self._slot:  # its scan goes on a little to either side of each of its turns in the timetable
            cycles = np.rint((time_s - (slot.start_s + slot.stop_s) / 2) / slot.cycle_s)
            since_s = time_s - cycles * slot.cycle_s - slot.start_s
            return cycles * slot.cycle_sweeps + slot.first_sweep + since_s / self.sweep_s
        head_start = 0 if self._circling else (self._start_deg / self._antenna.scan_half_width_deg + 1) / 2
        return time_s / self.sweep_s + head_start

    def _flown_s(self, time_s: Floats) -> Floats:
        """How long the way so far would have taken at full speed. The speed ramps as a raised cosine."""
        if not self._flight.moving_s:
            return time_s
        (begin_s, end_s), ramp_s = self._flight.moving_s, self._flight.ramp_s

        def since(start_s: float) -> Floats:
            share = np.clip((time_s - start_s) / ramp_s, 0, 1)
            return ramp_s * (share - np.sin(np.pi * share) / np.pi) / 2 + np.maximum(time_s - start_s - ramp_s, 0)

        return since(begin_s) - since(end_s - ramp_s)

    def _track(self, time_s: Floats) -> tuple[Floats, Floats]:
        flight, look_deg, radius_m = self._flight, self._first.look_deg, self._first.ground_range_m
        heading_deg = np.full(len(time_s), flight.heading_deg)
        if self._route:
            position_m, heading_deg = self._route.at(flight.speed_mps * time_s)
        elif flight.path == "orbit":
            side = math.copysign(1, look_deg)
            heading_deg += side * np.degrees(flight.speed_mps * time_s / radius_m)
            position_m = -radius_m * direction(heading_deg + 90 * side)
        else:
            flown_m = flight.speed_mps * (time_s - (self.stare_s / 2 if self._antenna.spotlight else 0))
            position_m = flown_m[:, None] * direction(heading_deg) - radius_m * direction(heading_deg + look_deg)
        position_m[:, 2] = flight.altitude_m
        return position_m, heading_deg

    def _stepped_deg(self, scan_deg: Floats) -> Floats:
        """The nearest whole step to a steady scan's angle, with a smooth move from each to the next."""
        antenna = self._antenna
        if not antenna.step_deg:
            return scan_deg
        whole, part = np.divmod(scan_deg / antenna.step_deg, 1)
        moving = antenna.step_s * antenna.scan_rate_deg_s / antenna.step_deg
        return antenna.step_deg * (whole + (1 + np.sin(np.pi * np.clip((part - 0.5) / moving, -0.5, 0.5))) / 2)

    def _scan_deg(self, time_s: Floats) -> Floats:
        """A triangle wave that sets off clockwise, its corners rounded by constant deceleration."""
        antenna = self._antenna
        if not antenna.scanning:
            return np.zeros_like(time_s)
        if self._circling:
            return self._start_deg + 360 * self._sweeps(time_s)
        triangle = 2 * np.abs(wrap(self._sweeps(time_s), 2)) - 1
        to_end = 1 - np.abs(triangle)
        if braking := min(antenna.turnaround_s / self.sweep_s, 1.0):
            to_end = np.where(to_end < braking, (to_end**2 / braking + braking) / 2, to_end)
        return antenna.scan_half_width_deg * np.sign(triangle) * (1 - to_end)
