"""What every processing stage is."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from stream_proc.arrays import Samples
from stream_proc.radar.parameters import Radar
from stream_proc.radar.terrain import Terrain
from stream_proc.settings import Settings

In = TypeVar("In")
Out = TypeVar("Out")


def _on_the_heap(shape: tuple[int, ...]) -> Samples:
    return np.empty(shape, np.complex64)


@dataclass(frozen=True)
class Context:
    """What a stage is told.

    `allocate` gives the buffer for a batch of output samples, perhaps in shared memory. A step that takes
    seconds calls `alive` now and then, so that it is not taken for a hang. A stream that is not `watched` has
    no page and no metrics, and is spared the work that only those show.
    """

    radar: Radar
    settings: Settings
    terrain: Terrain | None = None
    allocate: Callable[[tuple[int, ...]], Samples] = _on_the_heap
    alive: Callable[[], None] = lambda: None
    watched: bool = True


class Stage(ABC, Generic[In, Out]):
    """Processes one unbroken run of pulses: one batch out for each batch in.

    A new stream, a gap or a replay gets a new object, so no window can span a break. Results do not
    depend on the size of the batches, and nothing of a batch is referred to once `push` has returned.
    """

    # A result anchored at pulse p is exact if the run holds [p - reach, p + reach), or all that the stream
    # has of it. `dbs` and `mti` each answer for their whole branch.
    reach = 0

    def __init__(self, context: Context) -> None:
        self.context = context
        self.counts: Counter[str] = Counter()  # events so far, for the metrics
        self.levels: dict[str, float] = {}  # latest readings, for the metrics
        self.notices: set[str] = set()  # what the operator should be told, once a stream

    @abstractmethod
    def push(self, batch: In) -> Out: ...

    def finish(self) -> Out | None:
        """The results still held when the run ends."""
        return None
