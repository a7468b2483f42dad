"""The six stages: messages in, messages out. None knows a socket, so they also run in a plain loop."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, Generic, TypeVar

from stream_proc.context import Context

In = TypeVar("In")
Out = TypeVar("Out")


class Stage(ABC, Generic[In, Out]):
    """Processes one segment, an unbroken stretch of pulses: at most one batch out for each batch in.

    A gap, a change of mode or a replay gets a new object, so no window can span a break. Results do not
    depend on the size of the batches, and nothing of a batch is referred to once `push` has returned.
    """

    # A result at pulse p uses only pulses p - overlap - warm_up to p + overlap. Both add up along a branch.
    # `dbs` and `mti` each answer for the stages after them.
    overlap = 0
    warm_up = 0  # for estimates that average over the past; only `compress` has one, so replicas need none

    def __init__(self, context: Context) -> None:
        self.context = context
        self.counts: Counter[str] = Counter()  # events so far, for the metrics
        self.levels: dict[str, float] = {}  # latest readings, for the metrics
        self.notices: set[str] = set()  # what the operator should be told, once a stream

    @abstractmethod
    def push(self, batch: In) -> Out | None: ...

    def finish(self) -> Out | None:
        """The results still held when the segment ends."""
        return None

    def calibration(self) -> dict[str, Any] | None:
        """What the stream's next segment goes on from, as its `Context.calibration`."""
        return None
