"""Every ZeroMQ socket is made here, so that encryption and the loopback rule apply to all of them."""

import contextlib
import ipaddress
import math
import time
from collections import Counter
from pathlib import Path
from typing import Any, cast

import zmq
from zmq.utils.monitor import recv_monitor_message

from stream_proc.errors import InputError
from stream_proc.runtime.transport.connection import CONNECT_TIMEOUT_S, Connection, ip_addresses, tcp_address
from stream_proc.runtime.transport.keys import SERVICE, key_pair, public_key
from stream_proc.settings import Settings

# As plain numbers: arithmetic on pyzmq's flags takes longer than sending a frame.
READABLE, _NO_WAIT, _MORE = int(zmq.POLLIN), int(zmq.NOBLOCK), int(zmq.SNDMORE)
_LANE_PORT_STEP = 10
_PUBLIC_PORTS = ("pulses", "results")
_HANG_UPS = {
    zmq.EVENT_DISCONNECTED: "disconnections",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "handshakes_refused",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "handshakes_refused",
}


def lane_address(address: str, lane: int) -> str:
    """A replica's address: `{lane}` filled in or, without that, the port moved up by ten a lane."""
    if "{lane}" in address or lane == 0:
        return address.replace("{lane}", str(lane))
    if address.startswith("ipc://"):
        return f"{address}-{lane}"
    host, _, port = address.rpartition(":")
    return f"{host}:{int(port) + _LANE_PORT_STEP * lane}"


def milliseconds_until(due: float) -> int:
    """A poll's timeout, for a time on the monotonic clock."""
    return max(math.ceil(1000 * (due - time.monotonic())), 0)


def has_message(receiver: zmq.Socket) -> bool:
    """Whether a message can be read without waiting."""
    return bool(cast(int, receiver.get(zmq.EVENTS)) & READABLE)


def send_frames(sender: zmq.Socket, frames: list[Any]) -> None:
    """Without waiting, and without copying large frames."""
    for frame in frames[:-1]:
        sender.send(frame, _NO_WAIT | _MORE, copy=False)
    sender.send(frames[-1], _NO_WAIT, copy=False)


def listening_interface(host: str, setting: str, settings: Settings) -> str:
    """The IP address to listen on for `host`, which must be loopback unless `settings.access` allows more."""
    host = settings.network.bind_host or host
    if not (interface := next(iter(ip_addresses(host)), None)):
        raise InputError(f"{setting}: no host is called {host!r}; correct it, or set network.bind_host")
    if not (ipaddress.ip_address(interface).is_loopback or settings.access.keys or settings.access.allow_insecure):
        raise InputError(
            f"{setting} would listen on {host}, open to the network; set access.keys to a folder made by "
            "`stream-proc keys`, or set access.allow_insecure=true"
        )
    return interface


class HangUps:
    """Counts the connections that a listening socket loses, for ZeroMQ refuses some peers without telling us.

    It hangs up on a peer with the wrong key, and on one whose frame is past the socket's limit. The second cannot be
    told from a peer that left by itself.
    """

    def __init__(self, listener: zmq.Socket, context: zmq.Context) -> None:
        self._counts = Counter(dict.fromkeys(_HANG_UPS.values(), 0))
        address = f"inproc://hang-ups-{id(self)}"
        listener.monitor(address, sum(_HANG_UPS))
        self._events = context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full queue would block the I/O thread
        self._events.connect(address)

    def read(self) -> dict[str, int]:
        """The counts so far."""
        while has_message(self._events):
            self._counts[_HANG_UPS[recv_monitor_message(self._events)["event"]]] += 1
        return dict(self._counts)


class Sockets:
    """A ZeroMQ context. With `keys`, its sockets are encrypted, and use the key pair called `name`."""

    def __init__(self, keys: Path | None = None, name: str = SERVICE) -> None:
        self._keys = keys
        if keys:
            self._public, self._secret = key_pair(keys, name)
            self._service = public_key(keys, SERVICE)
        self._context = zmq.Context()
        self._authenticator: Any = None
        self._watched: list[zmq.Socket] = []

    def connect(self, kind: int, address: str, **options: int) -> Connection:
        """A socket that connects, and reconnects, to a peer that need not be there yet."""
        retries = {"reconnect_ivl": 25, "reconnect_ivl_max": 250, "connect_timeout": int(1000 * CONNECT_TIMEOUT_S)}
        made = self._socket(kind, address, **retries, **options)
        if self._keys:
            made.curve_publickey, made.curve_secretkey, made.curve_serverkey = self._public, self._secret, self._service
        return Connection(made, address)

    def bind(self, kind: int, settings: Settings, port: str, lane: int = 0, **options: int) -> zmq.Socket:
        """Listen at `network.<port>`. Clients' keys open the public ports; the others are for the stages alone."""
        address, setting = lane_address(getattr(settings.network, port), lane), f"network.{port}"
        if address.startswith("tcp://"):
            host, _, number = address.removeprefix("tcp://").rpartition(":")
            address = tcp_address(listening_interface(host.strip("[]"), setting, settings), number)
        made = self._socket(kind, address, **options)
        if self._keys:
            self._guard(setting, _AllowList(self._keys, "*" if port in _PUBLIC_PORTS else SERVICE))
            made.zap_domain, made.curve_secretkey, made.curve_server = setting.encode(), self._secret, True
        try:
            made.bind(address)
        except zmq.ZMQError as error:
            made.close()
            cause = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"cannot listen on {address}: {cause}; stop what is there, or set {setting}") from None
        return made

    def watch(self, listener: zmq.Socket) -> HangUps:
        """Count the connections that a socket from `bind` loses."""
        self._watched.append(listener)
        return HangUps(listener, self._context)

    def close(self) -> None:
        for listener in self._watched:  # first, or the I/O thread could wait for ever to report an event
            listener.monitor(None, 0)
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy()

    def _socket(self, kind: int, address: str, **options: int) -> zmq.Socket:
        made = self._context.socket(kind)
        # ZeroMQ's own heartbeats abort the process under back-pressure, so TCP has to notice a dead peer.
        keepalive = {"tcp_keepalive": 1, "tcp_keepalive_idle": 5, "tcp_keepalive_intvl": 1, "tcp_keepalive_cnt": 5}
        for option, value in {"linger": 0, "ipv6": "[" in address, **keepalive, **options}.items():
            setattr(made, option, value)
        return made

    def _guard(self, domain: str, allowed: "_AllowList") -> None:
        from zmq.auth.thread import ThreadAuthenticator

        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
        self._authenticator.configure_curve_callback(domain, allowed)


class _AllowList:
    """Reads the folder at each handshake, so clients can be added and revoked while the service runs."""

    def __init__(self, folder: Path, pattern: str) -> None:
        self._folder, self._pattern = folder, pattern

    def callback(self, _domain: str, key: bytes) -> bool:
        for path in self._folder.glob(f"{self._pattern}.key"):
            with contextlib.suppress(InputError, OSError):
                if public_key(self._folder, path.stem) == key:
                    return True
        return False
