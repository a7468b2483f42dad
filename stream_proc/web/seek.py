"""Stretches of a JSON Lines log, found without reading all of it."""

from collections.abc import Iterator
from pathlib import Path

from stream_proc.output.json_log import Record, anchor, cursor_at, read_records, record_before

ANY_PULSE = 1 << 62


def records_between(
    path: Path, stream: int, first_pulse: int, last_pulse: int, resume: int = 0
) -> Iterator[tuple[Record, int]]:
    """Each record anchored from one pulse to another inclusive, with the cursor after it, at which to `resume`."""
    for record, cursor in read_records(path, resume or cursor_at(path, stream, first_pulse)):
        if anchor(record) > (stream, last_pulse):
            return
        yield record, cursor


def last_pulse(path: Path, stream: int) -> int:
    """Where a stream's last record is anchored, or 0 if it has none."""
    record = record_before(path, cursor_at(path, stream + 1, -ANY_PULSE))
    return anchor(record)[1] if record and anchor(record)[0] == stream else 0
