"""The last range transform, with the phase ramp that corrects range walk (Li, eqs. 14 and 15)."""

import numpy as np

from stream_proc.arrays import Floats, Samples
from stream_proc.dsp.jit import cis, kernel
from stream_proc.dsp.range_fft import range_fft
from stream_proc.radar.range_grid import RangeGrid

_CACHE_SAMPLES = 1 << 15


@kernel("void(c8[:, :, ::1], f8[::1], c8[:, :, ::1])", allocates=False)
def _ramp(spectra: Samples, turns_per_bin: Floats, out: Samples) -> None:
    """Apply each pulse's ramp, and lay the band out in FFT order with zeros between its ends."""
    half, bins = spectra.shape[2] // 2, out.shape[2]
    for pulse in range(len(spectra)):
        slope = np.float32(turns_per_bin[pulse])
        for channel in range(spectra.shape[1]):
            below, above = spectra[pulse, channel, :half], spectra[pulse, channel, half:]
            negative, positive = out[pulse, channel, bins - half :], out[pulse, channel, :half]
            for j in range(half):
                positive[j] = above[j] * cis(slope * np.float32(np.int32(j)))
            for j in range(half):
                negative[j] = below[j] * cis(slope * np.float32(np.int32(j - half)))
            out[pulse, channel, half : bins - half] = 0


class ProfileMaker:
    """Turns spectra into range profiles, each moved by its own fraction of a cell."""

    def __init__(self, grid: RangeGrid, channels: int) -> None:
        self._grid = grid
        self._work = np.empty((max(_CACHE_SAMPLES // (channels * grid.bins), 4), channels, grid.bins), np.complex64)

    def __call__(self, spectra: Samples, shift_cells: Floats, out: Samples) -> None:
        """Cell k of `out` lies `k - cells / 2 + shift_cells` cells beyond the reference range."""
        half = self._grid.cells // 2
        for start in range(0, len(spectra), len(self._work)):
            rows = slice(start, start + len(self._work))
            work = self._work[: len(spectra[rows])]
            _ramp(spectra[rows], shift_cells[rows] / self._grid.bins, work)
            profiles = range_fft(work, inverse=True)
            out[rows, :, :half], out[rows, :, half:] = profiles[..., -half:], profiles[..., :half]
