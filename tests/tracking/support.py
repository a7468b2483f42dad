"""Detections of known movers, with the errors that a radar gives them, and no signal processing."""

from dataclasses import dataclass

import numpy as np

from stream_proc.radar.geometry import bearing_of, ground_point, wrap
from stream_proc.settings.tracking import TrackSettings
from stream_proc.tracking import Tracker
from tests.support import radar

RADAR = radar()
CIRCLING = RADAR.model_copy(update={"scan_rate_deg_s": 90, "scan_half_width_deg": 180})
STARING = RADAR.model_copy(update={"scan_rate_deg_s": 0, "scan_half_width_deg": 0})
NOTCH_MPS = 4.0


@dataclass
class Mover:
    """East is away from the radar at first. At `turn_s` the velocity becomes `then_mps`."""

    start_m: tuple
    velocity_mps: tuple
    turn_s: float = np.inf
    then_mps: tuple = (0, 0)

    def at(self, time_s):
        before_s = min(time_s, self.turn_s)
        position_m = np.add(self.start_m, np.multiply(self.velocity_mps, before_s))
        position_m = position_m + np.multiply(self.then_mps, time_s - before_s)
        return np.append(position_m, 0), np.append(self.velocity_mps if time_s < self.turn_s else self.then_mps, 0)


def antenna_at(time_s):
    """Position and velocity on a clockwise orbit of the origin, starting in the west."""
    angle = RADAR.speed_mps * time_s / RADAR.ground_range_m
    position_m = np.array([-np.cos(angle), np.sin(angle), 0]) * RADAR.ground_range_m + (0, 0, RADAR.altitude_m)
    return position_m, RADAR.speed_mps * np.array([np.sin(angle), np.cos(angle), 0])


def looks(radar, mover, duration_s):
    """The sweep and time of each look at a mover."""
    if not radar.scanning:
        yield from ((int(time_s / 4), time_s) for time_s in np.arange(0.1, duration_s, 0.2))
        return
    half_deg = radar.scan_half_width_deg
    sweep_s = 2 * half_deg / radar.scan_rate_deg_s
    for sweep in range(int(duration_s / sweep_s)):
        antenna_m, _ = antenna_at((sweep + 0.5) * sweep_s)
        offset_deg = wrap(bearing_of(mover.at(sweep * sweep_s)[0] - antenna_m) - bearing_of(-antenna_m), 360)
        if abs(offset_deg) < half_deg:
            backwards = sweep % 2 and half_deg < 180
            yield sweep, (sweep + 0.5 + (-0.5 if backwards else 0.5) * offset_deg / half_deg) * sweep_s


def detect(movers, duration_s, radar=RADAR, seed=0, chance=1.0, bearing_sigma_deg=0.12):
    """Detections in stream order. The id of each is "mover-look"."""
    random = np.random.default_rng(seed)
    detections = []
    for number, mover in enumerate(movers):
        for look, (sweep, time_s) in enumerate(looks(radar, mover, duration_s)):
            (position_m, velocity_mps), (antenna_m, platform_mps) = mover.at(time_s), antenna_at(time_s)
            range_m = np.linalg.norm(position_m - antenna_m)
            sight = (position_m - antenna_m) / range_m
            if abs(velocity_mps @ sight) < NOTCH_MPS or random.random() > chance:
                continue
            range_m += random.normal(0, 0.3)
            bearing_deg = bearing_of(sight) + random.normal(0, bearing_sigma_deg)
            seen_m = ground_point(antenna_m, bearing_deg, range_m)
            range_rate_mps = (velocity_mps - platform_mps) @ sight + random.normal(0, 0.05)
            coupling_mps = np.cross(sight, platform_mps)[2] * np.radians(bearing_sigma_deg)
            detections.append(
                {
                    "id": f"{number}-{look}",
                    "pulse": int(time_s * radar.prf_hz),
                    "time_s": float(time_s),
                    "sweep": sweep,
                    "range_m": float(range_m),
                    "bearing_deg": float(bearing_deg),
                    **dict(zip(("east_m", "north_m", "up_m"), seen_m.tolist(), strict=True)),
                    "radial_speed_mps": float(range_rate_mps + platform_mps @ (seen_m - antenna_m) / range_m),
                    "snr_db": 20.0 + number % 10,
                    "range_sigma_m": 0.3,
                    "bearing_sigma_deg": bearing_sigma_deg,
                    "speed_sigma_mps": float(np.hypot(0.05, coupling_mps)),
                    "min_speed_mps": NOTCH_MPS,
                    "antenna_m": antenna_m.tolist(),
                    "antenna_velocity_mps": platform_mps.tolist(),
                }
            )
    return sorted(detections, key=lambda each: (each["pulse"], each["id"]))


def traffic(count, seed=0):
    """Movers on straight lines all over the swath, too fast in range for the notch."""
    random = np.random.default_rng(seed)
    starts_m = random.uniform((-2000, -3500), (2000, 3500), (count, 2))
    radial_mps = random.uniform(12, 25, count) * random.choice((-1, 1), count)
    velocities_mps = np.column_stack([radial_mps, random.uniform(-12, 12, count)])
    return [Mover(*each) for each in zip(starts_m, velocities_mps, strict=True)]


def track(detections, duration_s, radar=RADAR, **settings):
    tracker = Tracker(radar, TrackSettings(**settings))
    return tracker.advance(detections, int(duration_s * radar.prf_hz)) + tracker.finish()


def mover_of(update):
    return int(update["detection_id"].split("-")[0])


def error_m(report, mover):
    return np.array([report["east_m"], report["north_m"]]) - mover.at(report["time_s"])[0][:2]
