"""Tiles in, a GeoTIFF and a PNG a sweep and their mosaic out, on a thread so that detections never wait."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from stream_proc.errors import InputError
from stream_proc.messages import Reports, Tile, Tiles
from stream_proc.output.flight_mosaic import UNRESOLVED, FlightMosaic
from stream_proc.output.folder import OutputFolder
from stream_proc.output.geotiff import Map, read_map, warm_up, write_map
from stream_proc.output.map_files import MapFiles, MapName, mosaic_path
from stream_proc.output.mosaic import Mosaic
from stream_proc.output.picture import Mover, Picture
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import Timeline
from stream_proc.settings.processing import ImageSettings

log = logging.getLogger(__name__)

QUEUE_BYTES = 128 << 20
_JOB_BYTES = 1 << 10  # what a batch, or a detection in it, weighs in the queue besides any pixels
_WAITING_PICTURES = 16
_WAITING_MOVERS = 100_000
_MOSAIC_EVERY_S = 30.0


@dataclass
class Sheet:
    """One sweep's map, and the pulses that its tiles are anchored to."""

    sweep: int
    first_pulse: int
    last_pulse: int
    mosaic: Mosaic
    unresolved: Mosaic

    def paint(self, tile: Tile, for_mosaic: bool) -> bool:
        """False if the map would grow too large. Only the mosaic needs to know what was not resolved."""
        self.last_pulse = max(self.last_pulse, tile.pulse)
        if for_mosaic and not tile.resolved:
            self.unresolved.paint(tile.row, tile.column, tile.power)
        return self.mosaic.paint(tile.row, tile.column, tile.power)

    def image(self, quantity: str = "power") -> Map:
        blocks = self.mosaic.blocks
        image = Map({quantity: blocks}, self.mosaic.pixel_m)
        if smeared := self.unresolved.blocks:
            image.bands[UNRESOLVED] = {index: np.sign(smeared.get(index, 0 * block)) for index, block in blocks.items()}
        return image


class Maps:
    """Writes the images and the mosaics. Call it from one thread; its attributes may be read from any.

    If the stream is `live`, tiles that arrive while the queue is full are dropped and counted, and each map is synced,
    since its pulses cannot be had again. Otherwise the caller waits.
    """

    def __init__(self, folder: OutputFolder, settings: ImageSettings, live: bool = False) -> None:
        self.counts = Counter(
            dict.fromkeys(["maps_written", "maps_deleted", "maps_failed", "tiles_shed", "tiles_oversize"], 0)
        )
        self.queued_bytes = 0
        self._files = MapFiles(folder, settings.budget_mb * 1e6 if live else math.inf, sync=live)
        self._live, self._megapixels = live, settings.mosaic_megapixels
        self._stream: _StreamMaps | None = None
        self._changed = threading.Condition()
        self._thread, self._closed = ThreadPoolExecutor(1, "maps"), False

    @property
    def durable(self) -> int:
        """Every tile of this stream anchored before this pulse is in a file, or has been given up."""
        return self._stream.durable if self._stream else 0

    @property
    def disk_error(self) -> str | None:
        """Why the last write failed, until one succeeds."""
        return self._stream.disk_error if self._stream else None

    @property
    def sheets(self) -> tuple[Sheet, ...]:
        """The sweep before this one and the one being painted."""
        return self._stream.sheets if self._stream else ()

    @property
    def mosaic(self) -> Mosaic | None:
        """The mean of the finished sweeps."""
        return self._stream.flight.mosaic if self._stream else None

    def begin(self, stream: int, radar: Radar, timeline: Timeline | None = None) -> None:
        """Start a stream, or resume it after a restart: sweeps that are already on disk are not written again."""
        self.finish()
        self._stream = _StreamMaps(stream, timeline or Timeline(radar), self._files, self.counts, self._megapixels)
        self._submit(self._stream.start)  # while no detection can yet be waiting

    def add(self, batch: Tiles) -> None:
        assert self._stream, "begin() comes first"
        if self._has_room(QUEUE_BYTES):
            self._submit(partial(self._stream.add, batch), sum(tile.power.nbytes for tile in batch.tiles))
        else:
            self.counts["tiles_shed"] += len(batch.tiles)
            if self._has_room(2 * QUEUE_BYTES):
                self._submit(partial(self._stream.add, Tiles(batch.until)))

    def mark(self, batch: Reports) -> None:
        """Note movers for the pictures. A picture waits until the reports have passed the end of its sweep."""
        assert self._stream, "begin() comes first"
        if self._has_room(2 * QUEUE_BYTES):
            self._submit(partial(self._stream.mark, batch), _JOB_BYTES * len(batch.detections))

    def finish(self) -> None:
        """Write what there is of the open sweep, and return once everything is on disk."""
        if self._stream:
            self._submit(self._stream.finish)
        with self._changed:
            self._changed.wait_for(lambda: self.queued_bytes == 0)

    def close(self) -> None:
        if not self._closed:
            self.finish()
        self._closed = True
        self._thread.shutdown()

    def _has_room(self, limit_bytes: int) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.queued_bytes < limit_bytes, 0 if self._live else None)

    def _submit(self, job: Callable[[], None], size: int = 0) -> None:
        with self._changed:
            self.queued_bytes += size + _JOB_BYTES
        self._thread.submit(self._work, job, size + _JOB_BYTES)

    def _work(self, job: Callable[[], None], size: int) -> None:
        try:
            job()
        except Exception:  # no fault in a picture may stop the detections
            self.counts["maps_failed"] += 1
            log.exception("A map could not be made")
        with self._changed:
            self.queued_bytes -= size
            self._changed.notify_all()


