"""The textbook detector: one CPI, one range-Doppler map. For radars that stand still, or send short bursts."""

import math

import numpy as np

from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.base import CLUTTER_FILLS_BAND, NOTCH_BEAMWIDTHS, ZERO_BINS, Detector, Timing
from stream_proc.dsp.range_doppler import PADDING, find_peaks, remove_still
from stream_proc.dsp.tapers import hann, phasor
from stream_proc.estimation.single_cpi import CpiMeasurer, Span
from stream_proc.messages import Candidates, Crossing
from stream_proc.radar.dwell import FEWEST_PULSES, STARE_REPORT_S, single_cpi_pulses
from stream_proc.radar.header import Radar

_MOST_PEAKS = 100  # of one map, so that a crowd cannot stall the stream


class PulseDoppler(Detector):
    """Takes a CPI twice a second, and one at the end of each unbroken stretch of pulses, however short."""

    least_pulses = FEWEST_PULSES
    least_cells = 8

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.pulses = single_cpi_pulses(context.radar, context.settings.mti.given_cpi_s)
        hop = self.pulses // 2
        self.timing = Timing(hop=hop, overlap=self.pulses + hop + 1, spread=hop + 1, dwell=hop - 1)
        self._period = hop * max(round(context.radar.clock.pulses(STARE_REPORT_S) / hop), 1)
        self._measure = CpiMeasurer(context)

    @staticmethod
    def unfit_reason(radar: Radar) -> str | None:
        if radar.scanning and not radar.burst_pulses:
            return "takes a CPI twice a second, and would miss most of what a scanning beam crosses"
        return None

    def min_speed_mps(self, cpi: Cpi) -> float:
        radar = self.context.radar
        notch_mps = cpi.ground_speed_mps(NOTCH_BEAMWIDTHS) if radar.channels > 1 else super().min_speed_mps(cpi)
        return max(notch_mps, ZERO_BINS * radar.blind_speed_mps / self.pulses)

    def look(self, buffer: PulseBuffer, pulse: int) -> Candidates:
        pulses, hop = self.pulses, self.timing.hop
        starts = []
        if pulse % self._period == 0 and self._fits(buffer, pulse):
            starts.append(pulse - hop)
        # Only the end of a segment brings a search so near to the last pulse.
        if pulse < buffer.stop <= pulse + hop:
            regular = (buffer.stop - pulses + hop) // self._period * self._period
            if not (self._fits(buffer, regular) and regular + pulses > buffer.stop):
                starts.append(max(buffer.stop - pulses, buffer.start))
        held = max(pulse - self.timing.overlap, buffer.start), min(pulse + self.timing.overlap, buffer.stop)
        crossings = []
        for start in starts:
            stop = min(start + pulses, buffer.stop)
            cpi = Cpi(self.context, self.grid.cell_m, buffer, *held, (start + stop) // 2)
            crossings += self._search(cpi, slice(start - held[0], stop - held[0]))
        return Candidates(pulse, crossings=crossings)

    def _fits(self, buffer: PulseBuffer, middle: int) -> bool:
        return buffer.start <= middle - self.timing.hop <= buffer.stop - self.pulses

    def _search(self, cpi: Cpi, rows: slice) -> list[Crossing]:
        """The map is of `rows`. The pulses on either side only show the range walk."""
        radar, samples, pulses = self.context.radar, cpi.samples(), rows.stop - rows.start
        heard = samples[rows].any(axis=(1, 2))
        if heard.sum() < self.least_pulses:
            return []
        slowest_mps = max(self.min_speed_mps(cpi), ZERO_BINS * radar.blind_speed_mps / pulses)
        if slowest_mps >= radar.blind_speed_mps / 2:
            self.notices.add(CLUTTER_FILLS_BAND)
            return []
        if not radar.fixed:
            closed_m = cpi.time_s[:, None] * cpi.closing_mps(cpi.ground_m(np.arange(samples.shape[2])))
            samples *= phasor(-2 * closed_m / radar.wavelength_m)[:, None]
        # The taper's zeros lie just outside the CPI, so that a short burst loses no pulse to them.
        taper = (hann((np.arange(pulses) + 1) / (pulses + 1) - 0.5) * heard).astype(np.float32)
        still = remove_still(samples, rows, taper)
        speeds_mps = np.abs(np.fft.fftfreq(PADDING * pulses)) * radar.blind_speed_mps
        searched = speeds_mps >= slowest_mps - radar.blind_speed_mps / (2 * PADDING * pulses)
        clear = searched & (speeds_mps >= super().min_speed_mps(cpi))
        threshold = -math.log(self.context.settings.mti.false_alarm_rate)
        peaks = find_peaks(samples[rows], taper, still, threshold, clear, searched)
        if len(peaks) > _MOST_PEAKS:
            self.notices.add(f"a CPI held over {_MOST_PEAKS} peaks; the weakest are dropped")
        measured = (
            self._measure(cpi, Span(samples, rows, still), taper, peak, slowest_mps) for peak in peaks[:_MOST_PEAKS]
        )
        return [crossing for crossing in measured if crossing]
