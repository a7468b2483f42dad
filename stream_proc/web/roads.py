"""The roads and their traffic, read from the output folder of a live or a finished run."""

from collections import defaultdict
from itertools import islice, takewhile
from typing import Any

from stream_proc.output.exports.run import Way
from stream_proc.output.folder import OutputFolder
from stream_proc.output.json_log import Record, anchor, cursor_at, extent, files_of, read_records, record_before
from stream_proc.web.seek import ANY_PULSE, last_pulse, records_between

_WAYS_AT_A_TIME = 2000


class Roads:
    def __init__(self, folder: OutputFolder) -> None:
        self._folder, self._ways, self._traffic = folder, folder.roads, folder.traffic
        self._parts: dict[tuple[int, int], list[Way]] = defaultdict(list)
        self._cursor = 0

    def interval(self, stream: int, pulse: int) -> range:
        """The cursors of the traffic of the interval that holds a pulse, or else of the stream's last."""
        if not files_of(self._traffic):
            return range(0)
        start = cursor_at(self._traffic, stream, min(pulse, last_pulse(self._traffic, stream)))
        first = record_before(self._traffic, start + 1) if start in extent(self._traffic) else None
        if first is None or anchor(first)[0] != stream:
            return range(0)
        return range(start, cursor_at(self._traffic, stream, anchor(first)[1] + 1))

    def traffic(self, interval: range) -> list[Record]:
        rows = read_records(self._traffic, interval.start) if interval else ()
        kept = takewhile(lambda entry: entry[1] <= interval.stop, rows)
        # The end of a stream can close two intervals at one pulse, and then the later stands.
        return list({(row["way_id"], row["forward"]): row for row, _ in kept}.values())

    def parts(self, stream: int, way_id: int) -> list[Way]:
        """A way's lines, as of the last `catch_up`. The edge of a map may have cut it in several."""
        return self._parts.get((stream, way_id), [])

    def catch_up(self) -> None:
        for record, cursor in read_records(self._ways, self._cursor) if files_of(self._ways) else ():
            way = Way.model_validate(record)
            self._parts[way.stream, way.way_id].append(way)
            self._cursor = cursor

    def news(self, stream: int, pulse: int, cursor: int, shown: str) -> dict[str, Any]:
        """For the page: the ways after `cursor`, and the traffic at a pulse unless that interval is `shown`."""
        if not files_of(self._ways):
            return {"ways": [], "cursor": 0, "interval": shown}
        found = records_between(self._ways, stream, -ANY_PULSE, ANY_PULSE, cursor)
        ways, interval = list(islice(found, _WAYS_AT_A_TIME)), self.interval(stream, pulse)
        settings = self._folder.read_summary().get("settings", {}) if ways else {}
        return {
            "drive_on": settings.get("roads", {}).get("drive_on"),
            "ways": [{key: way[key] for key in ("way_id", "points_m")} for way, _ in ways],
            "cursor": ways[-1][1] if ways else cursor,
            "interval": str(interval),
            "traffic": None if str(interval) == shown else self.traffic(interval),
        }
