"""The receiving end of links; `link_sender` says what a link guarantees."""

import logging
import math
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np
import zmq

from stream_proc.runtime.transport import memory
from stream_proc.runtime.transport.link_sender import WINDOW_BYTES, WINDOW_MESSAGES
from stream_proc.runtime.transport.sockets import has_message, send_frames
from stream_proc.runtime.transport.wire import REFUSALS, Refusal, unpack_header

log = logging.getLogger(__name__)

# Each acknowledgement wakes the sender, so one covers a quarter of the window.
_ACK_EVERY_MESSAGES = WINDOW_MESSAGES // 4
_ACK_EVERY_BYTES = WINDOW_BYTES // 4
_MOST_PEERS = 512
_READS_AT_ONCE = 256
_WARN_EVERY_S = 10.0
_OVERHEAD_BYTES = 2048  # what a message costs besides its frames, so that a flood of empty ones is bounded too
_MOST_FRAMES = 1 << 16  # a batch between stages has one for each large array


@dataclass(eq=False)
class Peer:
    """The other end of one link."""

    name: str
    token: str
    route: bytes
    heard: float = 0.0
    received: int = 0
    finished: int = 0
    unacknowledged: int = 0
    unacknowledged_bytes: int = 0
    offered: str | None = None
    pool: np.ndarray | None = None  # its shared memory
    control: dict[str, Any] | None = None
    gone: bool = False


@dataclass(eq=False)
class Delivery:
    """A message. Its buffers may be shared memory, valid until `finish`. One sent without a link has no peer."""

    kind: bytes
    header: dict[str, Any]
    buffers: list[np.ndarray]
    route: bytes
    peer: Peer | None
    size: int
    arrived: float = field(default_factory=time.time)


