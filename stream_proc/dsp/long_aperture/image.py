"""One image of a search: a beam's spectrum, focused on a hyperbola and transformed to time and range."""

import numpy as np
from scipy import fft

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.jit import kernel
from stream_proc.dsp.long_aperture.focus import focus_lines
from stream_proc.dsp.long_aperture.hyperbola import Hyperbola
from stream_proc.dsp.simd import SIMD_WIDTH, larger, load, powers_of, store
from stream_proc.dsp.strip import aligned, fft_tables, gather, new_strip, power_of_two, transform

_MOST_PEAKS = 64  # of one image; a bright mover out of focus has thousands
_LINES_AT_ONCE = 8  # so that they are transformed while still in the cache
_STRIP_TIMES = 64
_COARSE_MARGIN = 0.88  # under what an untapered point keeps midway between two coarse ranges
_EMPTY = 1e-5  # of the beam's mean power


@kernel("void(c8[:, :, ::1], i8[::1], i8[::1], c8[::1], i8[::1], c8[::1], c8[:, ::1], f4[::1])", allocates=False)
def _highest(
    lines: Samples, rows: Integers, shifts: Integers, ones: Samples, order: Integers, twiddles: Samples,
    strip: Samples, out: Power,
) -> None:  # fmt: skip
    """The most power at any range, for each time of [frequency, 1, time]."""
    out[:] = 0
    for first in range(0, len(out), _STRIP_TIMES):
        gather(lines, rows, shifts, 0, first, _STRIP_TIMES, ones, order, strip)
        for row in order[len(rows) :]:
            strip[row] = 0
        transform(strip, _STRIP_TIMES, twiddles)
        for row in range(len(strip)):
            for k in range(0, _STRIP_TIMES, 2 * SIMD_WIDTH):
                power = powers_of(load(strip[row], k), load(strip[row], k + SIMD_WIDTH))
                store(out, first + k, larger(load(out, first + k), power))


class Images:
    """Of one `beam` [Doppler, frequency], with at least so many `times`, and so many `ranges`."""

    def __init__(self, beam: Samples, doppler_hz: Floats, turns_per_m: Floats, times: float, ranges: int) -> None:
        self.times, self._ranges = power_of_two(max(times, len(beam), _STRIP_TIMES)), ranges
        self._beam, self._doppler_hz, self._turns_per_m = np.ascontiguousarray(beam.T), doppler_hz, turns_per_m
        # The lower a frequency, the narrower its Doppler band.
        lit = (power := np.square(np.abs(self._beam))) > _EMPTY * power.mean()
        self._bands = np.column_stack([lit.argmax(axis=1), len(beam) - lit[:, ::-1].argmax(axis=1)])
        self._to_time = RangeFft(self.times, np.ones(self.times, np.complex64), inverse=True)
        self._work, self._lines = aligned(_LINES_AT_ONCE, self.times), aligned(bins := beam.shape[1], 1, self.times)
        coarse = power_of_two(max(bins, 4))
        self._share = _COARSE_MARGIN * np.sinc(bins / coarse / 2) ** 2
        window = np.arange(bins), np.zeros(bins, np.int64), np.ones(bins, np.complex64)
        self._plan = *window, *fft_tables(coarse), new_strip(coarse, _STRIP_TIMES)

    def maxima(self, hyperbola: Hyperbola, origin_m: float, threshold: float) -> tuple[Integers, Integers, Power]:
        """The time, range and power of the highest local maxima over the threshold."""
        for start in range(0, len(self._beam), _LINES_AT_ONCE):
            some = slice(start, start + _LINES_AT_ONCE)
            beam, bands, turns_per_m = self._beam[some], self._bands[some], self._turns_per_m[some]
            focus_lines(beam, bands, self._doppler_hz, turns_per_m, hyperbola, origin_m, self._work)
            self._to_time(self._work[: len(beam)], self._lines[some])
        # Nearly all times hold nothing, which coarse ranges are enough to show. Time zero is in the lines' middle.
        _highest(self._lines, *self._plan, highest := np.empty(self.times, np.float32))
        times = np.flatnonzero(np.fft.ifftshift(highest) > self._share * threshold)
        power = np.square(np.abs(fft.ifft(self._lines[:, 0, times - self.times // 2].T, self._ranges, norm="forward")))
        rows, columns = np.nonzero(power > threshold)
        for down, right in (0, 1), (0, -1), (1, 0), (-1, 0):
            beside = (rows + down) % len(times)
            apart = times[beside] != times[rows] + down
            top = apart | (power[rows, columns] >= power[beside, (columns + right) % self._ranges])
            rows, columns = rows[top], columns[top]
        best = np.argsort(-power[rows, columns], kind="stable")[:_MOST_PEAKS]
        return times[rows[best]], columns[best], power[rows[best], columns[best]]
