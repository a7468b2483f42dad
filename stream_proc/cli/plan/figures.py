"""The tables of a plan that follow from the header. Equations are those of Li, Xing and Bao (2006)."""

import math
from collections.abc import Callable

from stream_proc.cli.report import Rows
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.header import Radar
from stream_proc.settings import Settings

SUBAPERTURES = 4  # as in eq. 21
STEEPEST_SQUINT_DEG = 80.0  # beyond it the formulas, which are of first order in the angle, fail


def squints_deg(radar: Radar) -> list[float]:
    """Across the scan, every degree or so."""
    bearings_deg = [radar.look_deg + radar.scan_half_width_deg * step / 180 for step in range(-180, 181)]
    return [90 - abs((bearing_deg + 180) % 360 - 180) for bearing_deg in bearings_deg]


def beams_of(radar: Radar) -> list[BeamGeometry]:
    """The rear end of the scan, its middle and its forward end."""
    scanned_deg = squints_deg(radar)
    rear_deg, front_deg = min(scanned_deg), max(scanned_deg)
    chosen = (rear_deg, (rear_deg + front_deg) / 2, front_deg)
    kept_deg = {round(max(min(each, STEEPEST_SQUINT_DEG), -STEEPEST_SQUINT_DEG), 2) + 0.0 for each in chosen}
    return [BeamGeometry(radar, squint_deg, radar.reference_range_m) for squint_deg in sorted(kept_deg)]


def dbs_pulses(beam: BeamGeometry, settings: Settings) -> float:
    return int(beam.unfocused_pulses) or 1 if settings.dbs.pulses == "auto" else settings.dbs.pulses


def mapping_rows(beams: list[BeamGeometry], settings: Settings) -> Rows:
    def pulses(beam: BeamGeometry) -> float:
        return dbs_pulses(beam, settings)

    return _table(
        beams,
        [
            ("Doppler centroid (Hz)", "eq. 2", lambda beam: beam.doppler_centre_hz),
            ("Longest unfocused CPI (pulses)", "eqs. 5 to 7", lambda beam: int(beam.unfocused_pulses)),
            ("CPI taken here (pulses)", "dbs.pulses", pulses),
            ("Clutter width in a CPI (Hz)", "eqs. 3, 4", lambda beam: beam.clutter_width_hz(pulses(beam))),
            ("Angle resolution (deg)", "eq. 8", lambda beam: beam.angle_resolution_deg(pulses(beam))),
            ("Cross-range resolution (m)", "eq. 9", lambda beam: beam.cross_resolution_m(pulses(beam))),
            ("Sharpening ratio", "eq. 10", lambda beam: beam.sharpening_ratio(pulses(beam))),
            ("Range walk in a CPI (m)", "eq. 11", lambda beam: beam.walk_m(pulses(beam))),
        ],
    )


def mover_rows(beams: list[BeamGeometry]) -> Rows:
    def speeds_mps(beam: BeamGeometry) -> tuple[float, float]:
        """The paper's band is as wide as the ground lit during one sub-aperture."""
        slowest, fastest = beam.detectable_speeds_mps(beam.dwell_pulses() / SUBAPERTURES)
        return (slowest, fastest) if slowest < fastest else (math.inf, math.inf)

    return _table(
        beams,
        [
            ("Slowest radial speed (m/s)", "eq. 18", lambda beam: speeds_mps(beam)[0]),
            ("Fastest before the blind band (m/s)", "eq. 18", lambda beam: speeds_mps(beam)[1]),
            ("Blind speed (m/s)", "", lambda beam: beam.radar.blind_speed_mps),
            ("Dwell, scanning forwards (s)", "eq. 19", lambda beam: beam.radar.clock.seconds(beam.dwell_pulses())),
            ("Dwell, scanning forwards (pulses)", "eq. 20", BeamGeometry.dwell_pulses),
            ("Dwell, scanning backwards (pulses)", "eq. 20", lambda beam: beam.dwell_pulses(with_the_flight=False)),
            ("Coarse position error, at most (m)", "eqs. 21, 22", lambda beam: beam.coarse_error_m(SUBAPERTURES)),
        ],
    )


def wideband_rows(radar: Radar, settings: Settings) -> Rows:
    from stream_proc.dsp.long_aperture.hypotheses import Steps

    search = settings.wideband
    integration_s = None if search.integration_s == "auto" else search.integration_s
    steps = Steps.of(radar, integration_s, search.loss_db, None if search.range_m == "auto" else search.range_m)
    ratio = search.max_speed_mps / radar.speed_mps
    bearings, speeds = steps.levels(ratio)
    return [
        ("Loss between hypotheses, at most", f"{search.loss_db:g} dB"),
        ("Range step", f"{steps.range_m:.3g} m"),
        ("Azimuth step", f"{steps.azimuth_m:.3g} m"),
        ("Bearing step", f"{steps.bearing:.3g}, {bearings} of them up to {search.max_speed_mps:g} m/s"),
        ("Relative speed step", f"{steps.relative_speed:.3g}, {speeds} of them"),
        ("Hypotheses per square metre", _number(steps.per_square_metre(ratio)).strip()),
    ]


def _table(beams: list[BeamGeometry], figures: list[tuple[str, str, Callable[[BeamGeometry], float]]]) -> Rows:
    figures = [("Squint, forward of broadside (deg)", "", lambda beam: beam.squint_deg), *figures]
    return [(name, equation, *(_number(figure(beam)) for beam in beams)) for name, equation, figure in figures]


def _number(value: float) -> str:
    return (
        "-" if abs(value) >= 1e7 else f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 5) + 0.0:.3g}"
    ).rjust(7)
