"""The sink's process: takes in both branches and every stage's status, and tells `compress` what is stored."""

import logging
import sys
import time
from typing import Any

import zmq
from pydantic import ValidationError

from stream_proc.errors import InputError, first_problem
from stream_proc.messages import Reports, Tiles
from stream_proc.output.merge import BEGINNING
from stream_proc.runtime.supervision.coordinator import Coordinator
from stream_proc.runtime.supervision.launch import Launch
from stream_proc.runtime.supervision.watchdog import Watchdog
from stream_proc.runtime.telemetry.monitor import Readings, Snapshot
from stream_proc.runtime.transport.control import STATUS_EVERY_S, ControlMessage, Histogram, Meter, Status
from stream_proc.runtime.transport.envelope import INNER_FRAME_BYTES, Envelope
from stream_proc.runtime.transport.link_receiver import Delivery, LinkReceiver, Peer
from stream_proc.runtime.transport.sockets import Sockets, milliseconds_until
from stream_proc.runtime.transport.source import Source
from stream_proc.runtime.transport.wire import Refusal
from stream_proc.stages.sink import Sink

log = logging.getLogger(__name__)

_CHECKPOINT_EVERY_S = 0.25
_ACTIVE_S = 2.0
_MOST_CALIBRATIONS = 256  # two minutes of them; they pile up while the disk is full
_SWITCH_INTERVAL_S = 0.001  # the longest that the maps' or the page's thread may keep this one from the interpreter


