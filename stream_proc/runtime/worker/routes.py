"""Where a stage's results go: straight on, to both branches, or shared out among the lanes."""

import math
import time
from dataclasses import dataclass
from typing import Any

from stream_proc.output.merge import END
from stream_proc.runtime.transport.control import ControlMessage
from stream_proc.runtime.transport.envelope import Envelope, pack
from stream_proc.runtime.transport.link_sender import Link, LinkSender
from stream_proc.runtime.transport.wire import Buffer

_LEAST_OVERLAP = 64  # keeps partitions longer than their overhead, whatever the detector
_MOST_PARTITION_BYTES = 1 << 30
_LONGEST_HOLD_S = 0.2  # how far the sink's count of pulses may lag
_TRIAL_S, _LEAST_GAIN_S = 1.0, 0.2  # a late stream is catching up if it gains this much in this time


class Route:
    """Sends each batch to the next stage."""

    def __init__(self, outgoing: LinkSender) -> None:
        self.outgoing = outgoing

    @property
    def next_due(self) -> float:
        """When `tend` is next needed, on the monotonic clock."""
        return self.outgoing.next_due

    def tend(self, readable: Any) -> None:
        self.outgoing.tend(readable)

    def hear(self, control: ControlMessage) -> None:
        pass

    def has_room(self) -> bool:
        return self.outgoing.has_room(self.outgoing.links[0])

    def send(self, envelope: Envelope, body: Any) -> None:
        self._post(self.outgoing.links[0], envelope, pack(body))

    def _post(self, link: Link, envelope: Envelope, buffers: list[Buffer]) -> None:
        self.outgoing.send(link, b"batch", vars(envelope), buffers)


class Coalescer(Route):
    """Most live batches complete no block or CPI, and are not worth waking the next stage for.

    Such a batch is held back and merged into the next.
    """

    def __init__(self, outgoing: LinkSender) -> None:
        super().__init__(outgoing)
        self._until: int | None = None
        self._held: tuple[Envelope, Any] | None = None
        self._held_until = math.inf

    @property
    def next_due(self) -> float:
        return min(super().next_due, self._held_until)

    def tend(self, readable: Any) -> None:
        super().tend(readable)
        if time.monotonic() >= self._held_until:
            self._flush()

    def send(self, envelope: Envelope, body: Any) -> None:
        if envelope.opens:
            self._flush()
        elif self._held:
            envelope = envelope.but(first=self._held[0].first)
        self._held, self._held_until = (envelope, body), min(self._held_until, time.monotonic() + _LONGEST_HOLD_S)
        if envelope.opens or envelope.closes or envelope.shed or self._has_results(body):
            self._flush()

    def _has_results(self, body: Any) -> bool:
        """Whether it moves the watermark, or holds any result: a list that is not empty, or a view."""
        if body is None:
            return True
        parts = (part for part in vars(body).values() if not isinstance(part, int | float | str))
        return body.until != self._until or any(parts)

    def _flush(self) -> None:
        held, self._held, self._held_until = self._held, None, math.inf
        if held:
            self._forward(*held)

    def _forward(self, envelope: Envelope, body: Any) -> None:
        self._until = body and body.until
        super().send(envelope, body)


class Fork(Route):
    """From `walk` to `mti` and `dbs`. A live stream skips `dbs` under overload, or while `dbs` is stuck."""

    def __init__(self, outgoing: LinkSender, shed_after_s: float) -> None:
        super().__init__(outgoing)
        self._mti, self._dbs = outgoing.links
        self._shed_after_s = shed_after_s
        self._shedding = False
        self._live = True
        self._held_since: float | None = None
        self._after_shedding: dict[str, Any] = {}

    def has_room(self) -> bool:
        if not self.outgoing.has_room(self._mti):
            return False
        if not self._shedding and not self.outgoing.has_room(self._dbs):
            self._held_since = self._held_since or time.monotonic()
            if not self._live or time.monotonic() - self._held_since < self._shed_after_s:
                return False
            self._shedding = True
        self._held_since = None
        return True

    def send(self, envelope: Envelope, body: Any) -> None:
        was_shedding, self._live = self._shedding, envelope.live
        self._shedding = envelope.live and (envelope.shed or (was_shedding and not self.outgoing.has_room(self._dbs)))
        buffers = pack(body)
        self._post(self._mti, envelope.but(shed=self._shedding), buffers)
        if self._shedding:
            return
        if envelope.opens:
            self._after_shedding = {}
        elif was_shedding:
            self._after_shedding = {"start": envelope.first, "cause": "shed", "lost_at": "dbs"}
        self._post(self._dbs, envelope.but(opens=envelope.opens or was_shedding, **self._after_shedding), buffers)


