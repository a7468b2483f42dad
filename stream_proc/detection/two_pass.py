"""The first of Li's two passes, shared by the short-aperture methods: a cheap search, then chips."""

import math
from abc import abstractmethod
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Integers, Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.base import CLUTTER_FILLS_BAND, ZERO_BINS, Detector, Timing
from stream_proc.detection.chips import ChipCutter, Hits
from stream_proc.dsp import cfar
from stream_proc.dsp.tapers import hann, range_taper
from stream_proc.messages import Candidates
from stream_proc.radar.dwell import STARE_REPORT_S, Dwell, Lobe

_HANN_OVERLAP = 1 / 6  # the correlation of noise in two Hann windows that share half their pulses
_MOST_HITS = 256  # in one sub-aperture; interference must not bury the locator
_MOST_LOOKS = 5  # more maps than this no longer stay in the cache
_SPREAD = 0.75  # dwells: how far the locator slides its window from a hit
_REPEAT = 0.7  # dwells: the two-way half-power width, within which two peaks are one mover
# Of the clutter band. A hit's time is off by up to a hop, in which the boresight moves 0.15 beamwidths, so the
# band's edge is left for the locator to judge.
_SURE_CLUTTER = 0.85
_SUM_SHARE = 0.05  # of `mti.false_alarm_rate`, spent on sums of neighbouring cells


class _Map(NamedTuple):
    """What is kept of a sub-aperture, beside its power."""

    subaperture: Cpi
    slot: int  # of its power
    offset: int  # the cells walked, as in `Profiles`
    means: Power  # [bin, block]
    closing_mps: Floats  # of the boresight's ground in each block, and last in the middle of the swath
    min_speed_mps: float


