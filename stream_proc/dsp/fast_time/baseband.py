"""From samples as they were stored to complex baseband, which is all that the later steps know."""

import numpy as np
import scipy  # its FFTs load on first use, which not every radar comes to
from numpy.typing import NDArray

from stream_proc.arrays import Samples
from stream_proc.dsp.tapers import phasor
from stream_proc.radar.header import Radar
from stream_proc.radar.range_grid import RangeGrid

FULL_SCALE = np.iinfo(np.int16).max


def as_complex(samples: NDArray) -> Samples:
    """complex64 `[pulse, sample, channel]` from any form that `Pulses` holds; no copy if it is that already."""
    if samples.ndim == 4:
        return samples.astype(np.float32, order="C").view(np.complex64)[..., 0]
    return samples.astype(np.complex64, copy=False)


def count_clipped(samples: NDArray) -> int:
    """How many samples, in any form that `Pulses` holds, are at the full scale of int16. Floats have none."""
    if samples.dtype != np.int16 or (samples.max(initial=0) < FULL_SCALE and samples.min(initial=0) > -FULL_SCALE):
        return 0
    clipped = (samples >= FULL_SCALE) | (samples <= -FULL_SCALE)
    return int(clipped.reshape(*samples.shape[:3], -1).any(axis=-1).sum())


class Baseband:
    """Undoes `real_samples`, `intermediate_hz` and `conjugate`, pulse by pulse. An echo keeps its power a sample.

    Attributes:
        radar: The radar that would have given the result directly, `Radar.baseband`.
    """

    def __init__(self, stored: Radar) -> None:
        self._stored, self.radar = stored, stored.baseband
        count = self.radar.samples_per_pulse
        time_s = (np.arange(count) - count / 2) / self.radar.sample_rate_hz
        turns, gain = -stored.intermediate_hz * time_s, 1.0
        if stored.real_samples:
            # The bins of one side of the spectrum are a complex signal, lowered by the frequency of the first.
            first = round(stored.band_hz[0] / stored.sample_rate_hz * stored.samples_per_pulse)
            self._bins = (first + np.arange(count)) % stored.samples_per_pulse
            turns, gain = turns + first * np.arange(count) / count, np.sqrt(2) / stored.samples_per_pulse
        self._mixer = (np.float32(gain) * phasor(turns))[:, None]

    def __call__(self, samples: NDArray) -> NDArray:
        """From any form that `Pulses` holds to complex64 `[pulse, sample, channel]` of `radar`.

        With nothing to undo the very same array comes back, which may be int16 `[pulse, sample, channel, 2]`.
        """
        stored = self._stored
        if stored.real_samples or stored.intermediate_hz:
            with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity are found and blanked later
                if stored.real_samples:
                    side = scipy.fft.fft(samples.astype(np.float32, copy=False), axis=1).take(self._bins, axis=1)
                    samples = scipy.fft.ifft(side, axis=1, norm="forward", overwrite_x=True)
                samples = as_complex(samples) * self._mixer
        return as_complex(samples).conj() if stored.conjugate else samples


def pulse_spectrum(radar: Radar, grid: RangeGrid) -> NDArray[np.complex128]:
    """The DFT, over the band, of an echo of unit power that is centred on the first sample."""
    rate_hz, frequencies_hz = radar.sample_rate_hz, grid.frequencies_hz
    if radar.receiver == "compressed":
        return np.full(grid.band, rate_hz / grid.bandwidth_hz, complex)
    if replica := radar.replica:
        values, own_hz = replica.values.astype(complex), replica.sample_rate_hz
        values *= np.sqrt(radar.pulse_width_s * own_hz) / np.linalg.norm(values)
        edges_hz = [frequencies_hz[0], frequencies_hz[-1] + grid.step_hz]
        spectrum = scipy.signal.zoom_fft(values, edges_hz, grid.band, fs=own_hz)
        return spectrum * phasor(frequencies_hz * replica.duration_s / 2) * rate_hz / own_hz
    if not radar.chirp_rate_hz_per_s:
        return radar.pulse_width_s * rate_hz * np.sinc(frequencies_hz * radar.pulse_width_s).astype(complex)
    half = int(radar.pulse_width_s * rate_hz / 2)
    taps = np.arange(-half, half + 1)
    chirp = np.zeros(grid.padded_samples, complex)
    np.add.at(chirp, taps % len(chirp), phasor(radar.chirp_rate_hz_per_s / 2 * (taps / rate_hz) ** 2))
    return np.fft.fft(chirp)[np.arange(grid.band) - grid.band // 2]
