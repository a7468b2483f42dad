"""The front end's side of a stream: sends pulses, keeps them until their results are safe, and replays them."""

import contextlib
import secrets
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq

from stream_proc.client.backlog import Backlog, Held
from stream_proc.errors import InputError
from stream_proc.radar.header import Radar
from stream_proc.radar.integrators import Integrators, has_sums
from stream_proc.radar.modes import FIRST
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses, checked_pulses, datatype_of, referred
from stream_proc.runtime.transport.link_sender import PING_S, WINDOW_BYTES, LinkSender
from stream_proc.runtime.transport.sockets import Sockets, milliseconds_until
from stream_proc.runtime.transport.wire import VERSION, Buffer, batch_pulses
from stream_proc.settings import Settings
from stream_proc.settings.service import NetworkSettings

_LONGEST_WAIT_S = 30.0  # the bound on a live stream's latency


class Sender:
    """Sends one stream to the service, which may start later and restart at any time.

    A `live` sender never blocks: if the service is more than `backlog_mb` or 30 s behind, it skips to the present
    and the gap is counted. Otherwise `send` waits for the service, and nothing is shed anywhere.
    Leaving the `with` block ends the stream, and waits until all its results are stored.

    Args:
        radar: The stream's header.
        address: The service's `network.pulses`; by default tcp://127.0.0.1:5550.
        live: False for a recording, which would rather wait than lose pulses.
        backlog_mb: The most memory for pulses whose results are not yet stored, in megabytes. An exact replay
            needs about a sweep of them, and the repairs' warm-up of about 5 s before that.
        keys: The folder made by `stream-proc keys`, if the service uses keys.
        client: Whose key in that folder to use.
        shared_memory: Pass samples through `/dev/shm` if the service shares it.
    """

    def __init__(
        self,
        radar: Radar,
        address: str = NetworkSettings().pulses,
        *,
        live: bool = True,
        backlog_mb: float = 1024,
        keys: Path | str | None = None,
        client: str = "client",
        shared_memory: bool = True,
    ) -> None:
        self._radar, self._address, self._live = radar, address, live
        self._name = secrets.token_hex(8)
        self._header = {"version": VERSION, "stream": self._name, "radar": radar.model_dump(mode="json"), "live": live}
        self._integrator = Integrators(radar)
        self._sockets = Sockets(Path(keys) if keys else None, client)
        try:
            self._outgoing = LinkSender(self._sockets, [address], self._name, pooled=True, shared_memory=shared_memory)
        except InputError:
            self._sockets.close()
            raise

        self._changed = threading.Condition()  # guards all that follows
        self._backlog = Backlog(backlog_mb * 1e6)
        self._first_pulse: int | None = None
        self._next_pulse, self._mode = 0, FIRST
        self._ending = self._done = self._aborted = self._closed = False
        self._failure: str | None = None
        self._ready = False
        self._progressed = time.monotonic()

        self._control: dict[str, Any] | None = None  # this and the next three belong to the thread
        self._greeted: tuple[str, float] = ("", 0.0)  # on which link, and when
        self._resumed_on = self._ended_on = ""
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._thread = threading.Thread(target=self._work, name="sender", daemon=True)
        self._thread.start()

    @classmethod
    def from_settings(cls, radar: Radar, settings: Settings, live: bool = True, backlog_mb: float = 1024) -> Self:
        """A sender whose address and keys come from `settings`. `radar`, `live` and `backlog_mb` are as above."""
        access, network = settings.access, settings.network
        keys: dict[str, Any] = {"keys": access.keys, "client": access.client}
        return cls(radar, network.pulses, live=live, backlog_mb=backlog_mb, shared_memory=network.shared_memory, **keys)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.abort() if failure else self.close()

    def wait_until_ready(self, timeout_s: float | None = None) -> bool:
        """Wait until all the stages are there to take a stream; False if they are not within `timeout_s` seconds."""
        with self._changed:
            return self._changed.wait_for(lambda: self._ready, timeout_s)

    def send(self, pulses: Pulses) -> None:
        """Queue the next `pulses`. They must come in order, and a jump in their numbers is a gap.

        The samples are copied, unless their array is read-only.

        Raises:
            InputError: The pulses do not fit the radar or are out of order, or the service has refused the stream.
        """
        samples = checked_pulses(pulses, self._radar, self._next_pulse, self._mode).samples
        mode, radar = pulses.mode, pulses.mode.of(self._radar)
        if samples.flags.writeable and np.may_share_memory(samples, pulses.samples):
            samples = samples.copy()
        navigation = referred(pulses.navigation[np.arange(len(pulses))], radar)  # a copy
        bridged_before = self._integrator.bridged_pulses
        if len(pulses) and not has_sums(navigation):  # here, so that a replay repeats the sums exactly
            navigation = self._integrator.complete(pulses.first_pulse, navigation, mode)
        bridged = self._integrator.bridged_pulses - bridged_before
        whole, step = Pulses(int(pulses.first_pulse), samples, navigation, mode), batch_pulses(radar, self._live)
        for first in range(whole.first_pulse, whole.first_pulse + len(whole), step):
            with self._changed:
                self._wait_for(lambda: self._live or self._backlog.unsent_bytes < WINDOW_BYTES)
                held = Held(whole.between(first, first + step), bridged if first == whole.first_pulse else 0)
                self._backlog.add(held, _LONGEST_WAIT_S if self._live else None)
                self._first_pulse = first if self._first_pulse is None else self._first_pulse
                self._next_pulse, self._mode = held.stop, mode
            self._wake()

    def close(self, timeout_s: float | None = None) -> None:
        """End the stream and wait for its results to be stored; give up after `timeout_s` without progress."""
        try:
            with self._changed:
                self._ending = True
                self._wake()
                if not self._closed:
                    self._wait_for(lambda: self._done or self._first_pulse is None, timeout_s)
        finally:
            self.abort()

    def abort(self, reason: str | None = None) -> None:
        """Stop at once, from any thread, and leave the stream unfinished. A `reason` is raised to the caller."""
        with self._changed:
            self._aborted, self._closed = True, self._closed or reason is None
            self._failure = self._failure or reason or "the sender has been closed"
            self._changed.notify_all()
        self._wake()
        self._thread.join()

    def _wait_for(self, condition: Callable[[], bool], timeout_s: float | None = None) -> None:
        started = time.monotonic()
        while not (self._failure or condition()):
            left_s = None if timeout_s is None else max(started, self._progressed) + timeout_s - time.monotonic()
            if left_s is not None and left_s <= 0:
                raise InputError(
                    f"no answer from {self._address} in {timeout_s:g} s; "
                    "start `stream-proc run`, or check the address and the keys"
                )
            self._changed.wait(left_s)
        if self._failure:
            raise InputError(self._failure)

    def _wake(self) -> None:
        with contextlib.suppress(OSError):
            self._waker.send(b".")

    def _work(self) -> None:
        poller = zmq.Poller()
        for source in (self._outgoing.links[0].socket, self._woken.fileno()):
            poller.register(source, zmq.POLLIN)
        try:
            while not self._aborted:
                readable = dict(poller.poll(milliseconds_until(self._outgoing.next_due)))
                if self._woken.fileno() in readable:
                    self._woken.recv(4096)
                self._outgoing.tend(readable)
                self._take_control()
                self._send_what_fits()
        finally:
            with self._changed:
                self._failure = self._failure or "the sender's thread has failed"
                self._changed.notify_all()
            for resource in (self._outgoing, self._sockets, self._woken, self._waker):
                resource.close()

    def _take_control(self) -> None:
        link = self._outgoing.links[0]
        if link.ready == self._ready and link.control == self._control:
            return
        with self._changed:
            self._ready, self._control = link.ready, link.control
            if control := link.control:
                self._progressed, self._done = time.monotonic(), bool(control.get("done"))
                self._failure = self._failure or control.get("refused")
                if self._resumed_on != link.token:
                    self._resumed_on = link.token
                    self._backlog.rewind(control.get("resume", 0))
                self._backlog.release(control.get("release", 0))
            self._changed.notify_all()

    def _send_what_fits(self) -> None:
        link = self._outgoing.links[0]
        while self._first_pulse is not None and self._outgoing.has_room(link) and not self._failure:
            if self._resumed_on != link.token:  # an empty message asks where to resume
                if self._greeted[0] != link.token or time.monotonic() - self._greeted[1] > PING_S:
                    self._greeted = link.token, time.monotonic()
                    self._transmit({"first_pulse": self._first_pulse})
                return
            with self._changed:
                held, ending, dropped_before = self._backlog.take(), self._ending, self._backlog.dropped_before
                if held and not self._live:
                    self._changed.notify_all()
            if held is None:
                if ending and self._ended_on != link.token:
                    self._ended_on = link.token
                    self._transmit({"first_pulse": self._next_pulse, "end": True})
                return
            pulses = held.pulses
            self._outgoing.expect(pulses.samples.nbytes)
            described: dict[str, Any] = {
                "first_pulse": pulses.first_pulse,
                "datatype": datatype_of(pulses.samples),
                "age_s": time.monotonic() - held.since,
                "bridged_pulses": held.bridged_pulses,
                "dropped_before": dropped_before,
            }
            if pulses.mode != FIRST:
                described["mode"] = pulses.mode.plain()
            if pulses.navigation.columns != Navigation.COLUMNS:
                described["columns"] = pulses.navigation.columns
            self._transmit(described, pulses.navigation.table.astype("<f8").tobytes(), pulses.samples)

    def _transmit(self, fields: dict[str, Any], *buffers: Buffer) -> None:
        header = {**self._header, "dropped_before": self._backlog.dropped_before, **fields}
        self._outgoing.send(self._outgoing.links[0], b"pulses", header, buffers)
