"""The sink's public side: subscribers, the page, the API and the metrics."""

import contextlib
import logging
from collections.abc import Callable

from stream_proc.messages import Detection, RangeDopplerView, Tile
from stream_proc.output.checkpoint import StreamRecord
from stream_proc.output.json_log import Record
from stream_proc.runtime.sink.publisher import Publisher
from stream_proc.runtime.sink.tak import TakSender
from stream_proc.runtime.telemetry.monitor import Snapshot
from stream_proc.runtime.transport.keys import http_token
from stream_proc.runtime.transport.sockets import Sockets, listening_interface
from stream_proc.settings import Settings
from stream_proc.stages.sink import Observer, Sink
from stream_proc.web.live import Live
from stream_proc.web.server import Server

log = logging.getLogger(__name__)


class Endpoints(Observer):
    """Passes the sink's results on to ZeroMQ subscribers and to the HTTP server."""

    def __init__(
        self, sink: Sink, settings: Settings, sockets: Sockets, snapshot: Snapshot, published: Callable[[int], None]
    ) -> None:
        """`published` is told the anchor of each detection that has gone out."""
        self._sink, self._snapshot, self._published = sink, snapshot, published
        self._publisher = Publisher(sockets, settings)
        self._scene = Live(sink.maps)
        if sink.streams:
            self.begin(sink.stream)
        self._closing = contextlib.ExitStack()
        self._tak = TakSender(settings.network.cot) if settings.network.cot else None
        if self._tak:
            self._closing.callback(self._tak.close)
        server = Server(
            listening_interface(settings.network.http_host, "network.http_host", settings),
            settings.network.http_port,
            settings.output.folder,
            scene=self._scene,
            status=self._status,
            ready=lambda: self._snapshot.ready,
            metrics=self._metrics,
            token=http_token(settings.access),
        )
        self.url = self._closing.enter_context(server).url

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._publisher.publish(b"status", self._status())

    def begin(self, record: StreamRecord) -> None:
        self._scene.begin(record.stream, record.radar, self._sink.timeline)

    def detections(self, detections: list[Detection], view: RangeDopplerView | None) -> None:
        for detection in detections:
            self._publisher.publish(b"detection", detection)
            self._published(detection["pulse"])
        self._scene.add(detections, view=view)

    def tracks(self, updates: list[Record]) -> None:
        for update in updates:
            self._publisher.publish(b"track", update)
        self._scene.add(tracks=updates)
        if self._tak:
            self._tak.add(self._sink.stream, updates)

    def traffic(self, rows: list[Record]) -> None:
        for row in rows:
            self._publisher.publish(b"traffic", row)

    def tiles(self, tiles: list[Tile]) -> None:
        for tile in tiles:
            self._publisher.publish_tile(self._sink.stream.stream, tile)

    def close(self) -> None:
        self._closing.close()

    def _status(self) -> Record:
        status = self._snapshot.status()
        if problem := self._tak and self._tak.problem:
            status["notices"].insert(0, problem)
        return status

    def _metrics(self) -> bytes:
        from stream_proc.runtime.telemetry.metrics import render

        return render(self._snapshot)
