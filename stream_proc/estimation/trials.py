"""The Dopplers, accelerations and bearings that the fit of a chip tries. They are the same for every chip."""

import math
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Samples
from stream_proc.dsp.tapers import passband, phasor
from stream_proc.radar.dwell import FASTEST_ACROSS_MPS, HARDEST_TURN_MPS2, Dwell
from stream_proc.radar.header import Radar

SLIDES_A_BEAMWIDTH = 10
SLIDES = np.arange(-13, 14) / SLIDES_A_BEAMWIDTH  # bearings, in beamwidths clockwise of the coarse one
FIRST_SLIDES = np.array([10, 13, 16])  # the coarse search tries only these

_BODY_BINS = 3  # to either side, in which a vehicle's other scatterers are sought
_MAIN_LOBE_BINS = 1.5  # to either side, beyond which a steady echo is 40 dB down
_MOST_CHIRPS = 12  # to either side, which bounds the cost of a chip


class Trials(NamedTuple):
    """Tones are half a Doppler bin apart, and chirps differ by 45 degrees of phase at the ends of a dwell."""

    time_s: Floats  # [step], from the coarse crossing
    tones_hz: Floats
    chirps_hz_s: Floats
    body_hz: Floats
    # Mixers, [trial, step].
    coarse: Samples  # every tone of each chirp
    body: Samples
    noise: Samples  # tones across the chip's band, allowing for the decimator's droop
    beside: Samples  # the tones within that band that a vehicle leaves free

    @classmethod
    def of(cls, radar: Radar, dwell: Dwell, longest_m: float, step_pulses: int, middle: int, steps: int) -> "Trials":
        dwell_s, step_s = radar.clock.seconds(dwell.pulses), radar.clock.seconds(step_pulses)
        bins = math.ceil(2 * dwell.pulses / dwell.subaperture)  # two of a sub-aperture; one is searched
        time_s, tones_hz = np.arange(-middle, steps - middle) * step_s, np.arange(-bins, bins + 1) / (2 * dwell_s)
        # Turning or braking bends a mover's range history, and so does its speed across the beam.
        bend_mps2 = (2 * radar.speed_mps + FASTEST_ACROSS_MPS) * FASTEST_ACROSS_MPS / radar.reference_range_m
        chirps = min(round((bend_mps2 + HARDEST_TURN_MPS2) / radar.wavelength_m * dwell_s**2), _MOST_CHIRPS)
        chirps_hz_s = np.arange(-chirps, chirps + 1) * 2 / dwell_s**2
        body_hz, band_hz = np.arange(-2 * _BODY_BINS, 2 * _BODY_BINS + 1) / (2 * dwell_s), 2 * tones_hz
        tones, body, band = (phasor(-each[:, None] * time_s) for each in (tones_hz, body_hz, band_hz))
        coarse = (phasor(-chirps_hz_s[:, None, None] * time_s**2 / 2) * tones).reshape(-1, steps)
        noise = band / passband(band_hz * step_s).astype(np.float32)[:, None]
        # As the line of sight turns, a vehicle's ends differ in Doppler from its middle.
        own_hz = _MAIN_LOBE_BINS / dwell_s + longest_m * radar.speed_mps / (
            radar.reference_range_m * radar.wavelength_m
        )
        beside = band[np.abs(band_hz) >= min(own_hz, band_hz[-2])]
        return cls(time_s.astype(float), tones_hz, chirps_hz_s, body_hz, coarse, body, noise, beside)
