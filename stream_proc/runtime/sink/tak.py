"""Sends the tracks to TAK, or any other reader of Cursor on Target, from a thread that the sink never waits for."""

import logging
import select
import socket
import threading
from collections import deque
from datetime import UTC, datetime
from urllib.parse import urlsplit

from stream_proc.output.checkpoint import StreamRecord
from stream_proc.output.exports.cursor_on_target import events
from stream_proc.output.json_log import Record

log = logging.getLogger(__name__)

_PERIOD_S = 0.25
_TIMEOUT_S = 2.0
_MOST_WAITING = 10_000


class TakSender:
    """What cannot be sent is dropped, since each track's next update replaces it. `problem` then says why."""

    def __init__(self, address: str) -> None:
        self.problem: str | None = None
        self._address, self._url = address, urlsplit(address)
        self._place = self._url.hostname, self._url.port or 0
        self._socket: socket.socket | None = None
        self._waiting: deque[tuple[StreamRecord, Record]] = deque(maxlen=_MOST_WAITING)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="tak", daemon=True)
        self._thread.start()

    def add(self, stream: StreamRecord, updates: list[Record]) -> None:
        self._waiting.extend((stream, update) for update in updates)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_TIMEOUT_S)

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_PERIOD_S)
            taken = [self._waiting.popleft() for _ in range(len(self._waiting))]
            for stream in {stream.stream: stream for stream, _ in taken}.values():
                latest = {update["track_id"]: update for own, update in taken if own is stream}
                cause = self._send(stream, list(latest.values()))
                problem = cause and f"Tracks cannot be sent to {self._address}: {cause}; check network.cot."
                if problem and problem != self.problem:
                    log.warning(problem)
                self.problem = problem
        self._disconnect()

    def _send(self, stream: StreamRecord, updates: list[Record]) -> str | None:
        """Why it failed, if it did."""
        if not stream.radar.located:
            return "the radar has no origin"
        packets = events(updates, stream, datetime.now(UTC))
        try:
            (self._send_tcp if self._url.scheme == "tcp" else self._send_udp)(packets)
        except (OSError, UnicodeError) as error:
            self._disconnect()
            return str(getattr(error, "strerror", None) or error).lower()
        return None

    def _send_tcp(self, packets: list[bytes]) -> None:
        link = self._socket = self._socket or socket.create_connection(self._place, _TIMEOUT_S)
        # A server relays everyone's events to its clients, and drops those that do not read.
        while select.select([link], [], [], 0)[0]:
            if not link.recv(1 << 16):
                raise ConnectionError("it has closed the connection")
        link.sendall(b"".join(packets))

    def _send_udp(self, packets: list[bytes]) -> None:
        family, kind, _, _, place = socket.getaddrinfo(*self._place, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as link:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            for packet in packets:
                link.sendto(packet, place)

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
