"""What a target's size and the antenna's pointing add to the errors that noise makes."""

import math
from dataclasses import replace

from stream_proc.estimation.extent import LEAST_SCATTERER
from stream_proc.messages import Crossing

LEAST_SIGMA = 0.002  # beamwidths, or cells: no real pattern or echo is so regular that errors fall for ever

_SHADOWED = 0.6  # of the extent: measured on the simulator's lorry, whose echo spans little over half of it
_VEHICLE_WIDTH_M = 2.0
# The ends of a body with n scatterers placed at random lie 1/n of its length beyond them, so its middle is in
# doubt by 1 / (n sqrt 2). About seven show.
_MIDDLE_SHARE = 0.1
# Scatterers in one resolution cell interfere, and move their common peak by this share of the cell.
_RANGE_GLINT = 0.15
# Of a resolution. No mover is a point, though one scatterer may outshine the rest; and 3 degrees of
# phase ripple across the band move a peak about this far.
_LEAST_SIZE = 0.035


def size_sigma_m(extent_m: float, resolution_m: float, longest_m: float, snr: float) -> float:
    """How far a vehicle's middle may lie from the middle of its echo.

    The fainter a vehicle, the more of it may lie under the noise: up to half of the longest, on one side.
    """
    if not extent_m:
        return _LEAST_SIZE * resolution_m
    hidden_m = max(longest_m - extent_m, 0) / 2 * math.sqrt(min(LEAST_SCATTERER / snr, 1))
    return math.hypot(_MIDDLE_SHARE * extent_m, _RANGE_GLINT * resolution_m, hidden_m)


def unseen_sigma_m(extent_m: float, least_length_m: float) -> float:
    """A flat tail or a corner may outshine the rest of a vehicle, and its near side shadows its far end.

    So the echo may lie anywhere on a car's length, and a long vehicle may go on for some way beyond its echo.
    """
    return math.hypot(least_length_m, _SHADOWED * extent_m) / math.sqrt(12)


def doppler_spread_hz(extent_m: float, resolution_m: float, hz_per_m: float) -> float:
    """The RMS Doppler spread within one range cell of a vehicle that lies at 45 degrees to the beam."""
    if not extent_m:
        return 0.0
    return hz_per_m * math.hypot(min(extent_m, resolution_m), _VEHICLE_WIDTH_M) / math.sqrt(12)


def glint_beamwidths(spread_bins: float, lobe_width: float, scatterers: float) -> float:
    """The bearing error from scatterers that beat within a cell, and so tilt the crossing.

    A tilt of g a beamwidth moves the peak of a Gaussian lobe of RMS width w by 2 g w^2, and the mean square tilt is
    half that of the Doppler spread, in radians a dwell. Separate peaks beat independently.
    """
    return 2 * lobe_width**2 * 2 * math.pi * spread_bins / math.sqrt(2 * scatterers)


def skew_beamwidths(skew: float, lobe_width: float) -> float:
    """The bearing error of an echo that has this share of its energy in a third-order ripple of its amplitude.

    A first-order ripple cannot be seen, since it only moves the peak: by 2 w sqrt(share). It is taken to be as strong
    as the third-order one.
    """
    return 2 * lobe_width * math.sqrt(skew)


def with_pointing(crossing: Crossing) -> Crossing:
    """The doubt of the antenna's pointing, added to the bearing and to the speed that was reckoned from it."""
    if not (sigma_deg := crossing.pointing.sigma_deg):
        return crossing
    (east_mps, north_mps, _), bearing = crossing.antenna_velocity_mps, math.radians(crossing.bearing_deg)
    level = math.sqrt(max(1 - (crossing.antenna_m[2] / crossing.range_m) ** 2, 0))
    across_mps = level * (east_mps * math.cos(bearing) - north_mps * math.sin(bearing))
    return replace(
        crossing,
        bearing_sigma_deg=math.hypot(crossing.bearing_sigma_deg, sigma_deg),
        speed_sigma_mps=math.hypot(crossing.speed_sigma_mps, across_mps * math.radians(sigma_deg)),
    )
