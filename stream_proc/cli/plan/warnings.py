"""What cannot work in a design, and what to change."""

import math
from collections.abc import Iterator

import numpy as np

from stream_proc.cli.plan.figures import STEEPEST_SQUINT_DEG, SUBAPERTURES, dbs_pulses, squints_deg
from stream_proc.radar.design import BeamGeometry, second_trip_warning, unambiguous_range_m
from stream_proc.radar.geometry import wrap
from stream_proc.radar.header import Radar
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.settings import Settings

_LEAST_SHARPENING = 2.0
_FASTEST_ROAD_MPS = 42.0  # 150 km/h


def range_warnings(radar: Radar) -> Iterator[str]:
    grid, interval_s = RangeGrid.of(radar), radar.clock.pri_s
    window_s = radar.samples_per_pulse / radar.sample_rate_hz
    if max(window_s, radar.pulse_width_s) > interval_s:
        yield "a pulse or its samples last longer than the time between pulses; lower prf_hz, or check the units"
    if radar.receiver == "matched" and window_s <= radar.pulse_width_s:
        yield "the samples are too few to hold one whole echo, which blurs range; take more, or shorten the pulse"
    if grid.bandwidth_hz < 0.9 * radar.bandwidth_hz:
        yield f"the samples hold {grid.bandwidth_hz / radar.bandwidth_hz:.0%} of the chirp, blurring range; take more"
    if radar.reference_range_m + grid.depth_m / 2 > (unambiguous_m := unambiguous_range_m(radar)):
        yield (
            f"the swath reaches beyond the unambiguous range, {unambiguous_m:.0f} m, so nearer ground folds onto it "
            "unless the elevation beam shuts it out; lower prf_hz"
        )
    if second_trip := second_trip_warning(radar):
        yield second_trip
    if radar.receiver != "fmcw" and radar.reference_range_m - grid.depth_m / 2 < radar.altitude_m:
        yield "the swath starts above the ground, so its near part is empty; lengthen the reference range"


def doppler_warnings(beams: list[BeamGeometry], settings: Settings) -> Iterator[str]:
    radar = beams[0].radar
    steepest_deg = max(map(abs, squints_deg(radar)))
    widest = BeamGeometry(radar, min(map(abs, squints_deg(radar))), radar.reference_range_m)
    # The main lobe's skirts reach about one beamwidth to either side.
    band_hz = 2 * settings.mti.clutter_beamwidths * widest.clutter_width_hz()
    if radar.channels == 1 and band_hz >= radar.prf_hz:
        yield (
            f"clutter fills the PRF ({band_hz:.0f} of {radar.prf_hz:g} Hz), so no mover stands clear of it (eq. 18); "
            "raise prf_hz, narrow the beam, fly slower or add channels"
        )
    if widest.clutter_width_hz() > radar.prf_hz:
        yield "the beam's Doppler is wider than the PRF (eq. 3), so the ground will alias in the map; raise prf_hz"
    if radar.scanning and (dwell := widest.dwell_pulses()) < 8 * SUBAPERTURES:
        yield f"the beam crosses a target in {dwell:.0f} pulses (eq. 20), too few for sub-apertures; scan more slowly"
    if radar.speed_mps == 0:
        yield "the radar does not move, so the ground has no Doppler to sharpen the beam with"
        return
    if steepest_deg > STEEPEST_SQUINT_DEG:
        yield f"the beam comes within {90 - steepest_deg:.0f} deg of the track, where it cannot be sharpened (eq. 8)"
    lit = [min(dbs_pulses(beam, settings), beam.dwell_pulses() if radar.scanning else math.inf) for beam in beams]
    if max(map(BeamGeometry.sharpening_ratio, beams, lit)) < _LEAST_SHARPENING:
        yield "a CPI hardly sharpens the beam (eq. 10); lengthen dbs.pulses, or scan more slowly"
    if radar.scanning and min(dbs_pulses(beam, settings) / beam.dwell_pulses() for beam in beams) > 2:
        yield "the beam leaves a target in under half a CPI (eq. 20), so eq. 9 is not reached; scan more slowly"
    walk_m = max(beam.walk_m(pulses) for beam, pulses in zip(beams, lit, strict=True))
    if not settings.walk.enabled and walk_m > radar.range_resolution_m:
        yield f"the ground walks {walk_m:.3g} m in a CPI, over one range cell (eq. 11); set walk.enabled=true"


def blind_warnings(radars: list[Radar], slowest_mps: float) -> Iterator[str]:
    """Of the road speeds that all of a radar's modes lose in the clutter, which hides `slowest_mps` about zero."""
    radar = radars[0]
    fastest_mps = _FASTEST_ROAD_MPS * BeamGeometry.at_centre(radar).cos_depression
    blind_mps = np.arange(slowest_mps + 0.05, fastest_mps, 0.05)
    for each in radars:
        blind_mps = blind_mps[np.abs(wrap(blind_mps, each.blind_speed_mps)) < slowest_mps]
    if not len(blind_mps) or 2 * slowest_mps >= radar.blind_speed_mps:  # the latter has a warning of its own
        return
    band_mps = np.split(blind_mps, np.flatnonzero(np.diff(blind_mps) > 0.1) + 1)[0]
    others = ", and in bands above" if len(band_mps) < len(blind_mps) else ""

    def serves(prf_hz: float) -> bool:
        other = radar.model_copy(update={"prf_hz": prf_hz})
        fits = not set(range_warnings(other)) - set(range_warnings(radar))
        return fits and bool((np.abs(wrap(blind_mps, other.blind_speed_mps)) > slowest_mps).all())

    trials_hz = (float(f"{radar.prf_hz * 1.02 ** (step * side):.2g}") for step in range(1, 70) for side in (1, -1))
    advice = "no one further PRF clears them all, so raise prf_hz or use several"
    if prf_hz := next(filter(serves, trials_hz), None):
        advice = f"give some sweeps a PRF of {prf_hz:g} Hz"
    yield f"road traffic is blind at radial speeds of {band_mps[0]:.3g} to {band_mps[-1]:.3g} m/s{others}; {advice}"
