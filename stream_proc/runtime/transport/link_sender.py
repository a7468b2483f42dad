"""The sending end of a link; `link_receiver` is the other.

While it lasts, a link delivers every message, in order. If one is lost, or either end restarts, the link ends and
a new one opens under another token: the layers above never miss a message without knowing. Only so many bytes may be
unacknowledged, which is what bounds every queue.
"""

import math
import secrets
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np
import zmq
from numpy.typing import DTypeLike

from stream_proc.runtime.transport.connection import Connection
from stream_proc.runtime.transport.memory import Pool
from stream_proc.runtime.transport.sockets import Sockets, has_message, send_frames
from stream_proc.runtime.transport.wire import Buffer, Refusal, unpack_header

WINDOW_BYTES = 16 << 20
WINDOW_MESSAGES = 64
MOST_MESSAGES = 2048
PING_S = 0.5
_OPENING_PING_S = 0.05  # between pings while the link is not yet open
_LOOK_UP_EVERY_S = 0.25  # and between look-ups of the peer's name
_WINDOW_BATCHES = 3  # however large they are, so that both ends can work at once
_MARGIN_BYTES = 1 << 20
_GIVE_UP_MS = 5000  # on a TCP connection that delivers nothing; the peer may have moved


class Link:
    """What a link sender knows of one peer."""

    def __init__(self, connection: Connection) -> None:
        self.connection, self.socket = connection, connection.socket
        self.start_over()

    def start_over(self) -> None:
        self.token = secrets.token_hex(8)
        self.open = self.ready = False
        self.control: dict[str, Any] | None = None  # the peer's latest control message
        self.sequence = 0
        self.in_flight: deque[tuple[int, int, Sequence[Buffer]]] = deque()  # holding buffers keeps their places taken
        self.in_flight_bytes = 0
        self.answered: str | None = None  # the last pool that the peer was offered,
        self.attached = False  # and whether it could open it
        self.ping_due = 0.0


