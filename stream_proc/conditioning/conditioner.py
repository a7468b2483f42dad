"""Range compression of one block, with every repair in its place around it."""

import math

import numpy as np

from stream_proc.arrays import Samples
from stream_proc.conditioning import narrowband
from stream_proc.conditioning.blocks import Block
from stream_proc.conditioning.centroid import Centroids
from stream_proc.conditioning.phase import scaled
from stream_proc.conditioning.pointing import UNCHECKED, PointingCalibrator
from stream_proc.conditioning.raw import RawRepairs
from stream_proc.conditioning.slow_time import SlowTimeRepairs
from stream_proc.context import Context
from stream_proc.dsp.fast_time.baseband import Baseband, count_clipped
from stream_proc.dsp.fast_time.threads import ThreadedCompressor
from stream_proc.dsp.tapers import phasor
from stream_proc.messages import Repairs
from stream_proc.radar.navigation import Navigation

_GAIN_MEMORY_S = 3.0  # over which the correction of a step in gain fades


class Conditioner:
    def __init__(self, context: Context, block_pulses: int) -> None:
        self.clipped_samples = self.unsound_pulses = 0
        self.notices: set[str] = set()
        self._radar, self._settings = radar, settings = context.radar, context.settings
        memory = math.ceil(radar.clock.pulses(_GAIN_MEMORY_S) / block_pulses)

        self._to_baseband = Baseband(radar)
        self._raw = RawRepairs(radar, settings.repair, block_pulses)
        self._compress = ThreadedCompressor(radar.baseband, settings.compress.sidelobe_db, settings.replicas.count)
        self._carriers = narrowband.in_spectra(radar) if settings.repair.narrowband_interference else None
        self._slow_time = slow = SlowTimeRepairs(radar, settings.repair, memory * block_pulses)
        self._centroids = Centroids(context, block_pulses, slow.offsets_m, slow.channel)
        self.pointing = PointingCalibrator(context)

        # Each step's memory starts where that of the step before it ends. The first block may be short.
        steps = self._raw, self._carriers, self._slow_time
        self.warm_up = (1 + sum(step.blocks for step in steps if step) + max(memory, Centroids.blocks)) * block_pulses
        self.preview_blocks = self._raw.preview_blocks

    def preview(self, block: Block) -> None:
        """Learn from each of a segment's first `preview_blocks`, before any is compressed."""
        self._raw.preview(self._baseband(block), block.pulses.first_pulse)

    def __call__(self, block: Block, spectra: Samples) -> tuple[Navigation, Repairs]:
        """Fill `spectra` [pulse, channel, frequency]; give the corrected navigation, and what was found."""
        pulses, navigation = block.pulses, block.pulses.navigation
        found = Repairs(pulses.first_pulse, pulses.first_pulse + len(pulses), {}, {}, block.gaps)
        samples, power, unsound = self._raw(self._baseband(block), found)
        clipped = self._compress(samples, spectra)
        self.clipped_samples += clipped if samples is pulses.samples else count_clipped(pulses.samples)
        self.unsound_pulses += unsound
        received = power.sum(axis=1) > 0
        if blanked := len(pulses) - int(np.count_nonzero(received)) - sum(count for _, count in block.gaps):
            found.counts["blanked"] = blanked
        if self._carriers and self._carriers.remove(spectra, received):
            found.counts["narrowband_interference"] = int(received.sum())
        if self._radar.receiver in ("dechirp", "deskewed"):
            # Dechirping took the reference range's phase out, and that range may move from pulse to pulse.
            scaled(spectra, phasor(-2 * navigation.reference_range_m / self._radar.wavelength_m))

        cells = self._slow_time(spectra, navigation, power, received, found)
        due = self._centroids.measure(found.pulse, cells, navigation) if self._settings.pointing.calibrate else None
        navigation = self.pointing(navigation, due, found)
        self._note_pointing(found)
        return navigation.with_columns(received=received), found

    def _baseband(self, block: Block) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity are found and blanked next
            return self._to_baseband(block.pulses.samples)

    def _note_pointing(self, found: Repairs) -> None:
        now = self.pointing.calibration
        if self.pointing.unchecked:
            self.notices.add(UNCHECKED)
        if now.found:
            found.counts["pointing"] = found.stop - found.pulse
        if now.sigma_deg:
            found.estimates.update(
                pointing_offset_deg=now.offset_deg, pointing_delay_s=now.delay_s, pointing_sigma_deg=now.sigma_deg
            )
