"""The PUB socket. It never waits: a subscriber that does not keep up loses messages, and nobody else does."""

from typing import Any

import msgpack
import numpy as np
import zmq

from stream_proc.messages import Tile
from stream_proc.runtime.transport.sockets import Sockets, send_frames
from stream_proc.settings import Settings

# ZeroMQ bounds a subscriber's queue in messages. Cutting tiles to a size makes that a bound in bytes.
_QUEUE_MESSAGES = 4000
_STRIP_BYTES = 1 << 16
_LONGEST_SUBSCRIPTION_BYTES = 4096
_LINGER_MS = 1000


class Publisher:
    def __init__(self, sockets: Sockets, settings: Settings) -> None:
        limits = {"sndhwm": _QUEUE_MESSAGES, "maxmsgsize": _LONGEST_SUBSCRIPTION_BYTES, "linger": _LINGER_MS}
        self._socket = sockets.bind(zmq.PUB, settings, "results", **limits)

    def publish(self, topic: bytes, message: dict[str, Any], *buffers: bytes) -> None:
        send_frames(self._socket, [topic, msgpack.packb(message), *buffers])

    def publish_tile(self, stream: int, tile: Tile) -> None:
        rows, columns = tile.power.shape
        step = max(_STRIP_BYTES // (4 * max(columns, 1)), 1)
        for top in range(0, rows, step):
            strip = np.asarray(tile.power[top : top + step], "<f4")
            place = {"west_m": tile.column * tile.pixel_m, "north_m": -(tile.row + top) * tile.pixel_m}
            described = {"stream": stream, "pulse": tile.pulse, "sweep": tile.sweep, "pixel_m": tile.pixel_m}
            self.publish(b"tile", {**described, **place, "shape": strip.shape}, strip.tobytes())