class _StreamMaps:
    """The maps of one stream. Only the maps' thread calls it."""

    def __init__(
        self, stream: int, timeline: Timeline, files: MapFiles, counts: Counter[str], megapixels: float
    ) -> None:
        self._stream, self._timeline, self._files, self._counts = stream, timeline, files, counts
        radar = timeline.header
        self._origin = radar.origin if radar.located else None
        self._quantity = "power" if radar.unit_echo_db is None or radar.fixed else "sigma nought"
        self._megapixels = 0 if radar.fixed else megapixels
        self.flight, self._saved_pulse, self._saved_at = FlightMosaic(megapixels), -1, time.monotonic()
        finished = files.names(stream, ".png")  # which is written second
        self.durable = self._tiles_until = finished[-1].last_pulse + 1 if finished else 0
        self.disk_error: str | None = None
        self.sheets: tuple[Sheet, ...] = ()
        self._open: Sheet | None = None
        self._reports_until = 0
        self._movers: deque[Mover] = deque(maxlen=_WAITING_MOVERS)
        self._waiting: deque[_WaitingPicture] = deque()
        self._warned_of_size = False

    def start(self) -> None:
        """After a restart, the mosaic goes on from its file and the sweeps that were written since."""
        warm_up(self._origin)
        if not self._megapixels:
            return
        if (path := mosaic_path(self._files.folder, self._stream)).exists():
            self.flight = FlightMosaic(self._megapixels, _read(path))
            self._saved_pulse = self.flight.last_pulse
        for name in self._files.names(self._stream, ".tif"):
            if name.last_pulse > self._saved_pulse and (sweep := _read(self._files.path(name))):
                self.flight.add(sweep, name.last_pulse)

    def add(self, batch: Tiles) -> None:
        for tile in batch.tiles:
            if tile.pulse >= self._tiles_until:  # not one that a replay has brought again
                self._paint(tile)
        self._tiles_until = max(self._tiles_until, batch.until)
        self._settle()

    def mark(self, batch: Reports) -> None:
        self._movers.extend(Mover.of(found) for found in batch.detections if found["pulse"] >= self._reports_until)
        self._reports_until = max(self._reports_until, batch.until)
        self._settle()

    def finish(self) -> None:
        self._close_sheet(self._tiles_until)
        self._settle(most_waiting=0)
        self._save_mosaic()

    def _paint(self, tile: Tile) -> None:
        if self._open and (tile.sweep, tile.pixel_m) != (self._open.sweep, self._open.mosaic.pixel_m):
            self._close_sheet(tile.pulse)
        if self._open is None:
            mosaic = Mosaic(tile.pixel_m, looks=None if self._timeline.radar_at(tile.pulse).scanning else {})
            self._open = Sheet(tile.sweep, tile.pulse, tile.pulse, mosaic, Mosaic(tile.pixel_m))
            retired, self.sheets = self.sheets[:-1], (*self.sheets[-1:], self._open)
            if retired:
                mosaic.take_over(retired[0].mosaic)
        if not self._open.paint(tile, for_mosaic=bool(self._megapixels)):
            self._counts["tiles_oversize"] += 1
            if not self._warned_of_size:
                self._warned_of_size = True
                log.warning(f"Maps are cut short: too large at {tile.pixel_m:g} m a pixel. Raise image.pixel_m.")

    def _close_sheet(self, end_pulse: int) -> None:
        sheet, self._open = self._open, None
        if sheet is None or not sheet.mosaic.blocks:
            return
        name = MapName(self._stream, sheet.last_pulse, sheet.sweep)
        image = sheet.image(self._quantity)
        if self._write(name, ".tif", partial(write_map, image=image, origin=self._origin)):
            first_s, last_s = map(self._timeline.time_s, (sheet.first_pulse, sheet.last_pulse))
            caption = f"Stream {self._stream}, sweep {sheet.sweep}, {first_s:.1f} to {last_s:.1f} s"
            self._waiting.append(_WaitingPicture(name, sheet.first_pulse, end_pulse, Picture(sheet.mosaic, caption)))
        if self._megapixels:
            self.flight.add(image, name.last_pulse)
        if time.monotonic() > self._saved_at + _MOSAIC_EVERY_S:
            self._save_mosaic()

    def _save_mosaic(self) -> None:
        if self.flight.last_pulse > self._saved_pulse:
            save = partial(write_map, image=self.flight.image(), origin=self._origin, cloud_optimised=True)
            if self._attempt(partial(self._files.write_mosaic, self._stream, save)):
                self._saved_pulse = self.flight.last_pulse
        self._saved_at = time.monotonic()

    def _settle(self, most_waiting: int = _WAITING_PICTURES) -> None:
        """Write the pictures whose movers are all known, and move `durable` on."""
        while self._waiting and (
            self._waiting[0].end_pulse <= self._reports_until or len(self._waiting) > most_waiting
        ):
            due = self._waiting.popleft()
            movers = []
            while self._movers and self._movers[0].sweep <= due.name.sweep:
                if (mover := self._movers.popleft()).sweep == due.name.sweep:
                    movers.append(mover)
            self._counts["maps_written"] += self._write(due.name, ".png", partial(due.picture.save, movers=movers))
        unwritten = self._waiting[0] if self._waiting else self._open
        self.durable = unwritten.first_pulse if unwritten else self._tiles_until

    def _write(self, name: MapName, suffix: str, save: Callable[[Path], None]) -> bool:
        def write_and_trim() -> None:
            self._files.write(name, suffix, save)
            while oldest := self._files.surplus(keep=self._waiting[0].name if self._waiting else name):
                if (oldest.stream, oldest.last_pulse) > (self._stream, self._saved_pulse):
                    self._save_mosaic()  # or a restart would lose this sweep's part in it
                self._files.delete(oldest)
                self._counts["maps_deleted"] += 1

        return self._attempt(write_and_trim)

    def _attempt(self, write: Callable[[], None]) -> bool:
        try:
            write()
        except OSError as error:
            self._counts["maps_failed"] += 1
            if self.disk_error is None:
                log.error(f"Maps are being lost: cannot write in {self._files.folder.path}: {error}")
            self.disk_error = error.strerror or str(error)
            return False
        self.disk_error = None
        return True


def _read(path: Path) -> Map | None:
    try:
        return read_map(path)
    except InputError as error:
        log.warning(f"The mosaic goes on without {error}")
        return None


@dataclass
class _WaitingPicture:
    name: MapName
    first_pulse: int
    end_pulse: int
    picture: Picture