class Overload:
    """A stream is overloaded from when it is late and not catching up, until its delay has halved.

    A replay is late too, but catches up, and so keeps its images.
    """

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._overloaded = False
        self._mark: tuple[float, float] | None = None  # a time, and the delay then

    def update(self, now: float, delay_s: float) -> bool:
        if delay_s < self._limit_s / 2:
            self._overloaded = False
        if delay_s <= self._limit_s:
            self._mark = None
        elif self._mark is None or delay_s < self._mark[1] - _LEAST_GAIN_S:
            self._mark = now, delay_s
        elif now - self._mark[0] >= _TRIAL_S:
            self._overloaded = True
        return self._overloaded

    def start_over(self) -> None:
        self._mark = None


@dataclass
class _Partition:
    """One lane's part of a segment. To that lane it is a segment of its own."""

    lane: int
    start: int
    own_start: int
    own_stop: int = END
    begun: bool = False


class Partitioner(Coalescer):
    """From `compress` to the lanes, round-robin, in partitions that extend one overlap past each boundary."""

    def __init__(self, outgoing: LinkSender, partition_overlaps: float, shed_after_s: float) -> None:
        super().__init__(outgoing)
        self._overload = Overload(shed_after_s)  # judged here, since a lane's own queue is long by design
        self._partition_overlaps = partition_overlaps  # a partition's length, in overlaps
        self._control = ControlMessage(epoch="", lanes=[])
        self._partitions: list[_Partition] = []
        self._last_lane = -1

    def hear(self, control: ControlMessage) -> None:
        if control.epoch != self._control.epoch:
            self._overload.start_over()
            self._partitions = []
        self._control = control

    def has_room(self) -> bool:
        lanes = [partition.lane for partition in self._partitions] or [self._next_lane()] if self._control.lanes else []
        return bool(lanes) and all(self.outgoing.has_room(self.outgoing.links[lane]) for lane in lanes)

    def _has_results(self, body: Any) -> bool:
        return body is not None

    def _forward(self, envelope: Envelope, body: Any) -> None:
        overlap = max(self._control.overlap or 0, _LEAST_OVERLAP)
        known = self._control.overlap is not None and self._control.stream == envelope.stream
        if envelope.mode and self._control.owed <= envelope.mode["first_pulse"]:
            known = False  # this mode's windows may be longer than any that the sink has heard of
        if known and envelope.stop <= envelope.own_start - overlap:
            body = None  # the start of a replay, which only `compress` needs, to warm up
        if envelope.opens:
            self._partitions = []
            self._assign(envelope.start, envelope.own_start)
        elif body is not None and known and self._partition_is_over(envelope, overlap):
            self._partitions[0].own_stop = envelope.first + overlap
            self._assign(envelope.first, envelope.first + overlap)
            # A lane slower than the stream must be able to queue its whole partition, or it would hold up the others.
            partition_bytes = (self._partition_overlaps + 2) * overlap * body.samples[0].nbytes
            self.outgoing.widen(min(int(partition_bytes), _MOST_PARTITION_BYTES))

        buffers = pack(body)
        shed = envelope.live and self._overload.update(time.monotonic(), time.time() - envelope.born)
        for partition in list(self._partitions):
            closes = envelope.closes or envelope.stop >= partition.own_stop + overlap
            own = {"own_start": partition.own_start, "own_stop": min(partition.own_stop, envelope.own_stop)}
            addressed = envelope.but(start=partition.start, opens=not partition.begun, closes=closes, shed=shed, **own)
            self._post(self.outgoing.links[partition.lane], addressed, buffers)
            partition.begun = True
            if closes:
                self._partitions.remove(partition)

    def _partition_is_over(self, envelope: Envelope, overlap: int) -> bool:
        if len(self._control.lanes) < 2 or len(self._partitions) != 1:
            return False
        partition = self._partitions[0]
        owned = envelope.first + overlap - max(partition.own_start, partition.start)
        return owned >= self._partition_overlaps * overlap

    def _assign(self, start: int, own_start: int) -> None:
        self._last_lane = self._next_lane()
        self._partitions.append(_Partition(self._last_lane, start, own_start))

    def _next_lane(self) -> int:
        return next((lane for lane in self._control.lanes if lane > self._last_lane), self._control.lanes[0])
