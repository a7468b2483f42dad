"""Which detectors fit a radar, and the windows of the one that would run. The detectors themselves are asked."""

from typing import cast

from stream_proc.cli.report import Rows
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection import Detector, choose, detector, unfit_reasons
from stream_proc.detection.pulse_doppler import PulseDoppler
from stream_proc.detection.two_pass import TwoPass
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.range_grid import RangeGrid


def misfits(context: Context, longest_pulses: int | None) -> dict[str, str | None]:
    """For each method, why it would find nothing, or None. `longest_pulses` is a recording's longest burst."""
    reasons, cells = unfit_reasons(context.radar), RangeGrid.of(context.radar).cells
    for method in [method for method, reason in reasons.items() if not reason]:
        kind = detector(method)
        if cells < kind.least_cells:
            reasons[method] = f"needs {kind.least_cells} range cells, and a pulse holds {cells}"
        elif longest_pulses and longest_pulses < (least := kind(context).least_pulses):
            reasons[method] = f"needs {least} pulses in a row, and the longest burst has {longest_pulses}"
    return reasons


def method_rows(context: Context, reasons: dict[str, str | None]) -> Rows:
    automatic = choose(context.radar)
    return [
        (method, (f"no: it {reason}" if reason else "fits") + (", and `auto` picks it" if method == automatic else ""))
        for method, reason in reasons.items()
    ]


def coherent_pulses(chosen: Detector) -> float | None:
    """How many pulses one report sums. None for the long apertures and for plug-ins."""
    if isinstance(chosen, PulseDoppler):
        return chosen.pulses
    return chosen.dwell.pulses if isinstance(chosen, TwoPass) else None


def slowest_speed_mps(chosen: Detector) -> float:
    """In the middle of the scan. A detector asks its CPI only for the ground's speeds."""
    return chosen.min_speed_mps(cast(Cpi, BeamGeometry.at_centre(chosen.context.radar)))


def window_rows(chosen: Detector, pulses: float) -> Rows:
    """In the middle of the scan, at the reference range."""
    radar = chosen.context.radar
    swept = isinstance(chosen, TwoPass) and chosen.dwell.swept
    slowest_mps, half_mps = slowest_speed_mps(chosen), radar.blind_speed_mps / 2
    return [
        ("Beam crossing" if swept else "CPI", f"{pulses:.0f} pulses, {radar.clock.seconds(pulses):.3g} s"),
        ("Speed resolution", f"{radar.blind_speed_mps / pulses:.3g} m/s"),
        ("Slowest reported", f"{slowest_mps:.3g} m/s radially" if slowest_mps < half_mps else "none: all is clutter"),
        ("Doppler ambiguity", f"beyond {half_mps:.3g} m/s either way, unless the range walk resolves it"),
        ("Bearing", "from the crossing" if swept else "not measured: reports lie on the boresight"),
    ]
