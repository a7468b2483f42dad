"""Receives the results that the sink publishes."""

import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import msgpack
import numpy as np
import zmq

from stream_proc.errors import InputError
from stream_proc.runtime.transport.sockets import Sockets, milliseconds_until
from stream_proc.settings.service import NetworkSettings

TOPICS = ("detection", "track", "tile", "status", "traffic")

_LOOK_UP_EVERY_S = 5.0  # while a service that is given by name stays silent
_FIRST_LOOK_UP_S = 1.0
_POLL_S = 0.25


class Subscriber:
    """Yields `(topic, message)` for ever, and reconnects by itself. A tile's pixels are its `power`.

    It hears only what is published while it is connected. The HTTP API has what it missed.

    Args:
        address: The service's `network.results`; by default tcp://127.0.0.1:5560.
        topics: Any of "detection", "track", "traffic", "tile" and "status".
        keys: The folder made by `stream-proc keys`, if the service uses keys.
        client: Whose key in that folder to use.
    """

    def __init__(
        self,
        address: str = NetworkSettings().results,
        topics: Iterable[str] = ("detection",),
        *,
        keys: Path | str | None = None,
        client: str = "client",
    ) -> None:
        topics = [topics] if isinstance(topics, str) else list(topics)
        if unknown := [topic for topic in topics if topic not in TOPICS]:
            raise InputError(f"there is no topic {unknown[0]!r}; choose from {', '.join(TOPICS)}")
        self._sockets = Sockets(Path(keys) if keys else None, client)
        try:
            self._connection = self._sockets.connect(zmq.SUB, address)
        except InputError:
            self._sockets.close()
            raise
        self._socket = self._connection.socket
        for topic in topics:
            self._socket.subscribe(topic)
        self._connection.seek(0, _FIRST_LOOK_UP_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[tuple[str, dict[str, Any]]]:
        while received := self.receive():
            yield received

    def receive(self, timeout_s: float | None = None) -> tuple[str, dict[str, Any]] | None:
        """The next topic and message, or None if there is none within `timeout_s` seconds."""
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._socket.poll(milliseconds_until(min(deadline, time.monotonic() + _POLL_S))):
            self._connection.seek(_POLL_S if self._connection.searching else _LOOK_UP_EVERY_S)
            if time.monotonic() >= deadline:
                return None
        topic, body, *buffers = self._socket.recv_multipart()
        message = msgpack.unpackb(body)
        if topic == b"tile":
            message["power"] = np.frombuffer(buffers[0], "<f4").reshape(message["shape"])
        return topic.decode(), message

    def close(self) -> None:
        """Disconnect."""
        self._sockets.close()
