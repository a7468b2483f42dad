"""Maps that keep only the square blocks which the beam has lit."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from stream_proc.arrays import Power

BLOCK = 256

Index = tuple[int, int]  # a block's row and column; (0, 0) lies south-east of the origin
Blocks = dict[Index, Power]  # 0 where unlit


@dataclass(frozen=True)
class Box:
    """Rows `top` to `bottom` and columns `left` to `right` of a grid, ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    def __or__(self, other: "Box") -> "Box":
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Box(top, left, max(self.bottom, other.bottom), max(self.right, other.right))

    def __and__(self, other: "Box") -> "Box":
        top, left = max(self.top, other.top), max(self.left, other.left)
        return Box(top, left, min(self.bottom, other.bottom), min(self.right, other.right))

    def coarser(self, step: int) -> "Box":
        """The same ground on a grid whose pixels are `step` times as wide."""
        return Box(self.top // step, self.left // step, -(-self.bottom // step), -(-self.right // step))

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """Where this box lies in an array that covers `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)

    def indices(self) -> Iterator[Index]:
        """Of the blocks that this box touches."""
        span = self.coarser(BLOCK)
        return itertools.product(range(span.top, span.bottom), range(span.left, span.right))


def block_box(index: Index, step: int = 1) -> Box:
    side = BLOCK // step
    return Box(index[0] * side, index[1] * side, (index[0] + 1) * side, (index[1] + 1) * side)


def bounds(indices: Iterable[Index]) -> Box:
    """The pixels around some blocks."""
    rows, columns = zip(*indices, strict=True)
    return block_box((min(rows), min(columns))) | block_box((max(rows), max(columns)))


def binned(power: Power, step: int) -> Power:
    """Sums over squares of `step` pixels. Summing power, not decibels, smooths the speckle as more looks would."""
    while step > 1:
        power = power[0::2] + power[1::2]
        power = power[:, 0::2] + power[:, 1::2]
        step //= 2
    return power


def lit_mean(block: Power, step: int) -> Power:
    """The mean of the lit pixels in each square of `step`."""
    lit = step**2 if block.min() > 0 else np.maximum(binned(np.sign(block), step), 1)
    return np.divide(binned(block, step), lit, dtype=np.float32)


def halved(blocks: Blocks) -> Blocks:
    """The same map in pixels twice as wide."""
    coarse = {index: np.zeros((BLOCK, BLOCK), np.float32) for index in {(j // 2, i // 2) for j, i in blocks}}
    for (j, i), block in blocks.items():
        coarse[j // 2, i // 2][block_box((j, i), 2).within(block_box((j // 2, i // 2)))] = lit_mean(block, 2)
    return coarse
