"""Range compression of blocks of pulses, with every repair in its place around it."""

import math

import numpy as np

from stream_proc.arrays import Power, Samples
from stream_proc.conditioning import narrowband
from stream_proc.conditioning.blocks import Block
from stream_proc.conditioning.centroid import Centroids
from stream_proc.conditioning.phase import scaled
from stream_proc.conditioning.pointing import UNCHECKED, PointingCalibrator
from stream_proc.conditioning.raw import RawRepairs
from stream_proc.conditioning.slow_time import SlowTimeRepairs
from stream_proc.context import Context
from stream_proc.dsp.fast_time.baseband import FULL_SCALE, Baseband, count_clipped
from stream_proc.dsp.fast_time.threads import ThreadedCompressor
from stream_proc.dsp.tapers import phasor
from stream_proc.messages import Repairs
from stream_proc.radar.navigation import Navigation

_GAIN_MEMORY_S = 3.0  # over which the correction of a step in gain fades
_ADDED = "pointing_sigma_deg", "received"  # columns of the navigation


class Conditioner:
    def __init__(self, context: Context, block_pulses: int) -> None:
        self.clipped_samples = self.unsound_pulses = 0
        self.notices: set[str] = set()
        radar, settings = context.radar, context.settings
        self._radar, self._calibrates = radar, settings.pointing.calibrate
        memory = math.ceil(radar.clock.pulses(_GAIN_MEMORY_S) / block_pulses)

        self._to_baseband = Baseband(radar)
        self._raw = RawRepairs(radar, settings.repair, block_pulses)
        self._compress = ThreadedCompressor(radar.baseband, settings.compress.sidelobe_db, settings.replicas.count)
        self._carriers = narrowband.in_spectra(radar) if settings.repair.narrowband_interference else None
        self._slow_time = slow = SlowTimeRepairs(radar, settings.repair, block_pulses, memory * block_pulses)
        self._centroids = Centroids(context, block_pulses, slow.offsets_m, slow.channel)
        self.pointing = PointingCalibrator(context)

        # Each step's memory starts where that of the step before it ends. The first block may be short.
        steps = self._raw, self._carriers, self._slow_time
        longest = max(memory, slow.path.blocks + Centroids.blocks)
        self.warm_up = (1 + sum(step.blocks for step in steps if step) + longest) * block_pulses
        self.preview_blocks = self._raw.preview_blocks

    def preview(self, block: Block) -> None:
        """Learn from each of a segment's first `preview_blocks`, before any is compressed."""
        self._raw.preview(self._to_baseband(block.pulses.samples), block.pulses.first_pulse)

    def __call__(self, blocks: list[Block], spectra: Samples) -> tuple[Navigation, list[Repairs]]:
        """Fill `spectra` [pulse, channel, frequency]; give the corrected navigation, and what was found."""
        table = np.concatenate([block.pulses.navigation.table for block in blocks])
        navigation = Navigation(table, blocks[0].pulses.navigation.columns).with_columns(**dict.fromkeys(_ADDED, 0))
        bearing_deg, (sigma_deg, received), repairs = navigation.bearing_deg, map(navigation.column, _ADDED), []
        for block in blocks:
            start, first = block.pulses.first_pulse, blocks[0].pulses.first_pulse
            repairs.append(found := Repairs(start, start + block.pulses.samples.shape[0], {}, {}, block.gaps))
            rows = slice(start - first, found.stop - first)
            totals, log = self._in_fast_time(block, spectra[rows], found), navigation[rows]
            cells, ground = self._slow_time(spectra[rows], log, totals, found)
            due = self._centroids.measure(start, cells, ground, log) if self._calibrates else None
            bearing_deg[rows] = self.pointing(bearing_deg[rows], due, found)
            sigma_deg[rows], received[rows] = self._note_pointing(found), totals > 0
        return navigation, repairs

    def _in_fast_time(self, block: Block, spectra: Samples, found: Repairs) -> Power:
        """Repair and compress each pulse. Gives their powers, which are zero for holes."""
        stored = block.pulses.samples
        seen = self._raw(self._to_baseband(stored), found)
        self._compress(seen.samples, spectra)
        if seen.samples is not stored or np.maximum.reduce(seen.power, axis=None) >= 0.99 * FULL_SCALE**2:
            self.clipped_samples += count_clipped(stored)
        self.unsound_pulses += seen.unsound
        received = seen.totals > 0
        holes = received.size - int(np.add.reduce(received))
        if blanked := holes and holes - sum(length for _, length in block.gaps):
            found.counts["blanked"] = blanked
        if self._carriers and self._carriers.remove(spectra, received):
            found.counts["narrowband_interference"] = int(received.sum())
        if self._radar.receiver in ("dechirp", "deskewed"):
            # Dechirping took the reference range's phase out, and that range may move from pulse to pulse.
            scaled(spectra, phasor(-2 * block.pulses.navigation.reference_range_m / self._radar.wavelength_m))
        return seen.totals

    def _note_pointing(self, found: Repairs) -> float:
        """Gives the standard error of the bearings."""
        now = self.pointing.calibration
        if self.pointing.unchecked:
            self.notices.add(UNCHECKED)
        if now.found:
            found.counts["pointing"] = found.stop - found.pulse
        if now.sigma_deg:
            found.estimates["pointing_offset_deg"], found.estimates["pointing_delay_s"] = now.offset_deg, now.delay_s
            found.estimates["pointing_sigma_deg"] = now.sigma_deg
        return now.sigma_deg
