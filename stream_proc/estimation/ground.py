"""What fixed ground puts into a chip.

Ground with the chip's Doppler lies at one bearing. As the beam moves, its echo rises and falls with the antenna's
pattern, alike in every range cell. So the other cells measure that pattern, and a cell's own power one lobe earlier or
later measures how bright its ground is.
"""

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.jit import cis, kernel, power_of, routine
from stream_proc.dsp.sliding import interpolate, usual_power

# Beamwidths from a crossing. An aperture's sidelobes follow each other every 0.8 (tapered) to 1.1 (uniform).
PROBES = np.array([-1.4, -1.15, -0.9, 0.9, 1.15, 1.4])
SIDELOBE_WIDTH = 0.55  # of the main lobe's: a sidelobe spans one null spacing, and the main lobe two or more
_CHANCE_ECHO = 6.0  # over the noise, which passes it in one of the probes about once in 70
_CHANCE_RISE = 2.0  # the ratio of two levels that noise alone may give
_CHANCE_RATIO = 1.5  # the same, of two levels that are each the mean of a lobe
_OWN_SHARE = 0.02  # of a step's brightest cell: by so much a lorry's scatterers and their sidelobes lift its level
_SMOOTHING_STEPS = 2


@kernel("void(c8[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def weigh_steps(samples: Samples, received: Power, level: Power, trust: Power) -> None:
    """Fill in the usual power of the cells of [chip, step, cell], and how far each step is to be trusted, up to 1.

    Clutter at a mover's Doppler may enter the beam just before or after the mover does. The fit therefore weights each
    step by the inverse of its noise-plus-clutter power.
    """
    chips, steps, cells = samples.shape
    roots, tops = np.empty(steps, np.float32), np.empty(steps, np.float32)
    for n in range(chips):
        for i in range(steps):
            total = top = np.float32(0)
            for k in range(cells):
                root = np.sqrt(np.sqrt(power_of(samples[n, i, k])))
                total, top = total + root, max(top, root)
            roots[i], tops[i] = total / cells, top
        least = np.inf
        for i in range(steps):
            first, stop = max(i - _SMOOTHING_STEPS, 0), min(i + _SMOOTHING_STEPS + 1, steps)
            total, top, heard = np.float32(0), np.float32(0), np.float32(1)
            for k in range(first, stop):
                total, top, heard = total + roots[k], max(top, tops[k]), min(heard, received[n, k])
            level[n, i] = usual_power(total / (stop - first)) + 1e-30
            trust[n, i] = level[n, i] - _OWN_SHARE * top**4
            least = min(least, level[n, i]) if heard > 0.9 else least
        for i in range(steps):
            trust[n, i] = _CHANCE_RISE * least / trust[n, i] if trust[n, i] > _CHANCE_RISE * least else 1


@routine
def sidelobe_power(
    samples: Samples, track: Floats, time_s: Floats, doppler_hz: float, window: Power, probes: Power, level: Power,
    noise: float,
) -> float:  # fmt: skip
    """The power that an antenna sidelobe lets into a candidate's cell, from whatever lies there at other bearings.

    Args:
        samples: `[step, cell]`.
        track: `[step]`, its cell.
        time_s: `[step]`.
        doppler_hz: Fixed ground keeps it throughout the chip.
        window: `[step]`, the candidate's.
        probes: `[probe, step]`, windows on the lobes beside it.
        level: `[step]`, from `weigh_steps`.
        noise: The power of noise in the window.
    """
    series, most, here = np.empty(len(time_s), np.complex64), 0.0, 0.0
    for k in range(len(series)):
        series[k] = interpolate(samples[k], track[k]) * cis(np.float32(-doppler_hz * time_s[k]))
        here += window[k] ** 2 * level[k]
    for i in range(len(probes)):
        echo, there = np.complex64(0), np.float32(1e-30)
        for k in range(len(series)):
            echo, there = echo + probes[i, k] * series[k], there + probes[i, k] ** 2 * level[k]
        most = max(most, power_of(echo) * min(_CHANCE_RATIO * here / there, 1) - _CHANCE_ECHO * noise)
    return most
