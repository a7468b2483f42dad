"""What a target's size and the antenna's pointing add to the errors that noise makes, for every method."""

import math

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.estimation.extent import LEAST_SCATTERER
from stream_proc.messages import Crossing

LEAST_SIGMA = 0.002  # beamwidths: no real pattern is so regular that errors fall for ever

# Of its extent, by which a vehicle's middle may lie from its echo's. Its near side shadows its far end: the echo of the
# simulator's lorry spans little over half of it.
_MIDDLE_SHARE = 0.2
_LEAST_SIZE = 0.035  # of a resolution: 3 degrees of phase ripple across the band move a peak about this far
_HIDDEN_TILT = 0.22  # lobe widths: scatterers that move a crossing further show as two, and not as a point
_TURNING_RAD_S = 0.005  # of a vehicle, RMS: a bend of 4 km at 20 m/s, or the small corrections that keep it in its lane


def doppler_spread_hz(length_m: Floats, resolution_m: float, turning_rad_s: Floats, wavelength_m: float) -> Floats:
    """The RMS Doppler spread within one range cell of a vehicle, as its line of sight and the vehicle itself turn."""
    across_m = np.minimum(length_m, resolution_m)  # at 45 degrees to the beam
    return 2 * (turning_rad_s**2 + _TURNING_RAD_S**2) ** 0.5 * across_m / 12**0.5 / wavelength_m


def glint_beamwidths(spread_bins: Floats, lobe_width: float, scatterers: Floats, extent_m: Floats) -> Floats:
    """The bearing error from scatterers that beat within a cell, and so tilt the crossing.

    A tilt of g a beamwidth moves the peak of a Gaussian lobe of RMS width w by 2 g w^2, and the mean square tilt is
    half that of the Doppler spread, in radians a dwell. Faster beats average out. Separate peaks beat independently.
    """
    tilt = 2 * math.pi * spread_bins * lobe_width
    glint = lobe_width * tilt / (1 + (2 * tilt) ** 2) ** 0.5 * (2 / scatterers) ** 0.5
    return np.where(extent_m > 0, glint, np.minimum(glint, _HIDDEN_TILT * lobe_width))


def widened(crossing: Crossing, least_m: float, longest_m: float, resolution_m: float) -> tuple[float, float, float]:
    """The error bars of range, bearing and speed, with the doubts of the mover's size and of the pointing.

    A corner may outshine the rest of a vehicle, so the echo may lie anywhere on the shortest. And the fainter a long
    one is, the more of it may lie under the noise: up to half of the longest, on one side.
    """
    extent_m, sigma_deg = crossing.extent_m, crossing.pointing.sigma_deg
    hidden = min(LEAST_SCATTERER / 10 ** (crossing.snr_db / 10), 1) ** 0.5 if 0 < extent_m < longest_m else 0.0
    sizes_m = (
        least_m / 12**0.5,
        _MIDDLE_SHARE * extent_m,
        hidden * (longest_m - extent_m) / 2,
        _LEAST_SIZE * resolution_m,
    )
    across_mps = 0.0
    if sigma_deg:
        (east_mps, north_mps, _), bearing = crossing.antenna_velocity_mps, math.radians(crossing.bearing_deg)
        level = max(1 - (crossing.antenna_m[2] / crossing.range_m) ** 2, 0) ** 0.5
        across_mps = level * (east_mps * math.cos(bearing) - north_mps * math.sin(bearing))
    return (
        math.hypot(crossing.range_sigma_m, *sizes_m),
        (crossing.bearing_sigma_deg**2 + sigma_deg**2) ** 0.5,
        (crossing.speed_sigma_mps**2 + (across_mps * sigma_deg * math.pi / 180) ** 2) ** 0.5,
    )
