"""The range cells that compression makes of a radar's samples."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.memory import require_memory
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar

_OVERSAMPLING = 1.2  # cells for each resolution: enough to interpolate, few enough to be cheap
_LEAST_OVERLAP = 0.75  # of a dechirped echo with the sampling window
_GATE_MARGIN = 16  # resolution cells of padding, so that the sidelobes of the first gate do not wrap to the last
_HELD_PULSES = 384  # at least: 256 in the buffer of `mti`, and the rest in `compress`


@lru_cache(maxsize=64)
def fast_length(least: float) -> int:
    """The smallest even FFT length from `least` up with no prime factor above 5."""
    size = 2 * math.ceil(least / 2 - 1e-6)
    while 30**20 % size:
        size += 2
    return size


@dataclass(frozen=True)
class RangeGrid:
    """A pulse becomes `bins` frequencies `step_hz` apart, then `cells` ranges centred on the reference range."""

    padded_samples: int
    bandwidth_hz: float  # the part of the sweep that the samples hold
    step_hz: float
    bins: int
    cells: int

    @classmethod
    def of(cls, radar: Radar) -> "RangeGrid":
        """The grid of a radar, whatever the form in which it stores its samples."""
        radar = radar.baseband
        rate_hz, window_s = radar.sample_rate_hz, radar.samples_per_pulse / radar.sample_rate_hz
        sweep_hz_per_s = abs(radar.chirp_rate_hz_per_s)
        if radar.receiver == "matched":
            # Keep the ranges whose echoes are whole, or the middle half of a window too short for that.
            depth_s = max(window_s - radar.pulse_width_s, window_s / 2)
            padded = fast_length((depth_s + radar.pulse_width_s) * rate_hz)
            bandwidth_hz, step_hz = radar.bandwidth_hz, rate_hz / padded
        elif radar.receiver == "compressed":
            bandwidth_hz = min(radar.bandwidth_hz, rate_hz)
            depth_s = max(window_s - 2 / bandwidth_hz, window_s / 2)
            padded = fast_length((window_s + _GATE_MARGIN / bandwidth_hz) * rate_hz)
            step_hz = rate_hz / padded
        else:
            held_s = min(window_s, radar.pulse_width_s)
            depth_s, padded = rate_hz / sweep_hz_per_s, radar.samples_per_pulse
            if radar.receiver == "dechirp":
                depth_s = min(depth_s, window_s + radar.pulse_width_s - 2 * _LEAST_OVERLAP * held_s)
                # Room for the deskew to move an echo without wrapping it into the part that is kept.
                padded = fast_length(max(window_s, (window_s + held_s + depth_s) / 2) * rate_hz)
            bandwidth_hz, step_hz = sweep_hz_per_s * held_s, sweep_hz_per_s / rate_hz
        bins = fast_length(_OVERSAMPLING * bandwidth_hz / step_hz)
        if radar.receiver == "fmcw":  # a cell short at each end, so that no range is zero or less
            depth_s = 4 * (radar.fmcw_range_m - radar.reference_range_m) / LIGHT_SPEED_MPS - 1.5 / (step_hz * bins)
        cells = min(2 * max(int(depth_s * step_hz * bins / 2 + 1e-6), 1), bins)
        return cls(padded, bandwidth_hz, step_hz, bins, cells)

    def check_memory(self, channels: int) -> None:
        """Raise `InputError` if pulses of this size cannot be processed here."""
        size = max(self.padded_samples, self.bins)
        require_memory(
            8 * _HELD_PULSES * size * channels,
            f"processing pulses of {size} samples, once padded, on {channels} channel(s)",
            "check samples_per_pulse and pulse_width_s, or keep fewer samples or channels",
        )

    @property
    def band(self) -> int:
        """How many of the bins hold signal; always even."""
        return 2 * max(int(self.bandwidth_hz / self.step_hz / 2 + 1e-6), 1)

    @property
    def frequencies_hz(self) -> Floats:
        """Of the band, from the carrier."""
        return np.arange(-self.band // 2, self.band // 2, dtype=np.float64) * self.step_hz

    @property
    def cell_m(self) -> float:
        """The spacing of the range cells."""
        return LIGHT_SPEED_MPS / (2 * self.bins * self.step_hz)

    @property
    def depth_m(self) -> float:
        """Of the swath, in slant range."""
        return self.cells * self.cell_m
