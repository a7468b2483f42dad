"""SigMF metadata with the `stream_proc` extension, read and written."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, Field, ValidationError, field_validator

from stream_proc.errors import InputError
from stream_proc.formats.keys import nearest, validate
from stream_proc.formats.sigmf.extension import EXTENSION, RADAR_KEYS, VERSION, Extension
from stream_proc.formats.sigmf.files import Part
from stream_proc.formats.text import read_whole
from stream_proc.formats.timescales import SECOND_NS, from_utc, parse_utc, to_utc
from stream_proc.radar.header import MAX_CHANNELS, Radar
from stream_proc.radar.modes import FIRST, Mode

_LARGEST_INDEX = 2**62
_MODE_KEYS = [key for key in RADAR_KEYS if key in Mode.model_fields]  # those that a capture may change


class Core(BaseModel):
    """The global keys after `core:` that bear on reading."""

    datatype: str
    sample_rate: float = Field(gt=0, allow_inf_nan=False)
    num_channels: int = Field(1, ge=1, le=MAX_CHANNELS)
    dataset: str | None = None
    offset: int = Field(0, ge=0)
    trailing_bytes: int = Field(0, ge=0)
    sha512: str | None = None
    extensions: list[dict[str, Any]] = []


class Capture(BaseModel):
    """The keys of one capture after `core:`. `datetime` is held as `parse_utc` gives it."""

    sample_start: int = Field(0, ge=0, le=_LARGEST_INDEX)
    header_bytes: int = Field(0, ge=0)
    global_index: int | None = Field(None, ge=-_LARGEST_INDEX, le=_LARGEST_INDEX)
    frequency: float | None = None
    datetime: tuple[int, float] | None = None

    @property
    def index(self) -> int:
        """Of its first sample, in the stream that was recorded."""
        return self.sample_start if self.global_index is None else self.global_index

    @field_validator("datetime", mode="before")
    @classmethod
    def _parse(cls, value: Any) -> tuple[int, float] | None:
        try:
            if re.fullmatch(r"\d{9,10}(\.\d*)?", str(value)):  # not SigMF, but a Unix time can be nothing else
                value = datetime.fromtimestamp(float(value), UTC).isoformat()
            if value is not None:
                to_utc((parsed := parse_utc(str(value)))[0] + SECOND_NS)
                return parsed
        except (ValueError, OverflowError):
            raise ValueError("must be a date and time such as 2026-06-01T10:00:00.25Z") from None
        return None


class Metadata:
    """One metadata file. `shared` holds the keys of its collection, which stand in for any that it lacks."""

    def __init__(self, part: Part, shared: Mapping[str, Any] | None = None) -> None:
        self.name = part.name
        self.warnings: list[str] = []
        document = read_json(part)
        keys, captures = document.get("global"), document.get("captures")
        if not isinstance(keys, dict) or not isinstance(captures, list):
            raise InputError(f"{self.name}: not SigMF metadata; it needs a 'global' object and a list of 'captures'")
        captures = captures or [{}]  # none implies one, from the first sample
        changes = [self._changes(entry, number) for number, entry in enumerate(captures)]
        first = {f"{EXTENSION}:{key}": value for key, value in changes[0].items() if key != "start_s"}
        keys = {**(shared or {}), **keys, **first}
        if not any(key.startswith(f"{EXTENSION}:") for key in keys):
            raise InputError(f"{self.name}: describes no radar; add the {EXTENSION}: keys (see docs/recordings.md)")
        self.core: Core = self._read(keys, "core", Core, "global")
        check_extensions(self.core.extensions, self.name)
        self.extension: Extension = self._read(keys, EXTENSION, Extension, "global")
        self.captures = self._read_captures(captures)
        self._check()
        self.changes = self._changes_of_mode(changes)

    @property
    def start_ns(self) -> int | None:
        """The instant of the first sample, if it is given."""
        return self.captures[0].datetime[0] if self.captures[0].datetime else None

    def radar_fields(self) -> dict[str, Any]:
        """The fields of `Radar` that the file gives, which leaves out the flight and the scan."""
        given = {key: getattr(self.extension, key) for key in self.extension.model_fields_set.intersection(RADAR_KEYS)}
        fields = {key: value for key, value in given.items() if value is not None}
        return fields | {
            "carrier_hz": self.captures[0].frequency,
            "sample_rate_hz": self.core.sample_rate,
            "start_time": None if self.start_ns is None else to_utc(self.start_ns),
            "real_samples": self.core.datatype.startswith("r"),
        }

    def _changes(self, entry: Any, number: int) -> dict[str, Any]:
        """The extension's keys in one capture."""
        prefix, keys = f"{EXTENSION}:", entry if isinstance(entry, dict) else {}
        given = {key.removeprefix(prefix): keys[key] for key in keys if key.startswith(prefix)}
        for key in sorted(given.keys() - {*_MODE_KEYS, "start_s"}):
            raise InputError(
                f"{self.name}, capture {number}: {prefix}{key:.60} cannot change within a recording; "
                f"a capture may give {', '.join(_MODE_KEYS)} and start_s"
            )
        return given

    def _changes_of_mode(self, given: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
        """By the number of each capture that starts a mode: the keys of its `Mode`, as far as they are given."""
        first = now = {key: getattr(self.extension, key) for key in _MODE_KEYS}
        first["carrier_hz"] = self.captures[0].frequency
        changes: dict[int, dict[str, Any]] = {0: {}}
        for number, (capture, keys) in enumerate(zip(self.captures, given, strict=False)):
            if number and (keys or capture.frequency not in (None, now["carrier_hz"])):
                keys = keys if capture.frequency is None else keys | {"carrier_hz": capture.frequency}
                mode = validate(FIRST.plain() | keys, Mode, f"{self.name}, capture {number}")
                timed = {"start_s": mode.start_s} if "start_s" in keys else {}
                if now != (now := now | mode.changes) or timed:
                    changes[number] = {key: value for key, value in now.items() if value != first[key]} | timed
        return changes

    def _read_captures(self, entries: list[Any]) -> list[Capture]:
        """There may be one a pulse, so each set of keys is checked for misspellings only once."""
        captures, checked = [], set()
        for number, entry in enumerate(entries):
            form = tuple((key, type(value)) for key, value in entry.items()) if isinstance(entry, dict) else None
            if form in checked:
                with suppress(ValidationError):
                    captures.append(Capture(**{key[5:]: entry[key] for key in entry if key.startswith("core:")}))
                    continue
            captures.append(self._read(entry, "core", Capture, f"capture {number}"))
            checked.add(form)
        return captures

    def _read(self, keys: Any, namespace: str, model: Any, place: str) -> Any:
        if not isinstance(keys, dict):
            raise InputError(f"{self.name}, {place}: must be a JSON object")
        names = {f"{namespace}:{name}": name for name in model.model_fields}
        absent = [key for key in names if key not in keys]
        for key in sorted(keys.keys() - names.keys()):
            # Other programs add keys of their own, so only a near miss of an absent key is an error.
            if match := nearest(key, absent, 0.9) or _without_namespace(key, absent):
                raise InputError(f"{self.name}, {place}: unknown key {key!r:.80}; did you mean {match}?")
            if key.startswith(f"{EXTENSION}:") and namespace == EXTENSION:
                self.warnings.append(f"{self.name}: ignored the unknown key {key!r:.80}")
        values = {name: keys[key] for key, name in names.items() if key in keys}
        try:
            return validate(values, model, "")
        except InputError as error:
            text = re.sub(r"^: (?!unknown)", f": {namespace}:", str(error))
            raise InputError(f"{self.name}, {place}{text}") from None

    def _check(self) -> None:
        first, offsets = self.captures[0], len(self.extension.channel_offsets_m)
        if first.frequency is None:
            raise InputError(f"{self.name}, capture 0: core:frequency is missing; give the carrier in Hz")
        if offsets != self.core.num_channels:
            raise InputError(
                f"{self.name}: core:num_channels is {self.core.num_channels}, but {EXTENSION}:channel_offsets_m "
                f"lists {offsets}; give one offset a channel"
            )
        if first.sample_start not in (0, self.core.offset):
            raise InputError(
                f"{self.name}, capture 0: core:sample_start is {first.sample_start}, so it is unclear where the first "
                "pulse starts; make it 0, and skip any preamble with core:header_bytes"
            )
        for number, (before, capture) in enumerate(pairwise(self.captures), 1):
            if capture.sample_start < before.sample_start:
                raise InputError(f"{self.name}, capture {number}: core:sample_start goes back; sort the captures")


def read_json(part: Part) -> dict[str, Any]:
    """The object that a file holds; empty if it holds anything else."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if table.setdefault(key, value) is not value and table[key] != value:
                raise ValueError(f"{key!r:.60} has two values; remove one")
        return table

    text = read_whole(part.open(), part.name)
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{part.name}: not valid JSON: {error}") from None
    return document if isinstance(document, dict) else {}


def check_extensions(extensions: list[dict[str, Any]], source: str) -> None:
    """Refuse a file that requires an extension, or a version of ours, which could change what its samples mean."""
    for each in extensions:
        if each.get("name") != EXTENSION and each.get("optional") is False:
            raise InputError(
                f"{source}: core:extensions requires {each.get('name')!r:.40}, which stream-proc does not know; "
                'if the samples can be read without it, mark it "optional": true'
            )
        if each.get("name") == EXTENSION and re.match(r"v?([2-9]|\d\d)", str(each.get("version"))):
            raise InputError(f"{source}: needs version {each['version']!r:.20} of {EXTENSION}; upgrade stream-proc")


def _without_namespace(key: str, absent: list[str]) -> str | None:
    """The absent key that this one would be, given its namespace or its unit."""
    return next((name for name in absent if key in (name.partition(":")[2], name.rpartition("_")[0])), None)


def describe(radar: Radar, datatype: str, navigation: str) -> str:
    """The text of a metadata file with one capture. It ends with the list of captures, so that more can be added."""
    given = {key for key in RADAR_KEYS if key != "origin" or radar.located}
    own = radar.model_dump(mode="json", include=given) | {"navigation": navigation}
    keys = {
        "core:version": "1.2.0",
        "core:datatype": datatype,
        "core:sample_rate": radar.sample_rate_hz,
        "core:num_channels": radar.channels,
        "core:extensions": [{"name": EXTENSION, "version": VERSION, "optional": False}],
    } | {f"{EXTENSION}:{key}": value for key, value in own.items()}
    return json.dumps({"global": keys, "annotations": [], "captures": [capture_at(radar, 0, 0, 0.0)]}, indent=2) + "\n"


def capture_at(radar: Radar, stored: int, index: int, time_s: float, before: Radar | None = None) -> dict[str, Any]:
    """After `stored` samples of the data file and `index` of the stream. With `before`, it starts a mode."""
    capture: dict[str, Any] = {"core:sample_start": stored, "core:frequency": radar.carrier_hz}
    if index:
        capture["core:global_index"] = index
    if radar.start_time:
        sent = to_utc(from_utc(radar.start_time) + round(time_s * SECOND_NS))
        capture["core:datetime"] = sent.isoformat(timespec="microseconds").replace("+00:00", "Z")
    if before:
        changed = {key: value for key in _MODE_KEYS if (value := getattr(radar, key)) != getattr(before, key)}
        capture |= {f"{EXTENSION}:{key}": value for key, value in (changed | {"start_s": time_s}).items()}
    return capture
