"""The first of Li's two passes, shared by the short-aperture methods: a cheap search, then chips."""

import math
from abc import abstractmethod
from collections import deque
from functools import lru_cache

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
from stream_proc.radar.geometry import wrap

_HANN_OVERLAP = 1 / 6  # the correlation of noise in two Hann windows that share half their pulses
_MOST_HITS = 256  # in one sub-aperture; interference must not bury the locator
_MOST_LOOKS = 5  # more maps than this no longer stay in the cache
_SPREAD = 0.75  # dwells: how far the locator slides its window from a hit
_REPEAT = 0.7  # dwells: the two-way half-power width, within which two peaks are one mover
# Of the clutter band. A hit's time is off by up to a hop, in which the boresight moves 0.15 beamwidths, so the
# band's edge is left for the locator to judge.
_SURE_CLUTTER = 0.85
_SUM_SHARE = 0.05  # of `mti.false_alarm_rate`, spent on sums of neighbouring cells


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
        self._recent: deque[tuple[Cpi, Power]] = deque(maxlen=len(self._maps))
        self._next: int | None = None
        self._hits: deque[Hits] = deque()
        self._blocks = np.minimum(np.arange(0, self.grid.cells, cfar.BLOCK) + cfar.BLOCK // 2, self.grid.cells - 1)
        self._maxima = np.zeros((*self._maps.shape[:2], len(self._blocks)), np.float32)

    @abstractmethod
    def map(self, subaperture: Cpi, out: Power) -> None:
        """The detection statistic of one sub-aperture, [bin, cell]."""

    def speeds_mps(self, subaperture: Cpi, bins: Integers, cells: Integers) -> Floats:
        """The radial speed of a mover in the boresight that shows in these bins and cells."""
        blind_speed_mps, closing_mps = (
            self.context.radar.blind_speed_mps,
            subaperture.closing_mps(subaperture.ground_m(cells)),
        )
        return wrap(
            closing_mps.astype(np.float32) - (bins * (blind_speed_mps / self.pulses)).astype(np.float32),
            blind_speed_mps,
        )

    def drift_bins(self, start: Cpi, end: Cpi) -> int:
        """How far a mover moves in the maps from one sub-aperture to another. In plain Doppler it stays."""
        return 0

    def min_speed_mps(self, subaperture: Cpi) -> float:
        """A hovering radar still loses the bins around zero."""
        return max(
            super().min_speed_mps(subaperture), ZERO_BINS * self.context.radar.blind_speed_mps / self.dwell.subaperture
        )

    def thresholds(self, means: Power) -> Power:
        """For the looks' sum, [bin, block], from the sum of its block means."""
        return np.float32(self._factor) * cfar.noise_level(means)

    def taper(self, subaperture: Cpi, point_m: Floats) -> Samples:
        """[channel, pulse]. Its phase makes the path straight and steers the channels, leaving Doppler as it is."""
        mixers = self.mixers(subaperture, point_m[None], subaperture.closing_mps(point_m[None]))[0]
        return _delayed_hann(self.pulses, tuple(self.delay_pulses(subaperture))) * mixers

    def look(self, buffer: PulseBuffer, pulse: int) -> Candidates:
        hop = self.timing.hop
        if self._next is None:
            self._next = -(-buffer.start // hop) * hop
            self._factor, self._sum_factor = self._threshold_factors()
        # The search keeps to the newest pulses, which are still in the cache; hits wait for their chips.
        while self._next + self.pulses <= min(pulse + self.timing.overlap, buffer.stop):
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

    def _slot(self, subaperture: Cpi) -> int:
        return subaperture.anchor // self.timing.hop % len(self._maps)

    def _search(self, newest: Cpi) -> None:
        blind_speed_mps, power = self.context.radar.blind_speed_mps, self._maps[self._slot(newest)]
        if self.min_speed_mps(newest) >= blind_speed_mps / 2:
            self.notices.add(CLUTTER_FILLS_BAND)
            self._recent.clear()
            return
        self.map(newest, power)
        self._recent.append((newest, cfar.block_means(power, self._maxima[self._slot(newest)])))
        if len(self._recent) < len(self._maps) or newest.anchor // self.timing.hop % self._every:
            return
        subapertures, means = zip(*self._recent, strict=True)
        middle = subapertures[len(subapertures) // 2]
        min_speed_mps = self.min_speed_mps(middle)
        thresholds = self.thresholds(sum(means[2:-1], start=means[1]))
        speeds_mps = self.speeds_mps(middle, np.arange(len(power))[:, None], self._blocks)
        thresholds[np.abs(wrap(speeds_mps, blind_speed_mps)) < _SURE_CLUTTER * min_speed_mps] = np.inf
        compared = subapertures if self.dwell.swept else subapertures[1:-1]  # a stare has no peak in time
        slots = np.array([self._slot(each) for each in compared])
        shifts = np.array([[self.drift_bins(middle, each), middle.offset - each.offset] for each in compared])
        cfar.look_past_columns(self._maps, slots, shifts.T, self.looks, self._factor, thresholds)
        share = self._sum_factor / self._factor
        passed = cfar.exceedances(self._maps, self._maxima, slots, shifts.T, self.looks, share, thresholds)
        peaks = passed[passed[:, 3] > 0]
        if not len(peaks):
            return
        if len(peaks) > _MOST_HITS:
            self.notices.add("more candidates than the locator can take; the weakest are dropped")
            peaks = peaks[np.argsort(-peaks[:, 2], kind="stable")[:_MOST_HITS]]
        pulse = (subapertures[1].anchor + subapertures[-2].anchor) // 2 - self.lag * self.timing.hop
        bins, cells = peaks[:, :2].T.astype(np.int64)
        self._hits.append(
            Hits(pulse, cells, speeds_mps[bins, cells // cfar.BLOCK].astype(float), min_speed_mps, middle)
        )


@lru_cache(maxsize=1)
def _delayed_hann(pulses: int, delay_pulses: tuple[float, ...]) -> Power:
    return hann((np.arange(pulses) - pulses // 2 + np.array(delay_pulses)[:, None]) / pulses).astype(np.float32)
