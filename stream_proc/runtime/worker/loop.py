"""The one loop that runs `compress`, `walk`, `dbs`, `mti` and `locate`: source, stage, route."""

import secrets
import time
from collections.abc import Callable
from importlib import import_module

import zmq

from stream_proc.context import Context
from stream_proc.runtime.ingest.ingress import Ingress
from stream_proc.runtime.supervision.launch import Launch
from stream_proc.runtime.supervision.watchdog import Watchdog
from stream_proc.runtime.transport.control import STATUS_EVERY_S, ControlMessage, Meter, Status
from stream_proc.runtime.transport.envelope import INNER_FRAME_BYTES
from stream_proc.runtime.transport.link_receiver import LinkReceiver
from stream_proc.runtime.transport.link_sender import LinkSender
from stream_proc.runtime.transport.sockets import READABLE, Sockets, lane_address, milliseconds_until
from stream_proc.runtime.transport.source import Source
from stream_proc.runtime.transport.wire import MAX_FRAME_BYTES
from stream_proc.runtime.worker.routes import Coalescer, Fork, Partitioner, Route
from stream_proc.runtime.worker.runner import Runner
from stream_proc.settings import Settings
from stream_proc.stages import Stage

_INGRESS_QUEUE_BYTES = 64 << 20
_INGRESS_MESSAGE_BYTES = 4 * MAX_FRAME_BYTES  # on a single frame past this ZeroMQ hangs up, and does not say why
_INGRESS_UNREAD_MESSAGES = 4  # from each sender; ZeroMQ can bound only their number


class Worker:
    """One stage's process. It first reports to the sink when its kernels are compiled."""

    def __init__(self, name: str, lane: int, launch: Launch, sockets: Sockets, watchdog: Watchdog) -> None:
        settings = launch.settings
        self._name, self._lane, self._watchdog = name, lane, watchdog
        self._source = _source(name, lane, settings, sockets)  # first, so that a taken port is reported at once
        build = _load_stage(name, launch)
        self._route = _route(name, lane, settings, sockets)
        self._runner = Runner(
            name,
            build,
            settings,
            allocate=self._route.outgoing.allocate,
            alive=self._still_alive,
            watched=launch.serves,
        )
        self._to_sink = LinkSender(sockets, [settings.network.sink], f"status {name} {lane}")
        self._meter = Meter()
        self._incarnation = secrets.token_hex(8)
        self._control: dict | None = None
        self._status_due = 0.0
        self._reported: tuple = ()

        self._poller = zmq.Poller()
        for link in (*self._route.outgoing.links, *self._to_sink.links):
            self._poller.register(link.socket, READABLE)
        for descriptor in watchdog.descriptors:
            self._poller.register(descriptor, READABLE)

    def run(self) -> None:
        worked = False
        while not (self._watchdog.stopping or self._source.drained):
            self._watchdog.beat()
            self._communicate(wait=not worked)
            worked = self._work()
            self._report()

    def close(self) -> None:
        self._route.outgoing.close()

    def _communicate(self, wait: bool) -> None:
        incoming, watchdog = self._source.incoming, self._watchdog
        self._poller.register(incoming.socket, 0 if incoming.full or watchdog.draining else READABLE)
        due = min(self._route.next_due, self._to_sink.next_due, self._status_due)
        readable = dict(self._poller.poll(milliseconds_until(due) if wait else 0))
        watchdog.listen(readable)
        if incoming.socket in readable:
            incoming.read()
        if watchdog.draining:
            self._source.drain()
        self._route.tend(readable)
        self._to_sink.tend(readable)
        if (control := self._to_sink.links[0].control) is not self._control and control:
            self._control, heard = control, ControlMessage.model_validate(control)
            self._source.hear(heard)
            self._route.hear(heard)

    def _work(self) -> bool:
        """Process a batch if there is one and it has somewhere to go. True if there may be more."""
        if not (self._source.pending and self._route.has_room() and (batch := self._source.take())):
            return False
        envelope, started = batch[0], time.perf_counter()
        self._watchdog.beat(slow=envelope.opens)
        for result in self._runner.process(*batch):
            self._route.send(*result)
        self._source.release()
        self._meter.add(envelope.stop - envelope.first, time.perf_counter() - started, envelope.born)
        return self._source.pending

    def _still_alive(self) -> None:
        """In the middle of a long batch, let neither the watchdog nor the sink take this stage for dead."""
        self._watchdog.beat(slow=True)
        self._to_sink.tend([self._to_sink.links[0].socket])
        self._report()

    def _report(self) -> None:
        """Send the sink a status: every second, and at once when a link or the stream changes."""
        runner, source, outgoing, link = self._runner, self._source, self._route.outgoing, self._to_sink.links[0]
        urgent = (link.open and link.token, outgoing.tokens, source.announcement, runner.unfit_reason)
        if urgent == self._reported and time.monotonic() < self._status_due:
            return
        self._status_due = time.monotonic() + STATUS_EVERY_S
        self._reported = urgent
        runner.take_readings()
        status = Status(
            stage=self._name,
            lane=self._lane,
            incarnation=self._incarnation,
            links=outgoing.tokens,
            sharing=outgoing.sharing,
            queued_batches=len(source.incoming.queue),
            queued_bytes=source.incoming.queued_bytes,
            refusals=source.incoming.refusals,
            counts=runner.counts | source.counts,
            levels=runner.levels,
            announced=source.announcement,
            stream=runner.stream,
            unfit_reason=runner.unfit_reason,
            **self._meter.read(source.incoming.queue[0].arrived if source.incoming.queue else None),
        )
        if self._to_sink.has_room(link):
            self._to_sink.send(link, b"status", {"status": status.model_dump(mode="json")})