class LinkReceiver:
    """Queues the messages that reach a ROUTER socket, and acknowledges each once it has been dealt with."""

    def __init__(
        self, socket: zmq.Socket, shared_memory: bool, queue_bytes: float = math.inf, message_bytes: float = math.inf
    ) -> None:
        self.socket = socket
        self.queue: deque[Delivery] = deque()
        self.queued_bytes = 0
        self.refusals = Counter(dict.fromkeys(REFUSALS, 0))
        self._shared_memory, self._queue_bytes, self._message_bytes = shared_memory, queue_bytes, message_bytes
        self._ready = False
        self._peers: dict[str, Peer] = {}
        self._warn_after: dict[str, float] = {}

    @property
    def full(self) -> bool:
        """Links limit themselves. A sender without one is held back by not being read."""
        return self.queued_bytes >= self._queue_bytes

    @property
    def crowded(self) -> bool:
        return self.queued_bytes >= self._queue_bytes / 2

    def read(self) -> None:
        for _ in range(_READS_AT_ONCE):
            if self.full or not has_message(self.socket):
                return
            route = self.socket.recv(copy=False)
            try:
                self._accept(route.bytes, self._frames_after(route))
            except Refusal as refusal:
                self.refuse(route.bytes, refusal)

    def finish(self) -> None:
        """Let go of the first message in the queue, which makes room for its sender."""
        delivery = self.queue.popleft()
        self.queued_bytes -= delivery.size
        if (peer := delivery.peer) and not peer.gone:
            peer.finished += 1
            peer.unacknowledged += 1
            peer.unacknowledged_bytes += delivery.size
            if peer.unacknowledged >= _ACK_EVERY_MESSAGES or peer.unacknowledged_bytes >= _ACK_EVERY_BYTES:
                self._acknowledge(peer)

    def tell(self, peer: Peer, control: dict[str, Any]) -> None:
        if control != peer.control and not peer.gone:
            peer.control = control
            self._acknowledge(peer)

    def set_ready(self, ready: bool) -> None:
        """Tell every peer whether the stages after this one are ready."""
        if ready != self._ready:
            self._ready = ready
            for peer in self._peers.values():
                self._acknowledge(peer)

    def reset(self, peer: Peer) -> None:
        """End a link. Its sender opens another."""
        peer.gone, peer.pool = True, None
        self._peers.pop(peer.token, None)
        self._reply(peer.route, b"reset", {"link": peer.token})

    def forget_silent(self, silence_s: float) -> None:
        for peer in [peer for peer in self._peers.values() if time.monotonic() - peer.heard > silence_s]:
            self.reset(peer)

    def refuse(self, route: bytes, refusal: Refusal) -> None:
        """Count a refused message, and say why to its sender and, now and then, to the log."""
        self.refusals[refusal.cause] += 1
        self._reply(route, b"refused", {"cause": refusal.cause, "reason": str(refusal)})
        if time.monotonic() >= self._warn_after.get(refusal.cause, 0.0):
            self._warn_after[refusal.cause] = time.monotonic() + _WARN_EVERY_S
            log.warning("Refused a message: %s", refusal)

    def _frames_after(self, frame: zmq.Frame) -> list[zmq.Frame]:
        """The rest of a message. ZeroMQ limits only single frames, so this is where a whole message is limited."""
        frames, count, size = [], 0, 0
        while frame.more:
            frame = self.socket.recv(copy=False)
            count, size = count + 1, size + len(frame)
            if count <= _MOST_FRAMES and size <= self._message_bytes:
                frames.append(frame)
        if len(frames) < count:
            raise Refusal("oversized", f"a message of {size} bytes in {count} frames is too large; send fewer pulses")
        return frames

    def _accept(self, route: bytes, frames: list[zmq.Frame]) -> None:
        if len(frames) < 2:
            raise Refusal(
                "malformed", "a message is a kind, a msgpack map, and then any buffers, each in its own frame"
            )
        kind, header = bytes(frames[0].buffer[:16]), unpack_header(frames[1].buffer)
        buffers = [np.frombuffer(frame.buffer, np.uint8) for frame in frames[2:]]
        peer = None
        if "link" in header:
            if (peer := self._peer_of(route, kind, header)) is None:
                return
            if kind == b"ping":
                return self._answer_ping(peer, header)
            if "shared" in header:
                buffers.append(self._shared_buffer(peer, header["shared"]))
        size = _OVERHEAD_BYTES + len(frames[1]) + sum(buffer.nbytes for buffer in buffers)
        self.queue.append(Delivery(kind, header, buffers, route, peer, size))
        self.queued_bytes += size

    def _peer_of(self, route: bytes, kind: bytes, header: dict[str, Any]) -> Peer | None:
        """The link that the message continues or opens. Any other message gets a reset."""
        token, sequence = header["link"], header.get("sequence")
        if not (isinstance(token, str) and len(token) <= 64 and isinstance(sequence, int)):
            raise Refusal("malformed", "`link` must be a short text, and come with a whole number `sequence`")
        peer = self._peers.get(token) or Peer(str(header.get("name"))[:200], token, route)
        peer.route, peer.heard = route, time.monotonic()
        known = token in self._peers
        if sequence != peer.received + (kind != b"ping") or not (known or kind == b"ping"):
            self.reset(peer)
            return None
        if not known:
            self._admit(peer)
        peer.received = sequence
        return peer

    def _admit(self, peer: Peer) -> None:
        for earlier in [other for other in self._peers.values() if other.name == peer.name]:
            self.reset(earlier)
        if len(self._peers) >= _MOST_PEERS:
            self.reset(min(self._peers.values(), key=lambda other: other.heard))
        self._peers[peer.token] = peer

    def _answer_ping(self, peer: Peer, header: dict[str, Any]) -> None:
        match header.get("offer"):
            case [str() as name, secret] if name != peer.offered:
                peer.offered, peer.pool = name[:64], memory.attach(name, secret) if self._shared_memory else None
        self._acknowledge(peer)

    def _shared_buffer(self, peer: Peer, place: object) -> np.ndarray:
        match place:
            case [int() as offset, int() as size] if peer.pool is not None and min(offset, size) >= 0:
                if offset + size <= len(peer.pool):
                    return peer.pool[offset : offset + size]
        self.reset(peer)
        raise Refusal("malformed", "`shared` must be an offset and a size within the memory that this link offered")

    def _acknowledge(self, peer: Peer) -> None:
        peer.unacknowledged = peer.unacknowledged_bytes = 0
        reply = {"link": peer.token, "sequence": peer.finished, "ready": self._ready, "news": peer.control}
        self._reply(peer.route, b"ack", {**reply, "offered": peer.offered, "attached": peer.pool is not None})

    def _reply(self, route: bytes, kind: bytes, header: dict[str, Any]) -> None:
        send_frames(self.socket, [route, kind, msgpack.packb(header)])  # a ROUTER drops what it cannot queue
