"""The files of the maps and the mosaics: their names and their disk budget."""

import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from stream_proc.formats.atomic import replacing
from stream_proc.output.folder import OutputFolder

_NAME = re.compile(r"(\d{5,})-(\d{12,})-sweep(\d+)")


class MapName(NamedTuple):
    """What a map is called. Names sort in time order, as text and as tuples."""

    stream: int
    last_pulse: int
    sweep: int

    def __str__(self) -> str:
        return f"{self.stream:05d}-{self.last_pulse:012d}-sweep{self.sweep}"


def list_maps(folder: Path, suffix: str = ".tif") -> list[MapName]:
    """The maps in a folder, oldest first. Other people's files are not maps."""
    matches = (_NAME.fullmatch(path.stem) for path in folder.glob(f"*{suffix}"))
    return sorted(MapName(*map(int, match.groups())) for match in matches if match)


def mosaic_path(folder: OutputFolder, stream: int) -> Path:
    return folder.mosaics / f"{stream:05d}.tif"


class MapFiles:
    """Writes the maps and the mosaics, and deletes the oldest to keep them within a budget."""

    def __init__(self, folder: OutputFolder, budget_bytes: float = math.inf, sync: bool = False) -> None:
        folder.images.mkdir(parents=True, exist_ok=True)
        self.folder, self._budget_bytes, self._sync = folder, budget_bytes, sync
        for left_by_a_crash in [*folder.images.glob(".*-sweep*.tmp"), *folder.mosaics.glob(".[0-9]*.tif.*.tmp")]:
            left_by_a_crash.unlink(missing_ok=True)
        self._bytes: dict[MapName, dict[str, int]] = {}
        for suffix in (".tif", ".png"):
            for name in list_maps(folder.images, suffix):
                self._bytes.setdefault(name, {})[suffix] = self.path(name, suffix).stat().st_size
        self._mosaic_bytes = {path: path.stat().st_size for path in folder.mosaics.glob("[0-9]" * 5 + ".tif")}

    def path(self, name: MapName, suffix: str = ".tif") -> Path:
        return self.folder.images / f"{name}{suffix}"

    def names(self, stream: int, suffix: str) -> list[MapName]:
        return sorted(name for name, files in self._bytes.items() if name.stream == stream and suffix in files)

    def write(self, name: MapName, suffix: str, save: Callable[[Path], None]) -> None:
        """Have `save` write one of a map's files, which appears whole or not at all, and charge it to the budget."""
        size = self._write(self.path(name, suffix), save)
        self._bytes.setdefault(name, {})[suffix] = size

    def write_mosaic(self, stream: int, save: Callable[[Path], None]) -> None:
        """The mosaics of earlier streams go only once the mosaics take up half of the budget."""
        self.folder.mosaics.mkdir(exist_ok=True)
        path, sizes = mosaic_path(self.folder, stream), self._mosaic_bytes
        sizes[path] = self._write(path, save)
        while sum(sizes.values()) > self._budget_bytes / 2 and (oldest := min(sizes)) < path:
            oldest.unlink(missing_ok=True)
            del sizes[oldest]

    def surplus(self, keep: MapName) -> MapName | None:
        """The oldest map, if it is older than `keep` and must go for the budget's sake."""
        if self._budget_bytes == math.inf:
            return None
        used = sum(self._mosaic_bytes.values()) + sum(sum(files.values()) for files in self._bytes.values())
        return oldest if used > self._budget_bytes and (oldest := min(self._bytes)) < keep else None

    def delete(self, name: MapName) -> None:
        for suffix in self._bytes.pop(name):
            self.path(name, suffix).unlink(missing_ok=True)

    def _write(self, path: Path, save: Callable[[Path], None]) -> int:
        with replacing(path) as draft:
            save(draft)
            if self._sync:
                _sync(draft)
        if self._sync:
            _sync(path.parent)  # or a power cut could undo the renaming
        return path.stat().st_size


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