class LinkSender:
    """Links to one or more link receivers. With `pooled`, arrays go through shared memory to each peer that has it."""

    def __init__(
        self, sockets: Sockets, addresses: list[str], name: str, pooled: bool = False, shared_memory: bool = True
    ) -> None:
        options = {"immediate": 1, "sndhwm": 2 * MOST_MESSAGES, "tcp_maxrt": _GIVE_UP_MS}
        self.links = [Link(sockets.connect(zmq.DEALER, address, **options)) for address in addresses]
        self._name, self._pooled, self._shared_memory = name, pooled, shared_memory
        self._window_bytes, self._window_messages = WINDOW_BYTES, WINDOW_MESSAGES
        self._batch_bytes = WINDOW_BYTES // 4  # the largest so far
        self._windows = 1  # how many the pool must hold
        self._pool: Pool | None = None

    @property
    def tokens(self) -> list[str | None]:
        return [link.token if link.open else None for link in self.links]

    @property
    def sharing(self) -> bool:
        return all(link.attached for link in self.links)

    @property
    def next_due(self) -> float:
        return min(link.ping_due for link in self.links)

    def has_room(self, link: Link) -> bool:
        return link.open and link.in_flight_bytes < self._window_bytes and len(link.in_flight) < self._window_messages

    def widen(self, window_bytes: int) -> None:
        """Let each link hold this much, in different batches from the others."""
        if window_bytes > self._window_bytes or self._windows < len(self.links):
            self._window_bytes, self._window_messages = max(window_bytes, self._window_bytes), MOST_MESSAGES
            self._windows = len(self.links)
            self._renew_pool()

    def expect(self, batch_bytes: int) -> None:
        """Make room for batches of this size."""
        if batch_bytes > self._batch_bytes:
            self._batch_bytes = max(batch_bytes, 2 * self._batch_bytes)
            self._window_bytes = max(self._window_bytes, (_WINDOW_BATCHES - 1) * self._batch_bytes + _MARGIN_BYTES)
            self._renew_pool()

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.complex64) -> np.ndarray:
        """An array that can be sent without a copy."""
        self.expect(math.prod(shape) * np.dtype(dtype).itemsize)
        array = self._pool.allocate(shape, dtype) if self._pool else None
        return np.empty(shape, dtype) if array is None else array

    def send(self, link: Link, kind: bytes, header: dict[str, Any], buffers: Sequence[Buffer] = ()) -> None:
        """Never waits. Callers ask `has_room` first; on a link that is not open the message is dropped."""
        if not link.open:
            return
        link.sequence += 1
        header = {**header, "link": link.token, "sequence": link.sequence}
        size = sum(buffer.nbytes if isinstance(buffer, np.ndarray) else len(buffer) for buffer in buffers)
        held = frames = [*buffers]
        if buffers and self._pool and link.attached and isinstance(last := buffers[-1], np.ndarray):
            offset = self._pool.offset_of(last)
            if offset is None and (copy := self._pool.allocate(last.shape, last.dtype)) is not None:
                copy[...] = last
                held[-1], offset = copy, self._pool.offset_of(copy)
            if offset is not None:
                header["shared"], frames = [offset, last.nbytes], held[:-1]
        link.in_flight.append((link.sequence, size, held))
        link.in_flight_bytes += size
        self._transmit(link, kind, header, frames)

    def tend(self, readable: Any) -> None:
        """Read the replies on the sockets in `readable`, and send the pings that are due."""
        now = time.monotonic()
        for link in self.links:
            if link.socket in readable:
                self._read_replies(link)
            if now >= link.ping_due:
                self._ping(link)
        pool = self._pool
        if pool and pool.on_offer and all(link.answered == pool.name for link in self.links if link.open):
            pool.withdraw()

    def close(self) -> None:
        if self._pool:
            self._pool.withdraw()

    def _ping(self, link: Link) -> None:
        """A ping opens a link, shows whether its last messages arrived, and carries the offer of memory."""
        header: dict[str, Any] = {"link": link.token, "sequence": link.sequence, "name": self._name}
        if link.open and self._pool and self._pool.on_offer and link.answered != self._pool.name:
            header["offer"] = [self._pool.name, self._pool.secret]
        link.ping_due = time.monotonic() + (PING_S if link.open else _OPENING_PING_S)
        if not link.open:
            link.connection.seek(_LOOK_UP_EVERY_S)
        self._transmit(link, b"ping", header, [])

    def _transmit(self, link: Link, kind: bytes, header: dict[str, Any], buffers: list[Buffer]) -> None:
        frames: list[Any] = [
            np.ascontiguousarray(buffer) if isinstance(buffer, np.ndarray) else buffer for buffer in buffers
        ]
        try:
            send_frames(link.socket, [kind, msgpack.packb(header), *frames])
        except zmq.Again:  # not connected
            if link.open:
                self._break(link)

    def _read_replies(self, link: Link) -> None:
        while has_message(link.socket):
            kind, *rest = link.socket.recv_multipart()
            try:
                reply = unpack_header(rest[0] if rest else b"")
            except Refusal:
                continue
            if reply.get("link") != link.token:
                continue
            if kind == b"reset":
                self._break(link)
            elif kind == b"ack" and isinstance(reply.get("sequence"), int):
                self._acknowledged(link, reply)

    def _acknowledged(self, link: Link, reply: dict[str, Any]) -> None:
        while link.in_flight and link.in_flight[0][0] <= reply["sequence"]:
            link.in_flight_bytes -= link.in_flight.popleft()[1]
        link.ready, link.control = reply.get("ready") is True, reply.get("news")
        if self._pool and self._pool.name and reply.get("offered") == self._pool.name:
            link.answered, link.attached = self._pool.name, reply.get("attached") is True
        if not link.open:
            link.open, link.ping_due = True, 0.0
            if not (self._pool and self._pool.on_offer):
                self._renew_pool()

    def _break(self, link: Link) -> None:
        link.start_over()
        self._renew_pool()  # the peer may live on and still be reading the old one

    def _renew_pool(self) -> None:
        self.close()
        wanted = self._pooled and any(link.open for link in self.links)
        size = self._windows * (self._window_bytes + self._batch_bytes) + _MARGIN_BYTES  # one batch may overshoot
        self._pool = Pool(size, self._shared_memory) if wanted else None
        for link in self.links:
            link.attached, link.ping_due = False, 0.0
