"""Doerry's range-velocity map (eqs. 27 to 34), by the keystone transform.

His sum follows each velocity's range walk through the profiles. In range frequency f that walk is a tone
scaled by (carrier + f) / carrier, so one chirp-z transform for each f gives all velocities at once. The
FFTs along range are his interpolator, and an exact one.
"""

import numpy as np
import scipy  # its FFTs load on first use, which not every radar comes to

from stream_proc.arrays import Floats, Samples
from stream_proc.dsp.tapers import phasor


class Keystone:
    """Maps `pulses` profiles of `cells` cells to the evenly spaced `speeds_mps`, which may span several folds."""

    def __init__(
        self, pulses: int, cells: int, speeds_mps: Floats, cell_m: float, wavelength_m: float, prf_hz: float
    ) -> None:
        self._cells, self._speeds = cells, len(speeds_mps)
        walk_cells = np.abs(speeds_mps).max() * pulses / prf_hz / cell_m / 2
        self._bins = scipy.fft.next_fast_len(cells + int(walk_cells) + 8)
        size = scipy.fft.next_fast_len(pulses + len(speeds_mps) - 1)
        turns_per_m = (2 / wavelength_m + scipy.fft.fftfreq(self._bins, cell_m))[:, None]
        rate = turns_per_m * (speeds_mps[1] - speeds_mps[0]) / prf_hz
        n, m = np.arange(pulses) - pulses // 2, np.arange(len(speeds_mps))
        # Bluestein: n m = (n^2 + m^2 - (m - n)^2) / 2 turns the sum into a convolution.
        self._before = phasor(turns_per_m * speeds_mps[0] * n / prf_hz + rate * n**2 / 2)
        lag = (np.arange(size) + pulses - 1) % size - pulses + 1 + pulses // 2
        self._chirp = scipy.fft.fft(phasor(-rate * lag**2 / 2))
        self._after = phasor(rate * m**2 / 2)

    def __call__(self, profiles: Samples) -> Samples:
        """From [pulse, cell], already tapered, to [speed, cell] at the middle pulse."""
        spectra = scipy.fft.fft(scipy.fft.fft(profiles, self._bins).T * self._before, self._chirp.shape[1])
        spectra *= self._chirp
        speeds = scipy.fft.ifft(spectra, overwrite_x=True)[:, : self._speeds] * self._after
        return scipy.fft.ifft(speeds.T)[:, : self._cells]
