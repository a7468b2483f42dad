"""The service's sink, with its logs and maps kept in memory."""

from pathlib import Path
from typing import Any

from stream_proc.errors import InputError
from stream_proc.memory import require_memory
from stream_proc.messages import Tiles
from stream_proc.output.blocks import BLOCK
from stream_proc.output.checkpoint import Checkpoint, summarise
from stream_proc.output.folder import LOGS, OutputFolder
from stream_proc.output.json_log import Record
from stream_proc.output.maps import Sheet
from stream_proc.output.mosaic import Mosaic
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import Timeline
from stream_proc.settings import Settings
from stream_proc.stages.sink import Sink


class MemorySink(Sink):
    def __init__(self, settings: Settings) -> None:
        self.logs: dict[str, list[Record]] = {name: [] for name in LOGS}
        self.sheets: list[Sheet] = []
        super().__init__(Path(), settings)

    @property
    def summary(self) -> dict[str, Any]:
        return summarise(self.streams, self._settings_used)

    def checkpoint(self, wait: bool = True) -> None:
        pass

    def _open(self, files: OutputFolder) -> tuple[Any, Any]:
        return _Logs(self.logs), _Maps(self.sheets)

    def _store_dwells(self, dwells: list[Record]) -> None:
        pass


class _Log:
    def __init__(self, lines: list[Record]) -> None:
        self.append = lines.extend


class _Logs:
    """A `CheckpointStore` with nothing to resume from."""

    def __init__(self, logs: dict[str, list[Record]]) -> None:
        self.saved, self.logs = Checkpoint(), {name: _Log(lines) for name, lines in logs.items()}

    def after_checkpoint(self, name: str) -> list[Record]:
        return []

    def last_dwell(self) -> None:
        return None


class _Maps:
    """Paints one sheet a sweep, as `Maps` does."""

    def __init__(self, sheets: list[Sheet]) -> None:
        self._sheets = sheets

    def begin(self, stream: int, radar: Radar, timeline: Timeline) -> None:
        self._radar, self._timeline = radar, timeline

    def add(self, batch: Tiles) -> None:
        sheets = self._sheets
        for tile in batch.tiles:
            if not sheets or (tile.sweep, tile.pixel_m) != (sheets[-1].sweep, sheets[-1].mosaic.pixel_m):
                held_bytes = 4 * BLOCK**2 * sum(len(each.mosaic.blocks) for each in sheets)
                require_memory(2 * held_bytes, "keeping every sweep's map", "raise image.pixel_m, or give map=False")
                mosaic = Mosaic(tile.pixel_m, looks=None if self._timeline.radar_at(tile.pulse).scanning else {})
                sheets.append(Sheet(tile.sweep, tile.pulse, tile.pulse, mosaic, Mosaic(tile.pixel_m)))
            if not sheets[-1].paint(tile, for_mosaic=not self._radar.fixed):
                raise InputError(f"a sweep's map is too large at {tile.pixel_m:g} m a pixel; raise image.pixel_m")

    def mark(self, batch: object) -> None:
        pass

    def finish(self) -> None:
        self._sheets[:] = [each for each in self._sheets if each.mosaic.blocks]
