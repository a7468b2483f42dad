"""Design formulas. Equation numbers are those of Li, Xing and Bao (2006)."""

import math
from dataclasses import dataclass

from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar

_LEAST = 1e-6  # keeps the formulas finite straight ahead and in a hover
_RADIO_EARTH_M = 4 / 3 * 6.371e6
_LEAST_SECOND_TRIP_DB = 20.0  # a lorry is 10 dB over a car, which is seldom wanted at under 10 dB over the threshold


def dwell_pulses(radar: Radar, drift_deg_s: float = 0.0) -> float:
    """Eqs. 19 and 20: the pulses in one crossing of the beam, where the flight adds `drift_deg_s` to the scan."""
    return radar.clock.pulses(radar.beamwidth_deg / max(abs(radar.scan_rate_deg_s + drift_deg_s), _LEAST))


def unambiguous_range_m(radar: Radar) -> float:
    """An echo from further away arrives after the next pulse has left."""
    return LIGHT_SPEED_MPS / (2 * radar.prf_hz)


def second_trip_warning(radar: Radar) -> str | None:
    """If ground one unambiguous range beyond the swath is in sight, and not much fainter than the swath."""
    near_m, height_m = radar.reference_range_m, max(radar.altitude_m, 0.0)
    far_m = near_m + unambiguous_range_m(radar)
    above_deg = math.degrees(math.asin(height_m / near_m) - math.asin(height_m / far_m))
    gain = max(float(radar.antenna.elevation_gain(above_deg)), _LEAST)
    loss_db = 40 * math.log10(far_m / near_m) - 20 * math.log10(gain)
    if loss_db > _LEAST_SECOND_TRIP_DB or far_m**2 > 2 * _RADIO_EARTH_M * height_m:
        return None
    return (
        f"at a PRF of {radar.prf_hz:g} Hz, second-trip echoes from {far_m / 1000:.3g} km are only {loss_db:.0f} dB "
        f"weaker than the swath's, and would be reported at {near_m / 1000:.3g} km; lower the PRF, or change it with "
        "each sweep, which keeps them out of the tracks"
    )


def ground_speed_mps(across_mps: float, along_mps: float, offset_deg: float) -> float:
    """Eq. 3: the most radial speed that fixed ground seems to have this far off the boresight of a moving antenna."""
    angle = math.radians(min(offset_deg, 90))
    return abs(across_mps) * math.sin(angle) + abs(along_mps) * (1 - math.cos(angle))


@dataclass(frozen=True)
class BeamGeometry:
    """One direction of the beam. `squint_deg` is the paper's theta: 0 at broadside, positive forwards."""

    radar: Radar
    squint_deg: float
    range_m: float

    @classmethod
    def at_centre(cls, radar: Radar) -> "BeamGeometry":
        """The middle of the scan, at the reference range."""
        return cls(radar, 90 - abs(radar.look_deg), radar.reference_range_m)

    @property
    def cos_depression(self) -> float:
        """Of the line of sight to level ground."""
        return math.sqrt(max(1 - (self.radar.altitude_m / self.range_m) ** 2, _LEAST))

    @property
    def closing_speed_mps(self) -> float:
        """How fast the radar nears the ground in the boresight."""
        return self.radar.speed_mps * math.sin(math.radians(self.squint_deg)) * self.cos_depression

    def ground_speed_mps(self, beamwidths: float) -> float:
        """The radial speed that fixed ground seems to have this far from the boresight, at most."""
        across_mps = self.radar.speed_mps * abs(math.cos(math.radians(self.squint_deg))) * self.cos_depression
        return ground_speed_mps(across_mps, self.closing_speed_mps, beamwidths * self.radar.beamwidth_deg)

    @property
    def doppler_slope_hz_per_deg(self) -> float:
        """How fast the ground's Doppler changes across the beam."""
        across_mps = self.radar.speed_mps * abs(math.cos(math.radians(self.squint_deg))) * self.cos_depression
        return math.radians(2 * max(across_mps, _LEAST) / self.radar.wavelength_m)

    @property
    def doppler_centre_hz(self) -> float:
        """Eq. 2."""
        return 2 * self.closing_speed_mps / self.radar.wavelength_m

    def clutter_width_hz(self, pulses: float = 0) -> float:
        """Eqs. 3 and 4: the Doppler width of the ground that the beam lights during `pulses`."""
        lit_deg = self.radar.beamwidth_deg + self.radar.scan_rate_deg_s * self.radar.clock.seconds(pulses)
        return self.doppler_slope_hz_per_deg * lit_deg

    @property
    def unfocused_pulses(self) -> float:
        """Eq. 7: the longest CPI whose quadratic phase stays within 90 degrees."""
        across_mps = math.sqrt(max(self.radar.speed_mps**2 - self.closing_speed_mps**2, _LEAST))
        return self.radar.clock.pulses(math.sqrt(self.radar.wavelength_m * self.range_m) / across_mps)

    def angle_resolution_deg(self, pulses: float) -> float:
        """Eq. 8."""
        return self.radar.prf_hz / pulses / self.doppler_slope_hz_per_deg

    def cross_resolution_m(self, pulses: float) -> float:
        """Eq. 9."""
        return self.range_m * math.radians(self.angle_resolution_deg(pulses))

    def sharpening_ratio(self, pulses: float) -> float:
        """Eq. 10."""
        return self.radar.beamwidth_deg / self.angle_resolution_deg(pulses)

    def walk_m(self, pulses: float) -> float:
        """Eq. 11's left side: how far the ground moves in range during `pulses`."""
        return abs(self.closing_speed_mps) * self.radar.clock.seconds(pulses)

    def detectable_speeds_mps(self, pulses: float = 0) -> tuple[float, float]:
        """Eq. 18: the radial speeds between the clutter band and its first alias."""
        slowest_mps = self.clutter_width_hz(pulses) * self.radar.wavelength_m / 4
        return slowest_mps, self.radar.blind_speed_mps - slowest_mps

    def dwell_pulses(self, with_the_flight: bool = True) -> float:
        """The dwell at this squint, on a sweep in either direction."""
        across_mps = self.radar.speed_mps * abs(math.cos(math.radians(self.squint_deg)))
        drift_deg_s = math.degrees(across_mps / (self.range_m * self.cos_depression))
        return dwell_pulses(self.radar, drift_deg_s if with_the_flight else -drift_deg_s)

    def coarse_error_m(self, subapertures: float) -> float:
        """Eqs. 21 and 22: the most that a sum of sub-apertures can misplace a mover."""
        return math.radians(self.radar.beamwidth_deg) * self.range_m / subapertures
