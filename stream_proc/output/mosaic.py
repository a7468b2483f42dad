"""A map, put together from tiles."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Power
from stream_proc.output.blocks import BLOCK, Blocks, Box, Index, binned, block_box, bounds, lit_mean
from stream_proc.output.geotiff import MAX_PIXELS

MAX_HELD_PIXELS = 450_000_000

Levels = NDArray[np.uint8]


class Mosaic:
    """Linear power on the stream's grid, 0 where unlit.

    A sweep is a fan at any angle to north, so only the square blocks that it touches are kept. One thread
    paints; others may read meanwhile, and learn from `version` what has changed since they last looked.
    """

    def __init__(self, pixel_m: float, blocks: Blocks | None = None, looks: Blocks | None = None) -> None:
        """With `looks`, which counts them, overlapping tiles are averaged."""
        self.pixel_m, self.blocks, self.looks = pixel_m, blocks or {}, looks
        self.box = bounds(blocks) if blocks else Box(0, 0, 0, 0)
        self.version = 1
        self._spare: list[Power] = []
        self._painted_at = dict.fromkeys(self.blocks, self.version)

    def take_over(self, old: "Mosaic") -> None:
        """Empty a map that is no longer wanted, and reuse its memory: fresh pages cost more than the painting."""
        self._spare, old.blocks = list(old.blocks.values()), {}

    def paint(self, row: int, column: int, power: Power) -> bool:
        """Add a tile, or return False if it would take the map past the size limits."""
        area = Box(row, column, row + power.shape[0], column + power.shape[1])
        box = self.box | area if self.blocks else area
        spanned, held = math.prod(box.coarser(BLOCK).shape) * BLOCK**2, len(self.blocks) * BLOCK**2
        if spanned > MAX_PIXELS or held > MAX_HELD_PIXELS:
            return False
        self.box = box
        for index in area.indices():
            whole = block_box(index)
            shared = area & whole
            self._paint_block(index, shared.within(whole), power[shared.within(area)])
        self.version += 1
        return True

    def _paint_block(self, index: Index, where: tuple[slice, slice], power: Power) -> None:
        block = self.blocks.get(index)
        if block is None:
            if not (power > 0).any():
                return
            block = self._spare.pop() if self._spare else np.empty((BLOCK, BLOCK), np.float32)
            block.fill(0)
        if self.looks is None:
            np.fmax(block[where], power, out=block[where])  # abutting tiles: whichever one is not NaN
        else:
            if index not in self.looks:
                self.looks[index] = np.zeros_like(block)
            mean, looks, lit = block[where], self.looks[index][where], power > 0
            looks += lit
            change = power - mean
            mean += change / looks if lit.all() else np.divide(change, looks, out=np.zeros_like(mean), where=lit)
        self._painted_at[index] = self.version + 1
        self.blocks[index] = block

    def sample_db(self) -> Power:
        """The power of a few thousand lit pixels, spread evenly, to set the contrast by."""
        blocks = list(self.blocks.values())
        stride = min(max(int((len(blocks) * 8) ** 0.5), 1), 32)
        sample = np.array([block[::stride, ::stride] for block in blocks], np.float32)
        lit = sample[np.isfinite(sample) & (sample > 0)]
        return 10 * np.log10(lit) if lit.size else np.zeros(1, np.float32)

    def changed(self, step: int, after: int = 0) -> Iterator[tuple[Box, Power]]:
        """The blocks painted since version `after`, each with its place on a grid `step` times coarser."""
        for index, block in list(self.blocks.items()):
            if self._painted_at[index] > after:
                yield block_box(index, step), block

    def render(
        self, window: Box, step: int, black_db: float, db_per_level: float, after: int = 0, even_edges: bool = False
    ) -> Levels:
        """Grey levels for a window of the grid that is `step` (a power of two, up to BLOCK) times coarser.

        Level 0 is unlit, or unchanged since version `after`. Level n is `black_db + n * db_per_level`.
        A coarse pixel that is only partly lit comes out darker, unless `even_edges` pays to put that right.
        """
        levels = np.zeros(window.shape, np.uint8)
        for box, block in self.changed(step, after):
            shared = box & window
            if min(shared.shape):
                power = lit_mean(block, step) if even_edges else binned(block, step) / np.float32(step**2)
                levels[shared.within(window)] = _quantise(power[shared.within(box)], black_db, db_per_level)
        return levels


def _quantise(power: Power, black_db: float, db_per_level: float) -> Levels:
    with np.errstate(divide="ignore"):
        level = np.log(power)  # several times as fast as log10
    level *= np.float32(10 / math.log(10) / db_per_level)
    level += np.float32(0.5 - black_db / db_per_level)
    return level.clip(1, 255, out=level).astype(np.uint8) * (power > 0)
