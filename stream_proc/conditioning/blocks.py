"""Regroups batches of any size into blocks that start at fixed pulse numbers, and bridges short gaps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_proc.dsp.fast_time.baseband import as_complex
from stream_proc.errors import InputError
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.geometry import wrap
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses

_BLOCK_S = 0.05  # a block delays the stream by up to its own length, and has a fixed cost in Python
_FEWEST_PULSES, _MOST_PULSES = 16, 256
_LONGEST_GAP_S = 0.1  # a path that bends at 1 m/s^2 leaves the straight line by 1 mm in this time


def block_pulses(radar: Radar) -> int:
    return min(max(2 ** round(math.log2(radar.clock.pulses(_BLOCK_S))), _FEWEST_PULSES), _MOST_PULSES)


def longest_gap(radar: Radar) -> int:
    """The most missing pulses that are bridged. A longer gap ends the segment, as does any gap between bursts."""
    return 0 if radar.burst_pulses else int(min(Dwell.of(radar).pulses / 2, radar.clock.pulses(_LONGEST_GAP_S)))


def with_navigation(pulses: Pulses) -> Iterator[Pulses]:
    """The stretches of a batch that have navigation. What lies between them is lost, and ends a segment."""
    if len(pulses) and pulses.navigation.complete:
        return iter([pulses])
    known = np.isfinite(pulses.navigation.table.sum(axis=1))
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False)) + pulses.first_pulse
    return (pulses.between(start, stop) for start, stop in edges.reshape(-1, 2).tolist())


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive pulses. Those of `gaps`, each a first pulse and a length, were missing and hold zeros."""

    pulses: Pulses
    gaps: list[list[int]]

    def copy(self) -> "Block":
        """One that can be kept, since a batch's memory is reused after `push`."""
        pulses = self.pulses
        return Block(Pulses(pulses.first_pulse, pulses.samples.copy(), pulses.navigation.with_columns()), self.gaps)


class Blocks:
    """Only a segment's first and last block can be short."""

    def __init__(self, radar: Radar) -> None:
        self.size = block_pulses(radar)
        self._held: list[Block] = []
        self._stop = 0
        self._last_row: Navigation | None = None

    def add(self, batch: Pulses) -> list[Block]:
        """The blocks that this batch completes. They may be views of it."""
        if not len(batch):
            return []
        done: list[Block] = []
        if self._last_row is not None and batch.first_pulse > self._stop:
            done += self._take(self._bridge(self._last_row, batch), missing=True)
        done += self._take(batch, missing=False)
        self._stop, self._last_row = batch.first_pulse + len(batch), batch.navigation[np.array([-1])]
        return done

    def finish(self) -> list[Block]:
        held, self._held = self._held, []
        return [_join(held)] if held else []

    def _take(self, batch: Pulses, missing: bool) -> Iterator[Block]:
        first, stop = batch.first_pulse, batch.first_pulse + len(batch)
        for edge in range(first - first % self.size + self.size, stop + self.size, self.size):
            piece = batch.between(edge - self.size, edge)
            block = Block(piece, [[piece.first_pulse, len(piece)]] if missing else [])
            if edge > stop:
                self._held.append(block.copy())
            else:
                yield _join([*self._held, block]) if self._held else block
                self._held = []

    def _bridge(self, before: Navigation, after: Pulses) -> Pulses:
        """Zeros for the missing pulses, on a straight path between their neighbours."""
        count, following = after.first_pulse - self._stop, _like(before, after.navigation[:1])
        change = Navigation(following.table - before.table, before.columns)
        change.bearing_deg[:], change.sweep[:] = wrap(change.bearing_deg, 360), 0
        navigation = Navigation(
            before.table + np.arange(1, count + 1)[:, None] / (count + 1) * change.table, before.columns
        )
        navigation.bearing_deg[:] %= 360
        return Pulses(self._stop, np.zeros((count, *after.samples.shape[1:]), after.samples.dtype), navigation)


def _like(model: Navigation, navigation: Navigation) -> Navigation:
    if navigation.columns != model.columns:
        raise InputError("the navigation's columns changed in mid-stream; keep them the same, or start a new stream")
    return navigation


def _join(parts: list[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    first, samples = parts[0].pulses, [part.pulses.samples for part in parts]
    if len({each.dtype for each in samples}) > 1:  # a front end may change its datatype
        samples = [as_complex(each) if each.ndim == 4 else each for each in samples]
    table = np.concatenate([_like(first.navigation, part.pulses.navigation).table for part in parts])
    pulses = Pulses(first.first_pulse, np.concatenate(samples), Navigation(table, first.navigation.columns))
    return Block(pulses, [gap for part in parts for gap in part.gaps])