def _load_stage(name: str, launch: Launch) -> Callable[[Context], Stage]:
    """Importing compiles the kernels. `mti` imports the detectors that it may come to use, and no other."""
    if name == "mti":
        from stream_proc.detection import AUTOMATIC, choose, detector

        method = launch.settings.mti.method
        for each in [method] if method != "auto" else map(choose, launch.radars) if launch.radars else AUTOMATIC:
            detector(each)
    return getattr(import_module(f"stream_proc.stages.{name}"), name.capitalize())


def _source(name: str, lane: int, settings: Settings, sockets: Sockets) -> Source:
    network = settings.network
    if name == "compress":
        limits = {"maxmsgsize": _INGRESS_MESSAGE_BYTES, "rcvhwm": _INGRESS_UNREAD_MESSAGES}
        socket = sockets.bind(zmq.ROUTER, settings, "pulses", **limits)
        incoming = LinkReceiver(socket, network.shared_memory, _INGRESS_QUEUE_BYTES, _INGRESS_MESSAGE_BYTES)
        return Ingress(incoming, sockets.watch(socket))
    socket = sockets.bind(zmq.ROUTER, settings, name, lane, maxmsgsize=INNER_FRAME_BYTES)
    return Source(LinkReceiver(socket, network.shared_memory))


def _route(name: str, lane: int, settings: Settings, sockets: Sockets) -> Route:
    network = settings.network

    def outgoing(addresses: list[str], pooled: bool = False) -> LinkSender:
        return LinkSender(sockets, addresses, f"{name} {lane}", pooled, network.shared_memory)

    match name:
        case "compress":
            lanes = [lane_address(network.walk, each) for each in range(settings.replicas.count)]
            return Partitioner(
                outgoing(lanes, pooled=True), settings.replicas.segment_reaches, settings.faults.shed_after_s
            )
        case "walk":
            branches = [lane_address(network.mti, lane), lane_address(network.dbs, lane)]
            return Fork(outgoing(branches, pooled=True), settings.faults.shed_after_s)
        case "mti":
            return Coalescer(outgoing([lane_address(network.locate, lane)]))
    return Coalescer(outgoing([network.sink]))