class Collector:
    """The loop around a `Sink`. It also hears from every stage, and so decides when a stream is replayed."""

    def __init__(self, launch: Launch, sockets: Sockets, watchdog: Watchdog) -> None:
        self._launch, self._watchdog, settings = launch, watchdog, launch.settings
        socket = sockets.bind(zmq.ROUTER, settings, "sink", maxmsgsize=INNER_FRAME_BYTES)
        self._source = Source(LinkReceiver(socket, shared_memory=False))  # tiles outlive their message
        self._sink = Sink(settings.output.folder, settings, launch.serves, lambda: watchdog.beat(slow=True))
        self._coordinator = Coordinator(settings, self._sink.service.get("stages", {}))
        self._meter, self._since_crossing, self._since_last_pulse = Meter(), Histogram(), Histogram()
        self._compress: Peer | None = None
        self._latest: Envelope | None = None
        self._heard = self._checkpoint_due = self._status_due = 0.0
        self._faults = self._maps_failed = 0
        self._failure = ""
        self._statuses = 0
        self._told: tuple = ()
        self._shown: tuple = ()
        self._ready = self._was_ready = False
        self._warnings: list[str | None] = []
        # Learnt from the stream's envelopes, and kept in the checkpoint for the next sink.
        self._overlaps: dict[str, int] = dict(self._sink.service.get("reaches", {}))
        self._warm_up: int = self._sink.service.get("warm_up", 0)
        self._sweep: int = self._sink.service.get("sweep", -1)
        self._calibrations: dict[int, dict] = {
            each["pulse"]: each for each in self._sink.service.get("calibrations", [])
        }

        self._endpoints = None
        if launch.serves:
            from stream_proc.runtime.sink.endpoints import Endpoints

            self._endpoints = Endpoints(self._sink, settings, sockets, self._snapshot(), self._published)
            self._sink.observer = self._endpoints

    def run(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        incoming, poller = self._source.incoming, zmq.Poller()
        for source in (incoming.socket, *self._watchdog.descriptors):
            poller.register(source, zmq.POLLIN)
        while not self._watchdog.stopping:
            self._watchdog.beat()
            active = time.monotonic() - self._heard < _ACTIVE_S
            due = min(self._checkpoint_due, self._status_due) if active else self._status_due
            self._watchdog.listen(dict(poller.poll(milliseconds_until(due))))
            incoming.read()
            while incoming.queue:
                self._watchdog.beat()
                self._receive(incoming.queue[0])
                incoming.finish()
            self._checkpoint_and_report()
        self._watchdog.beat(slow=True)

    def close(self) -> None:
        self._remember(stopping=True)
        self._sink.close()
        if self._endpoints:
            self._endpoints.show(self._snapshot())
            self._endpoints.close()

    def _receive(self, delivery: Delivery) -> None:
        if delivery.peer and delivery.kind == b"status":
            return self._hear(delivery, delivery.peer)
        batch = self._source.open(delivery)
        if not (batch and delivery.peer and self._sink.streams and batch[0].stream == self._sink.stream.key):
            return
        envelope, started = batch[0], time.perf_counter()
        branch = Tiles if delivery.peer.name.startswith("dbs") else Reports
        try:
            self._add(envelope, branch, batch[1])
        except Exception as error:
            self._faults += 1
            plain = isinstance(error, InputError)
            failure = str(error) if plain else f"the sink failed at pulse {envelope.first}: {error!r:.200}"
            if not self._failure:
                log.error("Failed on pulses %d to %d: %s", envelope.first, envelope.stop, error, exc_info=not plain)
            self._failure = failure
        if self._sink.maps.counts["maps_failed"] > self._maps_failed:
            self._maps_failed = self._sink.maps.counts["maps_failed"]
            self._failure = self._failure or f"a map could not be made: {self._sink.maps.disk_error or 'see the log'}"
        pulses = envelope.stop - envelope.first if branch is Reports else 0
        self._meter.add(pulses, time.perf_counter() - started, envelope.born)

    def _add(self, envelope: Envelope, branch: type[Reports] | type[Tiles], body: Any) -> None:
        self._latest, self._heard = envelope, time.monotonic()
        self._watchdog.beat(slow=envelope.closes or not self._launch.serves)
        self._sweep = max(self._sweep, envelope.sweep)
        for notice in envelope.notices:
            self._sink.note(notice)
        if body is not None:
            self._overlaps[branch.__name__] = max(envelope.overlap, self._overlaps.get(branch.__name__, 0))
            self._warm_up = max(envelope.warm_up, self._warm_up)
        if isinstance(body, Reports):
            self._calibrations |= {block.pulse: block.calibration for block in body.repairs if block.calibration}
        self._sink.add(branch(BEGINNING) if body is None else body, envelope.share)
        if envelope.shed:
            self._overlaps.setdefault(Tiles.__name__, 0)
            self._sink.add(Tiles(BEGINNING), envelope.but(start=envelope.stop, cause="shed", lost_at="dbs").share)

    def _hear(self, delivery: Delivery, peer: Peer) -> None:
        try:
            status = Status.model_validate(delivery.header.get("status"))
        except ValidationError as error:
            return self._source.incoming.refuse(delivery.route, Refusal("malformed", f"status: {first_problem(error)}"))
        self._coordinator.hear(status)
        self._statuses += 1
        if status.stage != "compress":
            return
        self._compress, sink, new = peer, self._sink, status.announced
        if new and not (sink.streams and sink.stream.key == new.key):
            self._watchdog.beat(slow=True)
            self._overlaps, self._sweep, self._failure, self._latest = {}, -1, "", None
            self._warm_up, self._calibrations = 0, {}
            self._remember()
            sink.begin(new.key, new.radar, new.start, self._launch.notices)
            if self._launch.serves:
                log.info("Stream %d has begun: %s", sink.stream.stream, new.key.rpartition("/")[0])

    def _checkpoint_and_report(self) -> None:
        now, sink = time.monotonic(), self._sink
        record = sink.stream if sink.streams else None
        # Mere progress is reported with each checkpoint: a control message for every batch would wake `compress` and
        # the sender twice as often.
        state = (self._statuses, record and record.ended, len(self._overlaps), self._failure)
        changed, self._told = state != self._told, state
        if now >= self._checkpoint_due:
            changed, self._checkpoint_due = True, now + _CHECKPOINT_EVERY_S
            self._remember()
            sink.checkpoint(wait=False)
        if self._compress and changed:
            self._source.incoming.tell(self._compress, vars(self._control()))
        self._ready = self._coordinator.ready if changed else self._ready
        urgent = (self._ready, record and (record.stream, record.ended, len(record.gaps)))
        if now >= self._status_due or urgent != self._shown:
            self._status_due, self._shown = now + STATUS_EVERY_S, urgent
            self._show(self._snapshot())

    def _remember(self, stopping: bool = False) -> None:
        self._sink.service = {
            "stages": self._coordinator.memory(stopping),
            "reaches": dict(self._overlaps),  # the key that format 1 gives them
            "warm_up": self._warm_up,
            "sweep": self._sweep,
            "calibrations": list(self._calibrations.values()),
        }

    def _control(self) -> ControlMessage:
        epoch, lanes = self._coordinator.plan()
        if not self._sink.streams:
            return ControlMessage(epoch=epoch, lanes=lanes)
        record, saved, (reported, imaged) = self._sink.stream, self._sink.checkpoints.saved, self._sink.watermarks
        overlap = max(self._overlaps.values()) if len(self._overlaps) == 2 else None
        current = len(saved.streams) == len(self._sink.streams)
        durable = min(saved.reports_until, saved.tiles_until) if current else BEGINNING

        resume, calibration = self._replay(min(reported, imaged), overlap)
        release, oldest = self._replay(durable, overlap)
        kept = sorted(pulse for pulse in self._calibrations if pulse >= oldest.get("pulse", 0))
        self._calibrations = {pulse: self._calibrations[pulse] for pulse in kept[-_MOST_CALIBRATIONS:]}
        return ControlMessage(
            epoch=epoch,
            lanes=lanes,
            stream=record.key,
            overlap=overlap,
            sweep=self._sweep,
            reported=reported,
            owed=min(reported, imaged),
            resume=resume,
            release=release,
            calibration=calibration,
            done=current and saved.streams[-1].ended,
            unfit_reason=self._unfit_reason(),
        )

    def _replay(self, pulse: int, overlap: int | None) -> tuple[int, dict[str, Any]]:
        """Where a replay must start to be exact from `pulse` on, and the calibration that it goes on from."""
        record, mode_at = self._sink.stream, self._sink.timeline.mode_at
        if overlap is None or (pulse := min(pulse, record.stop)) <= record.first_pulse:
            return record.first_pulse, {}
        needed = max(pulse - overlap, mode_at(pulse).first_pulse)  # nothing reaches back past a change of mode
        saved = max(
            (each for each in self._calibrations if each <= needed), default=min(self._calibrations, default=needed)
        )
        start = min(saved, needed)
        return max(start - self._warm_up, mode_at(start).first_pulse, record.first_pulse), self._calibrations.get(
            saved, {}
        )

    def _unfit_reason(self) -> str | None:
        """Why the sender should give up. A live stream outlasts a fault and a full disk; a recording does not."""
        sink = self._sink
        if not sink.streams:
            return None
        lossless = self._latest is not None and not self._latest.live
        if sink.checkpoints.disk_error and (lossless or sink.stream.ended):
            return f"results cannot be stored: {sink.checkpoints.disk_error}"
        return self._coordinator.unfit_reason(sink.stream.key) or (self._failure if lossless else "") or None

    def _published(self, anchor: int) -> None:
        assert self._latest
        waited_s = max(time.time() - self._latest.born, 0.0)
        self._since_last_pulse.observe(waited_s)
        timeline = self._sink.timeline
        self._since_crossing.observe(waited_s + max(timeline.end_s(self._latest.stop) - timeline.time_s(anchor), 0))

    def _snapshot(self) -> Snapshot:
        sink, incoming = self._sink, self._source.incoming
        own = Status(
            stage="sink",
            lane=0,
            incarnation=self._coordinator.incarnation,
            queued_batches=len(incoming.queue),
            queued_bytes=incoming.queued_bytes + sink.maps.queued_bytes,
            refusals=incoming.refusals,
            counts={"faults": self._faults},
            **self._meter.read(None),
        )
        self._coordinator.hear(own)
        ended = bool(sink.streams) and sink.stream.ended
        readings = Readings(
            streams=[*sink.streams[:-1], *(record.snapshot() for record in sink.streams[-1:])],
            state="ended" if ended else "running" if time.monotonic() - self._heard < _ACTIVE_S else "waiting",
            time_s=round(sink.timeline.end_s(sink.stream.stop), 6) if sink.streams else None,
            unfit_reason=self._coordinator.unfit_reason(sink.stream.key) if sink.streams else None,
            disk_error=sink.disk_error,
            lines_dropped=sink.checkpoints.lines_dropped,
            map_counts=dict(sink.maps.counts),
            since_crossing=self._since_crossing.model_copy(deep=True),
            since_last_pulse=self._since_last_pulse.model_copy(deep=True),
        )
        return Snapshot.take(self._coordinator, readings)

    def _show(self, snapshot: Snapshot) -> None:
        if self._endpoints:
            self._endpoints.show(snapshot)
            self._log_changes(snapshot, self._endpoints.url)
        if snapshot.ready and not self._was_ready:
            self._launch.announce_ready(self._endpoints.url if self._endpoints else "")
        self._was_ready = snapshot.ready

    def _log_changes(self, snapshot: Snapshot, url: str) -> None:
        if snapshot.ready and not self._was_ready:
            network = self._launch.settings.network
            log.info("Ready: pulses to %s, results from %s, page at %s", network.pulses, network.results, url)
        readings = snapshot.readings
        record = readings.streams[-1] if readings.streams else None
        gap = record.gaps[-1] if record and record.gaps else None
        warnings = [
            readings.unfit_reason and f"The stream is refused: {readings.unfit_reason}",
            readings.disk_error and f"Results cannot be stored: {readings.disk_error}",
            f"Pulses were lost from pulse {gap.first_pulse} on ({gap.cause})" if gap else None,
        ]
        for warning in warnings:
            if warning and warning not in self._warnings:
                log.warning(warning)
        self._warnings = warnings
