"""Range compression: any receiver's pulses in; clean, tapered spectra and true bearings out."""

from typing import Any

from stream_proc.conditioning.blocks import Block, Blocks
from stream_proc.conditioning.conditioner import Conditioner
from stream_proc.context import Context
from stream_proc.inspection.diagnosis import PROBES
from stream_proc.inspection.stream import StreamCheck
from stream_proc.messages import Spectra
from stream_proc.radar.pulses import Pulses, referred
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages import Stage


class Compress(Stage[Pulses, Spectra]):
    """Works on whole blocks, so its output trails its input by less than one, but for any preview at the start."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        RangeGrid.of(context.radar).check_memory(context.radar.channels)
        self._band, self._blocks = RangeGrid.of(context.radar).band, Blocks(context.radar)
        self._condition = Conditioner(context, self._blocks.size)
        self.check = StreamCheck(context) if context.watched else None  # a recording is checked beforehand
        self.overlap, self.warm_up = self._blocks.size, self._condition.warm_up
        self.notices = self._condition.notices
        self._first: list[Block] | None = []  # until they have been previewed
        self.counts.update(clipped_samples=0, blanked_pulses=0)

    def push(self, batch: Pulses) -> Spectra | None:
        blocks = self._add(batch)
        if self._first is not None and len(self._first) + len(blocks) < self._condition.preview_blocks:
            self._first += [block.copy() for block in blocks]
            return None
        return self._compress(blocks)

    def finish(self) -> Spectra | None:
        self.notices.update(self.check.early_warnings(PROBES // 2) if self.check else ())
        return self._compress(self._blocks.finish())

    def calibration(self) -> dict[str, Any]:
        return self._condition.pointing.state()

    def whole(self, segment: Pulses) -> Spectra:
        """`push` and `finish` in one, for a segment that is a single batch."""
        spectra = self._compress(self._add(segment) + self._blocks.finish())
        assert spectra is not None
        return spectra

    def _add(self, batch: Pulses) -> list[Block]:
        if self.check:
            self.notices.update(self.check.add(batch))
        navigation = referred(batch.navigation, self.context.radar)
        return self._blocks.add(Pulses(batch.first_pulse, batch.samples, navigation))

    def _compress(self, blocks: list[Block]) -> Spectra | None:
        if self._first is not None:
            blocks, self._first = self._first + blocks, None
            for block in blocks[: self._condition.preview_blocks]:
                self._condition.preview(block)
        if not blocks:
            return None
        first, last = blocks[0].pulses.first_pulse, blocks[-1].pulses
        shape = last.first_pulse + len(last) - first, self.context.radar.channels, self._band
        navigation, repairs = self._condition(blocks, spectra := self.context.allocate(shape))
        self.counts["clipped_samples"] = self._condition.clipped_samples
        self.counts["blanked_pulses"] = self._condition.unsound_pulses
        return Spectra(first, spectra, navigation, repairs)
