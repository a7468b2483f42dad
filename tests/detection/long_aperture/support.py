"""Radars for the long-aperture detectors, and ways to run them."""

import numpy as np

from sim_radar.scenario import Scenario
from sim_radar.simulator import Simulator
from stream_proc import analyse
from stream_proc.context import Context
from stream_proc.dsp.long_aperture.hyperbola import Leg
from stream_proc.dsp.long_aperture.spectrum import StripSpectrum
from stream_proc.settings import Settings
from stream_proc.stages.compress import Compress
from stream_proc.stages.walk import Walk


def changed(scenario, **changes):
    """A scenario with some keys replaced; tables are merged."""
    fields = scenario.model_dump()
    for key, value in changes.items():
        fields[key] = (fields[key] or {}) | value if isinstance(value, dict) else value
    return Scenario(**fields)


def side_looking(*, carrier_hz, bandwidth_hz, prf_hz, range_m, speed_mps, dwell_s, spacing_m, samples, duration_s):
    """Three channels and a fixed beam, flying north at a height of 0.4 of the range and looking east."""
    return Scenario(
        duration_s=duration_s,
        radar={
            "receiver": "deskewed",
            "carrier_hz": carrier_hz,
            "bandwidth_hz": bandwidth_hz,
            "pulse_width_s": 1e-5,
            "sample_rate_hz": samples / 1e-5,
            "samples_per_pulse": samples,
            "prf_hz": prf_hz,
            "reference_range_m": range_m,
        },
        antenna={
            "beamwidth_deg": np.degrees(speed_mps * dwell_s / (range_m * np.sqrt(1 - 0.4**2))),
            "scan_rate_deg_s": 0,
            "channel_offsets_m": [-spacing_m, 0, spacing_m],
        },
        flight={"speed_mps": speed_mps, "altitude_m": 0.4 * range_m},
    )


# Pettersson's Table I. Receivers d apart have their two-way phase centres d / 2 apart.
_BOTH = {"range_m": 5000, "speed_mps": 100, "samples": 256}
LOW_FREQUENCY = side_looking(
    carrier_hz=500e6, bandwidth_hz=500e6, prf_hz=220, dwell_s=10, spacing_m=0.5, duration_s=14, **_BOTH
)
MICROWAVE = side_looking(
    carrier_hz=15e9, bandwidth_hz=1.5e9, prf_hz=1000, dwell_s=1, spacing_m=0.25, duration_s=2, **_BOTH
)
SMALL = side_looking(
    carrier_hz=400e6,
    bandwidth_hz=150e6,
    prf_hz=80,
    range_m=1500,
    speed_mps=50,
    dwell_s=4,
    spacing_m=0.8,
    samples=96,
    duration_s=12,
)


def record(scenario):
    """The header, all pulses, and the truth's crossings."""
    simulator = Simulator(scenario)
    pulses = simulator.pulses(0, round(scenario.duration_s * scenario.radar.prf_hz))
    return simulator.radar, pulses, simulator.truth().crossings


def detect(radar, pulses, **settings):
    """The detections of a run, and the notices that it gave."""
    result = analyse([pulses], radar, settings, map=False)
    return result.logs["detections"], set(result.notices)


def whole_spectrum(radar, pulses, integration_s):
    """All of a short run as one strip."""
    context = Context(radar, Settings())
    profiles = Walk(context).push(Compress(context).whole(pulses))
    return StripSpectrum(
        radar,
        Leg.fitted(np.arange(len(pulses)) / radar.prf_hz, pulses.navigation),
        profiles.samples,
        profiles.near_m,
        pulses.navigation,
        skipped=0,
        pulses=len(pulses),
        angle=radar.speed_mps * integration_s / radar.reference_range_m,
        sidelobe_db=context.settings.compress.sidelobe_db,
    )


def paired(detections, crossings):
    """Each detection with the crossing, of a mover or not, that is nearest in range."""
    return [(each, min(crossings, key=lambda true: abs(true.range_m - each["range_m"]))) for each in detections]


def errors_in_sigmas(detection, true):
    """Of range, bearing and radial speed."""
    sight = np.array([detection["east_m"], detection["north_m"]]) - detection["antenna_m"][:2]
    east_m, north_m = np.add(
        [true.east_m, true.north_m], np.multiply(true.velocity_mps, detection["time_s"] - true.time_s)
    )
    missed = np.array([detection["east_m"] - east_m, detection["north_m"] - north_m])
    bearing_deg = np.degrees((missed[0] * sight[1] - missed[1] * sight[0]) / (sight @ sight))
    return (
        (detection["range_m"] - true.range_m) / detection["range_sigma_m"],
        bearing_deg / detection["bearing_sigma_deg"],
        (detection["radial_speed_mps"] - true.radial_speed_mps) / detection["speed_sigma_mps"],
    )