class TwoPass(ChipCutter, Detector):
    """Maps the power of half-overlapping sub-apertures, and sums the `looks` that fill the beam's middle.

    A method says how a sub-aperture is mapped, and how clutter is removed from a chip.
    """

    lag = 0  # hops by which a map's middle trails its newest sub-aperture

    def __init__(self, context: Context, pulses: int = 0, looks: int = 0, bins: int = 0) -> None:
        Detector.__init__(self, context)
        ChipCutter.__init__(self, context, Dwell.of(context.radar, context.settings.mti.given_cpi_s))
        radar, self.pulses = context.radar, pulses or self.dwell.subaperture
        hop = self.pulses // 2
        self.looks = looks or min(
            max(round(Lobe.of(radar.antenna).core_width * self.dwell.pulses / hop), 1), _MOST_LOOKS
        )
        overlap = max(self.half_chip_pulses, (self.looks + 4 + 2 * self.lag) * hop // 2) + hop
        self.timing = Timing(
            hop, overlap, math.ceil(_SPREAD * self.dwell.pulses) + hop, math.ceil(_REPEAT * self.dwell.pulses)
        )
        self._every = (
            1 if self.dwell.swept else max(round(max(radar.clock.pulses(STARE_REPORT_S), self.dwell.pulses) / hop), 1)
        )
        self.least_pulses = (self.looks + 3 + self._every) * hop
        self._maps = np.zeros((self.looks + 2, bins or self.pulses, self.grid.cells), np.float32)
        self._recent: deque[_Map] = deque(maxlen=len(self._maps))
        self._next: int | None = None
        self._hits: deque[Hits] = deque()
        blocks = np.minimum(np.arange(0, self.grid.cells, cfar.BLOCK) + cfar.BLOCK // 2, self.grid.cells - 1)
        self._cells, self._bins = np.append(blocks, self.grid.cells // 2), np.arange(bins or self.pulses)[:, None]
        self._maxima = np.zeros((*self._maps.shape[:2], len(blocks)), np.float32)
        self._time_s = radar.clock.seconds(np.arange(-hop, self.pulses - hop, 1.0))

    @abstractmethod
    def map(self, subaperture: Cpi, tapers: Samples, out: Power) -> None:
        """The detection statistic of one sub-aperture, [bin, cell]."""

    def speeds_mps(self, bins: Integers, closing_mps: Floats) -> Floats:
        """The radial speed of a mover in the boresight that shows in these bins, where the ground closes so fast."""
        cycles: np.ndarray = (closing_mps / self.blind_speed_mps).astype(np.float32) - (bins / self.pulses).astype(
            np.float32
        )
        return (cycles - np.rint(cycles)) * self.blind_speed_mps

    def drift_bins(self, faster_mps: Floats) -> Floats:
        """How far a mover moves in the maps when the ground closes so much faster. In plain Doppler it stays."""
        return 0 * faster_mps

    def min_speed_mps(self, subaperture: Cpi) -> float:
        """A hovering radar still loses the bins around zero."""
        return max(super().min_speed_mps(subaperture), ZERO_BINS * self.blind_speed_mps / self.dwell.subaperture)

    def thresholds(self, means: Power) -> Power:
        """For the looks' sum, [bin, block], from the sum of its block means."""
        return np.float32(self._factor) * cfar.noise_level(means)

    def tapers(self, subaperture: Cpi, point_m: Floats, closing_mps: Floats) -> Samples:
        """[channel, pulse], for one point [1, 3]. They straighten the path and steer the channels, but keep Doppler."""
        mixers = self.follow(subaperture, self._time_s, point_m, closing_mps)[1][0]
        return _delayed_hann(self.pulses, tuple(self.delay_pulses(subaperture))) * mixers

    def look(self, buffer: PulseBuffer, pulse: int) -> Candidates:
        hop = self.timing.hop
        if self._next is None:
            self._next = -(-buffer.start // hop) * hop
            self._factor, self._sum_factor = self._threshold_factors()
        # The search keeps to the newest pulses, which are still in the cache; hits wait for their chips.
        stop = min(pulse + self.timing.overlap, buffer.stop)
        while self._next + self.pulses <= stop:
            first, self._next = self._next, self._next + hop
            self._search(Cpi(self.context, self.grid.cell_m, buffer, first, first + self.pulses, first + hop))
        chips = []
        while self._hits and self._hits[0].pulse <= pulse:
            chips.append(self.cut(buffer, self._hits.popleft()))
        return Candidates(pulse, chips)

    def _threshold_factors(self) -> tuple[float, float]:
        """For one cell, and for the mean of several."""
        grid, settings = self.grid, self.context.settings
        spectrum = (
            range_taper(
                self.context.radar.receiver, grid.frequencies_hz / grid.bandwidth_hz, settings.compress.sidelobe_db
            )
            ** 2
        )
        correlation = np.abs(np.fft.fft(spectrum, grid.bins)[1 : cfar.SUMMED_CELLS]) / spectrum.sum()
        rate, noise = settings.mti.false_alarm_rate, (self.looks, _HANN_OVERLAP, tuple(correlation))
        return cfar.threshold_factor(rate, *noise), cfar.sum_threshold_factor(_SUM_SHARE * rate, *noise)

    def _search(self, newest: Cpi) -> None:
        number, depth = newest.anchor // self.timing.hop, self._maps.shape[0]
        if (min_speed_mps := self.min_speed_mps(newest)) >= self.blind_speed_mps / 2:
            self.notices.add(CLUTTER_FILLS_BAND)
            self._recent.clear()
            return
        slot, closing_mps = number % depth, newest.closing_mps(ground_m := newest.ground_m(self._cells))
        self.map(newest, self.tapers(newest, ground_m[-1:], closing_mps[-1:]), self._maps[slot])
        means = cfar.block_means(self._maps[slot], self._maxima[slot])
        self._recent.append(_Map(newest, slot, newest.offset, means, closing_mps, min_speed_mps))
        if len(self._recent) == depth and not number % self._every:
            self._find_hits(self._recent[depth // 2])

    def _find_hits(self, middle: _Map) -> None:
        subapertures, slots, offsets, means, closing_mps, _ = zip(*self._recent, strict=True)
        thresholds = self.thresholds(sum(means[2:-1], start=means[1]))
        speeds_mps = self.speeds_mps(self._bins, middle.closing_mps[:-1])
        cycles = speeds_mps / self.blind_speed_mps
        thresholds[np.abs(cycles - np.rint(cycles)) < _SURE_CLUTTER * middle.min_speed_mps / self.blind_speed_mps] = (
            np.inf
        )
        drifts = self.drift_bins(np.array(closing_mps)[:, -1] - middle.closing_mps[-1])
        compared = slice(None) if self.dwell.swept else slice(1, -1)  # a stare has no peak in time
        places = np.array([slots, drifts, np.subtract(middle.offset, offsets)], np.int64)[:, compared]
        looks = places[0], places[1:], self.looks
        cfar.look_past_columns(self._maps, *looks, self._factor, thresholds)
        passed = cfar.exceedances(self._maps, self._maxima, *looks, self._sum_factor / self._factor, thresholds)
        if not (peaks := passed[passed[:, 3] > 0]).size:
            return
        if peaks.shape[0] > _MOST_HITS:
            self.notices.add("more candidates than the locator can take; the weakest are dropped")
            peaks = peaks[np.argsort(-peaks[:, 2], kind="stable")[:_MOST_HITS]]
        pulse = (subapertures[1].anchor + subapertures[-2].anchor) // 2 - self.lag * self.timing.hop
        bins, cells = peaks[:, :2].T.astype(np.int64)
        speeds_mps = speeds_mps[bins, cells // cfar.BLOCK].astype(float)
        self._hits.append(Hits(pulse, cells, speeds_mps, middle.min_speed_mps, middle.subaperture))


@lru_cache(maxsize=1)
def _delayed_hann(pulses: int, delay_pulses: tuple[float, ...]) -> Power:
    return hann((np.arange(pulses) - pulses // 2 + np.array(delay_pulses)[:, None]) / pulses).astype(np.float32)
