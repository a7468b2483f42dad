"""The names in an output folder, and its small JSON files."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream_proc.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    @property
    def detections(self) -> Path:
        return self.path / "detections.jsonl"

    @property
    def tracks(self) -> Path:
        return self.path / "tracks.jsonl"

    @property
    def images(self) -> Path:
        return self.path / "images"

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def checkpoint(self) -> Path:
        return self.path / ".checkpoint.json"

    def holds_results(self) -> bool:
        logs = (self.detections, self.tracks)
        return any(log.exists() and log.stat().st_size for log in logs) or any(self.images.glob("*"))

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
