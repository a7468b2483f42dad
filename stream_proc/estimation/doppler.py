"""A chip's strongest echo in Doppler, acceleration and range: first on a grid, then exactly."""

import math

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.dsp.jit import cis, power_of, routine, step
from stream_proc.dsp.peak import vertex
from stream_proc.dsp.sliding import interpolate
from stream_proc.estimation.trials import Trials

_OWN_CELLS = 3  # the first pass may be one out
# Half-widths of the parabolas: in cells, in Doppler bins, and in bins a dwell.
_RANGE_STEP, _TONE_STEP, _CHIRP_STEP = 0.25, 0.35, 1.5
_DROOP = 7.3  # the decimator's gain is exp(-_DROOP c^2) at c cycles a step, within 2% over the band of a chip
_LEAST_GAIN = 0.3


@routine
def strongest(
    samples: Samples, places: Floats, windows: Power, tried: Integers, trials: Trials, penalty: float
) -> tuple[int, int, int, float, float]:
    """The chirp, tone, window and cell of the most power in a chip, and that power.

    Args:
        samples: `[step, cell]`.
        places: `[step]`. The cells around these are searched, and counted from them.
        windows: `[window, step]`.
        tried: Which of those.
        trials: The chirps and tones.
        penalty: What every chirp loses but the middle one, which is none.
    """
    series = np.empty((len(samples), len(tried) * _OWN_CELLS), np.complex64)
    for k in range(len(samples)):
        first = min(max(round(places[k]) - _OWN_CELLS // 2, 0), samples.shape[1] - _OWN_CELLS)
        for i in range(series.shape[1]):
            series[k, i] = windows[tried[i // _OWN_CELLS], k] * samples[k, first + i % _OWN_CELLS]
    sums, tones, row, column, top = trials.coarse @ series, len(trials.tones_hz), 0, 0, -math.inf
    for i in range(len(sums)):
        lost = penalty if trials.chirps_hz_s[i // tones] else 0.0
        for k in range(sums.shape[1]):
            if power_of(sums[i, k]) - lost > top:
                row, column, top = i, k, power_of(sums[i, k]) - lost
    return row // tones, row % tones, tried[column // _OWN_CELLS], float(column % _OWN_CELLS - _OWN_CELLS // 2), top


@routine
def mixer_of(time_s: Floats, doppler_hz: float, chirp_hz_s: float) -> Samples:
    """[step]: takes out a Doppler and a chirp, and the decimator's droop along them, which would tilt a crossing."""
    mixer, step_s = np.empty(len(time_s), np.complex64), (time_s[-1] - time_s[0]) / max(len(time_s) - 1, 1)
    for k, at_s in enumerate(time_s):
        gain = max(math.exp(-_DROOP * ((doppler_hz + chirp_hz_s * at_s) * step_s) ** 2), _LEAST_GAIN)
        mixer[k] = cis(np.float32(-(doppler_hz + chirp_hz_s * at_s / 2) * at_s)) * np.float32(1 / gain)
    return mixer


@step
def _tuned(echo: Samples, time_s: Floats, middle_s: float, doppler_hz: float, chirp_hz_s: float) -> np.float32:
    total = np.complex64(0)
    for k in range(len(echo)):
        at_s = time_s[k] - middle_s
        total += echo[k] * cis(np.float32(-(doppler_hz + chirp_hz_s * at_s / 2) * at_s))
    return power_of(total)


@routine
def focus(
    cells: Samples, window: Power, time_s: Floats, dwell_s: float, place: float, doppler_hz: float, chirp_hz_s: float
) -> tuple[float, float, float, Samples]:
    """Refine an echo's place from the middle of `cells` [step, cell], Doppler and chirp; also give it, mixed down."""
    mixer, profile, middle_s = mixer_of(time_s, doppler_hz, chirp_hz_s), np.zeros(cells.shape[1], np.complex64), 0.0
    for k in range(len(cells)):
        middle_s += window[k] ** 2 * time_s[k]
        for cell in range(len(profile)):
            profile[cell] += window[k] * mixer[k] * cells[k, cell]
    powers, middle = np.empty(3, np.float32), len(profile) // 2
    for _ in range(4):
        for i in range(3):
            powers[i] = power_of(interpolate(profile, middle + place + (i - 1) * _RANGE_STEP))
        place += _RANGE_STEP * vertex(powers[0], powers[1], powers[2])[0]
    series, echo = np.empty_like(mixer), np.empty_like(mixer)
    for k in range(len(cells)):
        series[k] = interpolate(cells[k], middle + place)
        echo[k] = window[k] * mixer[k] * series[k]
    # About the window's own middle, chirp is independent of Doppler.
    more_hz = more_hz_s = 0.0
    for step_hz, step_hz_s in (_TONE_STEP / dwell_s, 0.0), (0.0, _CHIRP_STEP / dwell_s**2):
        for i in range(3):
            powers[i] = _tuned(echo, time_s, middle_s, more_hz + (i - 1) * step_hz, more_hz_s + (i - 1) * step_hz_s)
        shift = vertex(powers[0], powers[1], powers[2])[0]
        more_hz, more_hz_s = more_hz + shift * step_hz, more_hz_s + shift * step_hz_s
    doppler_hz, chirp_hz_s = doppler_hz + more_hz - more_hz_s * middle_s, chirp_hz_s + more_hz_s
    for k, factor in enumerate(mixer_of(time_s, doppler_hz, chirp_hz_s)):
        series[k] *= factor
    return place, doppler_hz, chirp_hz_s, series
