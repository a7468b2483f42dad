"""Writing an imported recording: its metadata, and its samples and logs unless it can point at them."""

import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from stream_proc.errors import InputError
from stream_proc.formats.atomic import replacing
from stream_proc.formats.importers.source import BLOCK_VALUES, Source, Track
from stream_proc.formats.keys import validate
from stream_proc.formats.recording import Recording
from stream_proc.formats.sigmf.extension import EXTENSION, VERSION, Extension
from stream_proc.formats.sigmf.files import DATA, META
from stream_proc.radar.navigation import GIVEN

_RECORDER = "stream-proc import"
_STORABLE = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")
_OWN_KEYS = {"carrier_hz", "start_frequency_hz", "sample_rate_hz", "start_time", "file", "cut"}


def check_free(prefix: Path, path: Path) -> None:
    """Refuse to replace anything but an earlier import. `path` is the file to be imported."""
    meta, data = Path(f"{prefix}{META}"), Path(f"{prefix}{DATA}")
    with suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads(meta.read_bytes())["global"]["core:recorder"] == _RECORDER and not _same(meta, path):
            return
    if taken := [each for each in (meta, data) if each.exists() and (each is meta or not _same(each, path))]:
        raise InputError(f"{taken[0]}: exists, and was not made by import; choose another name with --out")


