"""The names in an output folder, its lock, and its small JSON files."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stream_proc.errors import InputError
from stream_proc.output.json_log import files_of, read_records
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import Mode, Timeline

try:
    import fcntl
except ImportError:  # Windows, where a folder is not locked
    fcntl = None  # type: ignore[assignment]

FORMAT_VERSION = 1
LOGS = ("detections", "rejected", "tracks", "roads", "traffic", "modes")  # of results; the dwells are the antenna's


@dataclass(frozen=True)
class _Entry:
    """An attribute that gives the path of this name in its owner's folder."""

    name: str

    def __get__(self, folder: "OutputFolder", _: type) -> Path:
        return folder.path / self.name


class OutputFolder:
    detections, rejected, tracks = _Entry("detections.jsonl"), _Entry("rejected.jsonl"), _Entry("tracks.jsonl")
    dwells, modes = _Entry("dwells.jsonl"), _Entry("modes.jsonl")
    roads, traffic = _Entry("roads.jsonl"), _Entry("traffic.jsonl")
    images, mosaics = _Entry("images"), _Entry("mosaics")
    summary, checkpoint, earlier_streams = _Entry("summary.json"), _Entry(".checkpoint.json"), _Entry(".streams.json")

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Create the folder, and keep other runs out until the block ends or this process dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = None if fcntl is None else os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot use {self.path} for results: {error.strerror}; choose another --out") from None
        if descriptor is None:
            yield
            return
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another run is writing to {self.path}; stop it, or choose another --out") from None
            yield
        finally:
            os.close(descriptor)

    def holds_results(self) -> bool:
        logs = [path for log in (self.detections, self.tracks) for path in files_of(log)]
        return any(log.stat().st_size for log in logs) or any(self.images.glob("*"))

    def timelines(self, headers: list[Radar]) -> list[Timeline]:
        """One for each stream."""
        modes: dict[int, list[Mode]] = {}
        try:
            for record, _ in read_records(self.modes) if files_of(self.modes) else ():
                modes.setdefault(record["stream"], []).append(Mode(**record["mode"]))
        except (KeyError, TypeError, ValidationError):
            raise InputError(f"{self.modes} is damaged; restore the file") from None
        return [Timeline(header, modes.get(stream, ())) for stream, header in enumerate(headers)]

    def read_summary(self) -> dict[str, Any]:
        if not self.summary.is_file():
            raise InputError(f"{self.path} has no {self.summary.name}; give the folder that a run wrote (its --out)")
        return read_versioned(self.summary)


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by stream-proc; use another folder") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version!r:.20}, not {FORMAT_VERSION}; upgrade stream-proc")
    return content
