"""The choices of `mti.method`, and all that a plug-in detector imports. docs/plugins.md shows how to write one."""

from importlib import import_module

from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.base import Detector, Timing
from stream_proc.errors import InputError
from stream_proc.messages import Candidates, Crossing
from stream_proc.radar.dwell import STARE_REPORT_S, Dwell
from stream_proc.radar.header import Radar
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.settings.plugins import load_plugin, plugins
from stream_proc.settings.section import Section

__all__ = ["Candidates", "Context", "Cpi", "Crossing", "Detector", "PulseBuffer", "Section", "Timing"]

# By name, so that a process loads the kernels of its own detector and no other.
METHODS = {
    "subaperture": "subaperture.Subaperture",
    "backprojection": "backprojection.Backprojection",
    "dpca": "dpca.Dpca",
    "ati": "ati.Ati",
    "stap": "stap.Stap",
    "pulse-doppler": "pulse_doppler.PulseDoppler",
    "wideband": "wideband.Wideband",
    "two-look": "two_look.TwoLook",
}
AUTOMATIC = ("stap", "backprojection", "subaperture", "pulse-doppler")

# Resolutions that a mover at half the blind speed may walk in a dwell: one a sub-aperture, which costs about 1 dB.
_MOST_WALK = 4
_TWO_PASS_DWELLS = 2  # hold the summed sub-apertures, with one more on either side


def methods() -> list[str]:
    """Those built in, then those that installed packages register."""
    return list(dict.fromkeys([*METHODS, *plugins()]))


def detector(method: str) -> type[Detector]:
    if method not in METHODS:
        return load_plugin(method)
    module, name = METHODS[method].split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)


def unfit_reasons(radar: Radar) -> dict[str, str | None]:
    """For each method, why it does not fit this radar, or None. A broken plug-in does not fit."""
    reasons: dict[str, str | None] = {}
    for method in methods():
        try:
            reasons[method] = detector(method).unfit_reason(radar)
        except InputError as error:
            reasons[method] = f"is broken: {error}"
    return reasons


def choose(radar: Radar, method: str = "auto", kind: type[Detector] | None = None) -> str:
    """The method to use; an InputError if the one asked for does not fit. `kind` is its class, if not installed."""
    if method != "auto":
        if unfit_reason := (kind or detector(method)).unfit_reason(radar):
            raise InputError(f"mti.method={method} {unfit_reason}; `auto` would use {choose(radar)}")
        return method
    dwell = Dwell.of(radar)
    needed = _TWO_PASS_DWELLS * dwell.pulses + (0 if dwell.swept else radar.clock.pulses(STARE_REPORT_S))
    short = (radar.burst_pulses or needed) < needed or RangeGrid.of(radar).cells < Detector.least_cells
    if (short or (radar.fixed and not dwell.swept)) and not detector("pulse-doppler").unfit_reason(radar):
        return "pulse-doppler"
    # Without motion the ground has no Doppler, and STAP has only movers to train on.
    if radar.channels > 1 and not radar.fixed and not detector("stap").unfit_reason(radar):
        return "stap"
    walk_m = radar.blind_speed_mps / 2 * radar.clock.seconds(dwell.pulses)
    return "backprojection" if walk_m > _MOST_WALK * radar.range_resolution_m else "subaperture"