def write_recording(source: Source, prefix: Path, path: Path, folder: Path, copy: bool, track: Track) -> None:
    """Write the recording whole or not at all.

    Args:
        source: Its pulses.
        prefix: Its name, without an ending.
        path: The file that they come from.
        folder: Where the description's logs are.
        copy: Whether to copy samples that could be pointed at.
        track: Shows the progress.
    """
    storable = source.dtype.str[1:] in _STORABLE
    place = source.place if storable and not copy else None
    kind = source.dtype if place else source.dtype.newbyteorder("<") if storable else np.dtype("<f4")
    size = len(source.numbers) * math.prod(source.shape) * kind.itemsize
    prefix.parent.mkdir(parents=True, exist_ok=True)
    keys = _radar_keys(source)
    with ExitStack() as drafts:
        meta = drafts.enter_context(replacing(Path(f"{prefix}{META}")))  # the first in is the last to appear
        files = _Beside(prefix, drafts)
        _add_logs(keys, source, folder, files)
        data = place and files.point_at(place[0], "samples")
        document = _document(source, keys, kind)
        if data and place:
            document["global"] |= {
                "core:dataset": data,
                "core:trailing_bytes": place[0].stat().st_size - place[1] - size,
            }
            document["captures"][0]["core:header_bytes"] = place[1]
            _try_out(document, files)
        else:
            if _same(Path(f"{prefix}{DATA}"), path):
                raise InputError(f"{path}: its converted samples would replace it; choose another name with --out")
            if size > shutil.disk_usage(prefix.parent).free:
                raise InputError(f"{prefix}: the disk has no room for its {size / 2**30:.1f} GiB; choose another --out")
            with files.draft(prefix.name + DATA).open("wb") as file:
                file.truncate(size)
                _try_out(document | {"global": document["global"] | {"core:dataset": prefix.name + DATA}}, files)
                step = max(BLOCK_VALUES // math.prod(source.shape), 1)
                for start in track(range(0, len(source.numbers), step), "Writing samples"):
                    with np.errstate(over="ignore", invalid="ignore"):
                        block = source.read(start, min(start + step, len(source.numbers)))
                        file.write(np.ascontiguousarray(block, kind).data)
        meta.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")


class _Beside:
    """The files beside the metadata. Each has a hidden name until all are ready."""

    def __init__(self, prefix: Path, drafts: ExitStack) -> None:
        self.prefix, self._drafts = prefix, drafts
        self.hidden: dict[str, str] = {}

    def draft(self, name: str) -> Path:
        draft = self._drafts.enter_context(replacing(self.prefix.with_name(name)))
        draft = self._drafts.enter_context(_renamed(draft, Path(name).suffix))
        self.hidden[name] = draft.name
        return draft

    def point_at(self, path: Path, label: str) -> str | None:
        """The name of the file itself if it is in the folder, or else of a link to it; None if there can be none."""
        if _same(self.prefix.with_name(path.name), path):
            return path.name
        name = f"{self.prefix.name}.{label}{path.suffix}"
        probe = self.prefix.with_name(f".{name}.{os.getpid()}.link")
        try:
            probe.symlink_to(path.resolve())
        except OSError:  # as on a memory card
            return None
        probe.replace(self.draft(name))
        return name

    def copy(self, path: Path) -> str:
        """The name of the file itself if it is in the folder, or else of a copy."""
        if _same(self.prefix.with_name(path.name), path):
            return path.name
        name = f"{self.prefix.name}.{len(self.hidden) + 1}.{path.name}"
        shutil.copyfile(path, self.draft(name))
        return name


@contextmanager
def _renamed(draft: Path, suffix: str) -> Iterator[Path]:
    """A log's format is told by its ending, so a draft must have it too."""
    named = draft.with_name(draft.name + suffix)
    try:
        yield named
        named.replace(draft)
    finally:
        named.unlink(missing_ok=True)


def _radar_keys(source: Source) -> dict[str, Any]:
    """The extension's keys, as JSON."""
    keys = source.description.model_dump(mode="json", exclude=_OWN_KEYS, exclude_none=True)
    checked = validate(keys, Extension, "the description")
    if checked.replica:
        keys["replica"] = checked.replica.model_dump()
    return keys


def _add_logs(keys: dict[str, Any], source: Source, folder: Path, files: _Beside) -> None:
    if source.navigation is not None:
        keys["navigation"] = name = f"{files.prefix.name}.nav.csv"
        rows = np.column_stack([source.numbers / keys["prf_hz"], *map(source.navigation.column, GIVEN)])
        np.savetxt(files.draft(name), rows, "%.9f", ",", header=",".join(("time_s", *GIVEN)), comments="")
    elif logs := validate(keys, Extension, "the description").navigation:
        for log in logs:
            if not (folder / log.file).is_file():
                raise InputError(f"{folder / log.file}: no such log; its name counts from the description's folder")
        entries = [log.model_dump(exclude_defaults=True) | {"file": files.copy(folder / log.file)} for log in logs]
        keys["navigation"] = [entry if len(entry) > 1 else entry["file"] for entry in entries]


def _document(source: Source, keys: dict[str, Any], kind: np.dtype) -> dict[str, Any]:
    description, (samples, channels, parts) = source.description, source.shape
    order = "" if kind.itemsize == 1 else "_be" if kind.str[0] == ">" else "_le"
    core = {
        "core:version": "1.2.0",
        "core:recorder": _RECORDER,
        "core:datatype": f"{'c' if parts == 2 else 'r'}{kind.kind}{8 * kind.itemsize}{order}",
        "core:sample_rate": description.need("sample_rate_hz", "the rate of the converter"),
        "core:num_channels": channels,
        "core:extensions": [{"name": EXTENSION, "version": VERSION, "optional": False}],
    }
    if description.start_frequency_hz:
        carrier_hz = description.start_frequency_hz + keys.get("chirp_rate_hz_per_s", 0) * keys["pulse_width_s"] / 2
    else:
        carrier_hz = description.need("carrier_hz", "or start_frequency_hz")
    captures: list[dict[str, Any]] = [{"core:sample_start": 0, "core:frequency": carrier_hz}]
    if began := description.start_time:
        began = began.astimezone(UTC) if began.tzinfo else began
        captures[0]["core:datetime"] = began.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
    for stored in (np.flatnonzero(np.diff(source.numbers) > 1) + 1).tolist():
        captures.append(
            {"core:sample_start": stored * samples, "core:global_index": int(source.numbers[stored]) * samples}
        )
    own = {f"{EXTENSION}:{key}": value for key, value in keys.items()}
    return {"global": core | own, "captures": captures, "annotations": []}


def _try_out(document: dict[str, Any], files: _Beside) -> None:
    """Open the recording under its hidden names, so that a mistake shows before the samples are converted."""
    trial = files.prefix.with_name(f".{files.prefix.name}.{os.getpid()}{META}")
    text = json.dumps(document)
    for name, hidden in files.hidden.items():
        text = text.replace(json.dumps(name), json.dumps(hidden))
    try:
        trial.write_text(text, encoding="utf-8")
        Recording(trial)
    except InputError as error:
        message = str(error).replace(f"{trial}, global", str(trial)).replace(str(trial), "the description")
        for name, hidden in files.hidden.items():
            message = message.replace(hidden, name)
        raise InputError(message.replace(f"{EXTENSION}:", "")) from None
    finally:
        trial.unlink(missing_ok=True)


def _same(one: Path, other: Path) -> bool:
    return one.exists() and one.samefile(other)
