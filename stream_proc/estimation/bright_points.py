"""What a building in the main lobe leaves behind that passes for a mover."""

import math

import numpy as np

from stream_proc.dsp.peak import fit_peak
from stream_proc.dsp.sliding import follow, noise_power, power
from stream_proc.estimation.echo import Echo
from stream_proc.estimation.trials import OFFSETS, SLIDES

# Channels matched to 3 degrees leave this much of the ground, so a weaker remainder is no mover.
_DEEPEST_CANCELLATION = 10 ** (-25 / 10)
# Turbulence moves a building's Doppler in and out of the notch. A mover seldom shares both its cell and its Doppler.
_DEEPEST_FOR_A_POINT = 10 ** (-18 / 10)
_POINT = 20.0  # over the cells beside it, which speckle passes once in a million
_STRONGEST_SIDEBAND = 10 ** (-22 / 10)  # of its source: a phase swing of 9 degrees. Stronger ones show their twins
_TIME_SIGMAS, _RANGE_SIGMAS = 4.0, 3.0
_UNEVEN_BEAMWIDTHS = 0.05  # shaking is seldom steady through a crossing, and so moves a sideband's peak
_LEAST_CELLS = 0.02


def is_residue(echo: Echo) -> bool:
    """Whether the echo is what several channels failed to cancel."""
    if echo.chip.uncancelled is None:
        return False
    filters, before = echo.slides * echo.mixer, echo.chip.uncancelled[echo.beam.steps]
    own = power(filters @ before[:, echo.own_cells]).max(axis=1)
    if (left := echo.strongest.height / own.max()) > _DEEPEST_FOR_A_POINT:
        return False
    return bool(left < _DEEPEST_CANCELLATION or own.max() > _POINT * noise_power(power(filters[own.argmax()] @ before)))


def is_sideband(echo: Echo) -> bool:
    """Whether the echo crosses the beam at just the time and the range of a far brighter one."""
    if echo.chip.brighter is None:
        return False
    track = follow(echo.chip.brighter[echo.beam.steps], echo.places[None] + echo.ranging.position, OFFSETS)[0]
    source = power(echo.slides @ track)
    slide, offset = np.unravel_index(source.argmax(), source.shape)
    if echo.strongest.height > _STRONGEST_SIDEBAND * source[slide, offset]:
        return False
    ranging, timing = fit_peak(OFFSETS, source[slide]), fit_peak(SLIDES, source[:, offset])
    if not ranging or abs(ranging.position) > _RANGE_SIGMAS * echo.ranging.sigma(echo.snr) + _LEAST_CELLS:
        return False
    if not echo.search.dwell.swept:
        return True
    doubt = _TIME_SIGMAS * math.hypot(echo.strongest.sigma(echo.snr), _UNEVEN_BEAMWIDTHS)
    return timing is not None and abs(timing.position - echo.strongest.position) < doubt
