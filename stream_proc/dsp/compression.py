"""Range compression, up to the last transform: raw samples to a tapered spectrum."""

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Samples
from stream_proc.dsp.range_fft import range_fft
from stream_proc.dsp.tapers import phasor, taylor
from stream_proc.radar.parameters import Radar
from stream_proc.radar.range_grid import RangeGrid

_CACHE_SAMPLES = 1 << 15  # transformed at a time, so that each step finds the last one's output in the cache


class Compressor:
    """Turns each receiver's samples into the same thing: exp(-j 2 pi f d) for an echo at delay d, tapered.

    The frequencies f are `grid.frequencies_hz`. The filter has unit noise gain. Samples of a dechirping
    receiver lack the carrier phase of the reference range, and so does their spectrum.
    """

    def __init__(self, radar: Radar, sidelobe_db: float) -> None:
        self._radar, self._grid = radar, RangeGrid.of(radar)
        grid, samples = self._grid, radar.samples_per_pulse
        rows = max(_CACHE_SAMPLES // (radar.channels * grid.padded_samples), 4)
        self._work = np.empty((rows, radar.channels, grid.padded_samples), np.complex64)
        self._filter = taylor(grid.frequencies_hz / grid.bandwidth_hz, sidelobe_db).astype(np.complex64)
        if radar.receiver == "matched":
            self._filter *= self._equaliser()
            self._filter /= np.linalg.norm(self._filter) * np.sqrt(min(samples, grid.padded_samples))
        else:
            self._filter /= np.linalg.norm(self._filter)
            self._deskew = self._deskew_filter()

    def __call__(self, raw: Samples | NDArray[np.int16], out: Samples) -> None:
        """From [pulse, sample, channel], with a last axis of I and Q for integers, to [pulse, channel, frequency]."""
        for start in range(0, len(raw), len(self._work)):
            rows = slice(start, start + len(self._work))
            work = self._unpack(raw[rows])
            if self._radar.receiver == "matched":
                self._match(work, out[rows])
            else:
                self._unskew(work, out[rows])

    def _unpack(self, raw: Samples | NDArray[np.int16]) -> Samples:
        work, samples = self._work[: len(raw)], raw.shape[1]
        if raw.dtype == np.int16:
            # I and Q are moved as one word: NumPy copies an innermost axis of two very slowly.
            words = np.ascontiguousarray(np.ascontiguousarray(raw).view(np.int32)[..., 0].swapaxes(1, 2))
            work.view(np.float32)[:, :, : 2 * samples] = words.view(np.int16)
        else:
            work[:, :, :samples] = raw.swapaxes(1, 2)
        work[:, :, samples:] = 0
        return work

    def _match(self, work: Samples, out: Samples) -> None:
        spectrum, half = range_fft(work), self._grid.band // 2
        np.multiply(spectrum[..., -half:], self._filter[:half], out=out[..., :half])
        np.multiply(spectrum[..., :half], self._filter[half:], out=out[..., half:])

    def _unskew(self, work: Samples, out: Samples) -> None:
        """After dechirping, time is frequency: f = rate * t."""
        if self._deskew is not None:
            spectrum = range_fft(work)
            spectrum *= self._deskew
            work = range_fft(spectrum, inverse=True)
        direction = 1 if self._radar.chirp_rate_hz_per_s > 0 else -1
        steps = direction * (np.arange(self._grid.band) - self._grid.band // 2)
        taken = work.take(self._radar.samples_per_pulse // 2 + steps, axis=-1, mode="wrap")
        np.multiply(taken, self._filter, out=out)

    def _equaliser(self) -> Samples:
        """The inverse of the chirp's spectrum. Its conjugate would leave the Fresnel ripple, and far sidelobes."""
        radar, grid = self._radar, self._grid
        reach = int(radar.pulse_width_s * radar.sample_rate_hz / 2)
        taps = np.arange(-reach, reach + 1)
        chirp = np.zeros(grid.padded_samples, complex)
        np.add.at(chirp, taps % len(chirp), phasor(radar.chirp_rate_hz_per_s / 2 * (taps / radar.sample_rate_hz) ** 2))
        spectrum = np.fft.fft(chirp)[np.arange(grid.band) - grid.band // 2]
        power = np.abs(spectrum) ** 2
        to_middle = phasor(grid.frequencies_hz * radar.samples_per_pulse / (2 * radar.sample_rate_hz))
        return (to_middle * spectrum.conj() / np.maximum(power, power.mean() / 2)).astype(np.complex64)

    def _deskew_filter(self) -> Samples | None:
        """Removes the residual video phase and the skew, where the receiver has not."""
        radar = self._radar
        if radar.receiver == "deskewed":
            return None
        beat_hz = np.fft.fftfreq(self._grid.padded_samples, 1 / radar.sample_rate_hz)
        return phasor(-(beat_hz**2) / (2 * radar.chirp_rate_hz_per_s)) / np.float32(len(beat_hz))
