"""The repairs that follow range compression: gain and phase are evened out from pulse to pulse, and holes filled."""

import math

import numpy as np

from stream_proc.arrays import Flags, Floats, Power, Samples
from stream_proc.conditioning import phase, vibration
from stream_proc.conditioning.gain import GainSteps
from stream_proc.conditioning.path import PathSmoother
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.simd import SIMD_WIDTH
from stream_proc.dsp.tapers import phasor
from stream_proc.messages import Repairs
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.settings.conditioning import RepairSettings

_COARSE_CELLS = 256  # the estimates use only the middle of the band, whose few cells serve as well as all
_CONTEXT_PULSES = 32  # of the block before, so that a block's first pulses have a past
_UNITY = np.ones(1, np.float32)


class SlowTimeRepairs:
    """Its estimates come from coarse range cells.

    Attributes:
        channel: The one nearest the antenna's middle.
        offsets_m: Of each coarse cell from the reference range.
    """

    blocks = vibration.BLOCKS + 2  # of memory; the gain and the phase each look one block back

    def __init__(self, radar: Radar, settings: RepairSettings, block_pulses: int, gain_memory_pulses: int) -> None:
        self.path, self._turns_per_m = PathSmoother(radar, block_pulses), 2 / radar.wavelength_m
        self._settings, self._ground_cycles = settings, 2 * radar.speed_mps / radar.blind_speed_mps
        self._gain, self._vibration = GainSteps(gain_memory_pulses), vibration.Vibration()
        grid, across_m = RangeGrid.of(radar), np.array(radar.channel_offsets_m)
        count = min(grid.band, _COARSE_CELLS)
        cells = 2 * min(max(int(count * grid.cells / grid.bins / 2), 1), count // 2)
        cells -= cells % SIMD_WIDTH * (cells > 8 * SIMD_WIDTH)  # spares the predictor a padded copy
        self._bins = slice((grid.band - count) // 2, (grid.band + count) // 2)
        self._to_cells = RangeFft(count, np.full(cells, 1 / count, np.complex64), inverse=True)
        self.offsets_m = np.arange(-cells // 2, cells // 2) / count * grid.bins * grid.cell_m
        self.channel = int(np.abs(across_m).argmin())
        furthest = int(np.abs(across_m - across_m[self.channel]).argmax())  # shows the clutter's angle best
        self._channels = list(dict.fromkeys([self.channel, furthest]))
        self._cells_before = np.empty((0, len(self._channels), cells), np.complex64)
        self._received_before = np.empty(0, bool)

    def __call__(self, spectra: Samples, log: Navigation, totals: Power, found: Repairs) -> tuple[Samples, Samples]:
        """Repair one block [pulse, channel, frequency] and its navigation in place.

        Gives `channel`'s coarse cells [pulse, cell] without the phase of the ground in the boresight, and that phase.
        """
        settings, count, received = self._settings, totals.size, totals > 0
        flags = np.concatenate([self._received_before, received])
        known = np.empty((flags.size, *self._cells_before.shape[1:]), np.complex64)
        known[:-count], cells = self._cells_before, known[-count:]
        self._to_cells(spectra[:, self._channels, self._bins], cells)
        if settings.path and self.path(log, cells[:, 0]):
            found.counts["path"] = count
        ground = phasor(self._turns_per_m * log.closed_m)

        steps = self._gain.find(found.pulse, totals, known[:, 0]) if settings.gain else None
        factor: np.ndarray | None = self._gain.correction(found.pulse, count)
        if factor is not None:
            found.counts["gain"], found.estimates["gain_db"] = count, -20 * math.log10(factor[-1])
            found.estimates["gain_step_db"] = self._gain.latest_db
        # The scan would turn the ground's phase into a drift. The cells also go without the fading correction of
        # older gain steps, so that its memory does not add to that of later estimates.
        even: np.ndarray = _UNITY if steps is None else np.exp(-np.cumsum(steps) / 2).astype(np.float32)
        phase.scaled(cells, ground.conj() * even)
        self._cells_before = cells[-_CONTEXT_PULSES:] * (1 / even[-1])
        self._received_before = received[-_CONTEXT_PULSES:]

        if settings.phase and (error := self._phase_error(known, flags)) is not None:
            known = phase.turned(known, error)
            factor = np.exp(-1j * error[-count:]) * (1 if factor is None else factor)
            found.counts["phase"] = int(received.sum())
            found.estimates["phase_jitter_deg"] = math.degrees(error[flags].std())
        if factor is not None:
            phase.scaled(spectra, factor.astype(np.complex64))

        cells = known[-count:, 0]
        filled = settings.holes and 0 in totals
        if filled and (weights := phase.interpolator(known, flags, count)) is not None:
            cells[~received] = weights @ cells
            spectra[~received] = np.tensordot(weights * np.outer(ground[~received], ground.conj()), spectra, 1)
        return cells, ground

    def _phase_error(self, cells: Samples, received: Flags) -> Floats | None:
        jitter = phase.find_jitter(cells, received, self._ground_cycles)
        if cells.shape[1] == 1:
            return jitter
        shake = self._vibration.find(cells if jitter is None else phase.turned(cells, jitter), received)
        return jitter if shake is None else shake if jitter is None else jitter + shake
