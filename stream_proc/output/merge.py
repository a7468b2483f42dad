"""Joins the results of overlapping segments into one sequence, with nothing missing or repeated."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from stream_proc.messages import Reports, Tiles
from stream_proc.radar.modes import FIRST, Mode

# A result's anchor, the pulse that it belongs to, may lie a little outside the stream. So the first segment owns the
# anchors from BEGINNING, and the last those up to END.
BEGINNING, END = -(1 << 60), 1 << 60

Results = TypeVar("Results", Reports, Tiles)


@dataclass(frozen=True)
class Share:
    """Where a batch of results comes from: a segment that has seen pulses [start, stop).

    The segment gives the results anchored in [own_start, own_stop). Once it `closes`, it has given them all.
    """

    start: int
    stop: int
    own_start: int = BEGINNING
    own_stop: int = END
    closes: bool = False
    cause: str = "missing"  # of the gap before `start`, if there is one
    lost_at: str = "compress"
    mode: Mode = FIRST


@dataclass(frozen=True)
class Step(Generic[Results]):
    """The anchors in [since, until) of this batch are the next in the sequence, after a gap of `lost` pulses."""

    batch: Results
    share: Share
    since: int
    until: int
    lost: int


class Merge(Generic[Results]):
    """Segments may arrive in any order, but the batches of each must be in order."""

    def __init__(self, first_pulse: int, until: int = BEGINNING) -> None:
        self.until = until  # the watermark: everything anchored before it has been given
        self._first_pulse = first_pulse
        self._early: list[tuple[Results, Share]] = []

    def add(self, batch: Results, share: Share) -> Iterator[Step[Results]]:
        if share.own_stop <= share.own_start:
            return
        if share.own_start > self.until:
            self._early.append((batch, share))
            return
        yield self._step(batch, share)
        while (index := self._first_due()) is not None:
            yield self._step(*self._early.pop(index))

    def _first_due(self) -> int | None:
        return next((index for index, (_, share) in enumerate(self._early) if share.own_start <= self.until), None)

    def _step(self, batch: Results, share: Share) -> Step[Results]:
        lost = max(min(share.start, share.own_stop) - max(self.until, self._first_pulse), 0)
        since = min(share.start, share.own_stop) if lost else self.until
        self.until = max(since, share.own_stop if share.closes else min(batch.until, share.own_stop, share.stop))
        return Step(batch, share, since, self.until, lost)
