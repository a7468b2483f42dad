"""Range compression, up to the last transform: baseband samples to a tapered spectrum."""

import numpy as np
import scipy  # its FFTs load on first use, which not every radar comes to
from numpy.typing import NDArray

from stream_proc.arrays import Floats, Samples
from stream_proc.dsp.fast_time.baseband import pulse_spectrum
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.fast_time.unpacking import unpack
from stream_proc.dsp.strip import aligned
from stream_proc.dsp.tapers import phasor, rolled_off_taylor, taylor
from stream_proc.radar.geometry import wrap
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar
from stream_proc.radar.range_grid import RangeGrid

# Frequencies weaker than this share of the pulse's mean power are not lifted in full, which would only add noise.
# A chirp is that weak at its edges alone; a phase code dips all over its band, and each dip left makes sidelobes.
_CHIRP_FLOOR, _REPLICA_FLOOR = 1 / 2, 1 / 30
_CACHE_SAMPLES = 1 << 16  # transformed at a time, so that each step finds the last one's output in the cache


class Compressor:
    """Turns each receiver's baseband samples into the same thing: exp(-j 2 pi f d) for an echo at delay d, tapered.

    The frequencies f are `grid.frequencies_hz`, and d counts from the reference range. The filter has unit noise gain.
    Samples of `dechirp` and `deskewed` receivers lack the carrier phase of the reference range, and so does their
    spectrum.

    Args:
        radar: As stored or as `Radar.baseband`; the samples are always those of the latter.
        sidelobe_db: How far the range sidelobes lie under the peak.

    Attributes:
        filter: The factor for each frequency.
        peak_gain: The power at the peak of a range profile, of a point whose samples have unit power.
        equivalent_width_m: The energy of a point's range profile, over its peak power.
    """

    def __init__(self, radar: Radar, sidelobe_db: float) -> None:
        self._radar = radar = radar.baseband
        self._grid = grid = RangeGrid.of(radar)
        samples, size = radar.samples_per_pulse, grid.padded_samples
        self.filter = taylor(grid.frequencies_hz / grid.bandwidth_hz, sidelobe_db).astype(np.complex64)
        response = self.filter.real.copy()  # of a point, across the band
        if radar.receiver == "fmcw":
            self._taper = rolled_off_taylor(
                _sample_times_s(radar) * radar.chirp_rate_hz_per_s / grid.bandwidth_hz, sidelobe_db
            )
            self._taper /= np.linalg.norm(self._taper)
            response = rolled_off_taylor(grid.frequencies_hz / grid.bandwidth_hz, sidelobe_db)
            self.filter = phasor(grid.frequencies_hz * 2 * radar.reference_range_m / LIGHT_SPEED_MPS)
            peak = self._taper.sum()
        elif radar.dechirps:
            self.filter /= np.linalg.norm(self.filter)
            peak = self.filter.sum()
        else:
            pulse, to_middle = (
                pulse_spectrum(radar, grid),
                phasor(grid.frequencies_hz * samples / (2 * radar.sample_rate_hz)),
            )
            # The inverse of the pulse's spectrum. Its conjugate would leave the Fresnel ripple, and far sidelobes.
            power = np.abs(pulse) ** 2
            floor = power.mean() * (_REPLICA_FLOOR if radar.replica else _CHIRP_FLOOR)
            self.filter *= (to_middle * pulse.conj() / np.maximum(power, floor)).astype(np.complex64)
            self.filter /= np.linalg.norm(self.filter) * np.sqrt(min(samples, size))
            self._transform, peak = RangeFft(size, self.filter), (self.filter * pulse / to_middle).sum()
        if radar.dechirps:
            self._deskew = self._deskew_filter()
            self._work = aligned(max(_CACHE_SAMPLES // (radar.channels * size), 4), radar.channels, size)
        self.peak_gain = float(abs(peak) ** 2)
        self.equivalent_width_m = float(grid.bins * grid.cell_m * (response @ response) / response.sum() ** 2)

    def __call__(self, raw: Samples | NDArray[np.int16], out: Samples) -> None:
        """From [pulse, sample, channel], with a last axis of I and Q for integers, to [pulse, channel, frequency]."""
        if not self._radar.dechirps:
            return self._transform.of_pulses(raw, out)
        for start in range(0, len(raw), len(self._work)):
            piece = raw[start : start + len(self._work)]
            self._from_dechirped(unpack(piece, self._work[: len(piece)]), out[start : start + len(piece)])

    def _from_dechirped(self, work: Samples, out: Samples) -> None:
        """After dechirping, time is frequency: f = rate * t."""
        if self._radar.receiver == "fmcw":
            # A beat is the conjugate of an echo dechirped at zero range. The taper comes first, so that the deskew
            # meets no leakage from the strong echo near zero range.
            np.conjugate(work, out=work)
            work *= self._taper
        if self._deskew is not None:
            spectrum = scipy.fft.fft(work, overwrite_x=True)
            spectrum *= self._deskew
            work = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
        direction = 1 if self._radar.chirp_rate_hz_per_s > 0 else -1
        steps = direction * (np.arange(self._grid.band) - self._grid.band // 2)
        taken = work.take(self._radar.samples_per_pulse // 2 + steps, axis=-1, mode="wrap")
        np.multiply(taken, self.filter, out=out)

    def _deskew_filter(self) -> Samples | None:
        """Removes the residual video phase and the skew, where the receiver has not."""
        radar, rate = self._radar, self._radar.chirp_rate_hz_per_s
        if radar.receiver == "deskewed":
            return None
        beat_hz = np.fft.fftfreq(self._grid.padded_samples, 1 / radar.sample_rate_hz)
        turns = np.zeros_like(beat_hz)
        if radar.receiver == "fmcw":
            # Beats lie to one side of zero. They wrap in the middle of the guard beyond the swath.
            middle_hz = -rate * radar.fmcw_range_m / LIGHT_SPEED_MPS
            beat_hz = middle_hz + wrap(beat_hz - middle_hz, radar.sample_rate_hz)
            turns = beat_hz * (radar.samples_per_pulse % 2) / (2 * radar.sample_rate_hz)  # N/2 may lie between samples
        return phasor(turns - beat_hz**2 / (2 * rate)) / np.float32(len(beat_hz))


def _sample_times_s(radar: Radar) -> Floats:
    return (np.arange(radar.samples_per_pulse) - radar.samples_per_pulse / 2) / radar.sample_rate_hz
