"""What every part of a simulation refers to: the radar, its flight, its beam and the ground."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sim_radar.kernels import aperture_gain
from sim_radar.pattern import Pattern
from sim_radar.scenario import Scenario
from sim_radar.scene.aircraft import Aircraft, Pose
from sim_radar.scene.relief import Relief
from stream_proc.arrays import Floats
from stream_proc.radar.geometry import direction, ground_point
from stream_proc.radar.header import LIGHT_SPEED_MPS
from stream_proc.radar.terrain import Terrain

_LONGEST_SEEN_S = 900.0  # of a longer flight, files are read only for this much


class World:
    """A scenario, laid out. `terrain` stands in for its terrain file."""

    def __init__(self, scenario: Scenario, terrain: Terrain | None = None) -> None:
        antenna = scenario.antenna
        self.scenario, self.aircraft = scenario, Aircraft(scenario)
        self.radar = scenario.header().model_copy(update={"beamwidth_deg": antenna.beamwidth_deg})  # as it truly is
        self.pattern = Pattern(antenna.pattern, antenna.beamwidth_deg)
        width_deg = antenna.elevation_beamwidth_deg
        self._elevation_pattern = Pattern(antenna.pattern, width_deg) if width_deg else None
        self.grazing_deg = math.degrees(math.asin(self.radar.altitude_m / self.radar.reference_range_m))  # nominal
        self.elevation_deg = -self.grazing_deg if antenna.elevation_deg is None else antenna.elevation_deg
        if terrain is None and scenario.terrain:
            from stream_proc.formats.terrain import load_terrain

            terrain = load_terrain(scenario.terrain, scenario.origin)
        self.terrain = terrain

    @property
    def echo_samples(self) -> float:
        """How many samples one whole echo fills."""
        return min(self.radar.pulse_width_s * self.radar.sample_rate_hz, self.radar.samples_per_pulse)

    @property
    def held_hz(self) -> float:
        """As much of the chirp's band as those samples hold."""
        return abs(self.radar.chirp_rate_hz_per_s) * self.echo_samples / self.radar.sample_rate_hz

    @property
    def held_resolution_m(self) -> float:
        """The range resolution of that band."""
        return LIGHT_SPEED_MPS / (2 * self.held_hz)

    @property
    def heard_m(self) -> float:
        """No echo from further than this from the reference range gets through the receiver."""
        radar = self.radar.baseband
        if radar.receiver == "fmcw":
            return radar.fmcw_range_m - radar.reference_range_m
        overlap_s = (radar.samples_per_pulse / radar.sample_rate_hz + radar.pulse_width_s) / 2
        nyquist_s = radar.sample_rate_hz / 2 / abs(radar.chirp_rate_hz_per_s)  # an ideal filter stops faster beats
        delay_s = {"matched": overlap_s, "dechirp": min(overlap_s, nyquist_s), "deskewed": nyquist_s}
        return delay_s[radar.receiver] * LIGHT_SPEED_MPS / 2

    @property
    def swath_m(self) -> float:
        """Echoes from within this of the reference range are whole, or nearly so if the window is too short."""
        radar = self.radar
        if radar.receiver in ("deskewed", "fmcw"):
            return self.heard_m
        window_s = radar.samples_per_pulse / radar.sample_rate_hz
        slack_s = max(abs(window_s - radar.pulse_width_s), min(window_s, radar.pulse_width_s) / 2) / 2
        return min(slack_s * LIGHT_SPEED_MPS / 2, self.heard_m)

    @property
    def dwell_pulses(self) -> float:
        """The pulses at full gain that hold the energy of a nominal crossing, or of the run if the beam stays."""
        rate_deg_s = self.aircraft.crossing_rate_deg_s
        dwell_s = self.pattern.energy_width_deg / rate_deg_s if rate_deg_s > 1e-6 else self.aircraft.stare_s
        return self.radar.clock.pulses(dwell_s)

    @property
    def crossing_samples(self) -> float:
        """An echo's SNR over a nominal beam crossing is this many times that of one sample in the boresight."""
        return self.dwell_pulses * self.echo_samples * self.radar.channels

    @cached_property
    def seen_m(self) -> float:
        """How far east, west, north or south of the scene's centre the beam reaches."""
        pose = self.aircraft.pose(np.linspace(0, min(self.scenario.duration_s, _LONGEST_SEEN_S), 1001))
        aside_deg = np.linspace(-1, 1, 9)[:, None, None] * (self.pattern.null_deg(2) + self.radar.beamwidth_deg)
        range_m = np.maximum(pose.reference_range_m + np.array([[-1], [1]]) * self.heard_m, self.radar.altitude_m)
        return float(np.abs(self.ground_point(pose.position_m, pose.bearing_deg + aside_deg, range_m)[..., :2]).max())

    @cached_property
    def relief(self) -> Relief:
        """The terrain, for compiled loops."""
        return Relief.of(self.terrain)

    def gain(self, pose: Pose, points_m: Floats) -> Floats:
        """The antenna's two-way voltage gain [time, point] towards `points_m` [time, point, 3]."""
        east_m, north_m, up_m = (points_m[..., axis] - pose.position_m[:, axis, None] for axis in range(3))
        east, north, _ = direction(pose.bearing_deg).T[..., None]
        level_m = np.sqrt(east_m * east_m + north_m * north_m) + 1e-12
        gain = _gain(self.pattern, (east_m * north - north_m * east) / level_m)
        gain *= east_m * east + north_m * north >= 0
        if self._elevation_pattern:
            sine, cosine = math.sin(math.radians(self.elevation_deg)), math.cos(math.radians(self.elevation_deg))
            above = (up_m * cosine - level_m * sine) / np.sqrt(level_m * level_m + up_m * up_m)
            gain *= _gain(self._elevation_pattern, above) * (level_m * cosine + up_m * sine > 0)
        return gain

    def elevation_gain(self, rise_m: Floats | float, range_m: Floats) -> Floats | float:
        """Two-way voltage gain towards points so far above the antenna, and so far from it."""
        if self._elevation_pattern is None:
            return 1.0
        elevation_deg = np.degrees(np.arcsin(np.clip(rise_m / range_m, -1, 1)))
        return self._elevation_pattern.gain(elevation_deg - self.elevation_deg)

    def height_m(self, east_m: Floats, north_m: Floats) -> Floats:
        """The ground's up at each point."""
        return self.terrain.height_m(east_m, north_m) if self.terrain else np.zeros_like(east_m)

    def ground_point(self, antenna_m: Floats, bearing_deg: ArrayLike, range_m: ArrayLike) -> Floats:
        """Where slant ranges meet the ground along bearings, [..., 3]."""
        return ground_point(antenna_m, bearing_deg, range_m, self.terrain)


def _gain(pattern: Pattern, sine: Floats) -> Floats:
    return aperture_gain(pattern.aperture * sine.ravel(), pattern.taper == "uniform").reshape(sine.shape)
