"""The range-Doppler picture for the operator."""

import numpy as np

from stream_proc.arrays import Power
from stream_proc.cpi.geometry import Cpi
from stream_proc.dsp.doppler import fft_plan, power_map
from stream_proc.dsp.tapers import hann, phasor
from stream_proc.messages import RangeDopplerView
from stream_proc.radar.header import Radar

VIEW_PULSES = 128
_ROWS = 128


def range_doppler_power(radar: Radar, cpi: Cpi) -> tuple[Power, float]:
    """The power [bin, cell] of a power-of-two count of pulses, from half the blind speed down, and its noise."""
    window, cells = cpi.window, cpi.window.ring.shape[2]
    taper = hann(np.arange(len(window)) / len(window) - 0.5)
    closing_mps = cpi.closing_mps(cpi.ground_m(cells // 2))
    mixer = phasor(-(closing_mps / radar.blind_speed_mps + 0.5) * np.arange(len(window)))
    power = np.empty((len(window), cells), np.float32)
    mixer *= taper / np.linalg.norm(taper)
    power_map(window.ring, window.rows, window.shifts, mixer, *fft_plan(len(window)), power)
    # The quietest quarter of the bins is the least likely to hold clutter.
    noise = max(float(np.sort(power[:, :: max(cells // 256, 1)].mean(1))[len(window) // 4]), 1e-30)
    return power, noise


def view(radar: Radar, cpi: Cpi, min_speed_mps: float, hits: list[list[float]]) -> tuple[RangeDopplerView, float]:
    """The picture, and the noise power in dB in one cell of one pulse."""
    power, noise = range_doppler_power(radar, cpi)
    cells = power.shape[1]
    pooled = np.maximum.reduceat(power, np.unique(np.arange(_ROWS) * cells // _ROWS), axis=1)
    power_db = 10 * np.log10(np.maximum(pooled[::-1].T / noise, 1e-3), order="C")
    near_m, far_m = cpi.range_m([0, cells]).tolist()
    picture = RangeDopplerView(
        cpi.anchor, cpi.antenna_m.tolist(), cpi.bearing_deg, near_m, far_m, power_db, min_speed_mps, hits
    )
    return picture, 10 * np.log10(noise).item()
