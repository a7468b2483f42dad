"""The channels of a recording: one SigMF pair, or the pairs of a collection side by side."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from stream_proc.errors import InputError
from stream_proc.formats.keys import validate
from stream_proc.formats.sigmf.data import Dataset
from stream_proc.formats.sigmf.extension import EXTENSION
from stream_proc.formats.sigmf.files import DATA, META, Files, prefix_of
from stream_proc.formats.sigmf.meta import Metadata, check_extensions, read_json
from stream_proc.radar.header import MAX_CHANNELS

_OFFSETS = "channel_offsets_m"
_SAMPLE_KEYS = ("conjugate", "intermediate_hz", "replica")  # leaving one out also says how to read the samples


class _Collection(BaseModel):
    streams: list[dict[str, Any] | list[Any]] = Field(min_length=1, max_length=MAX_CHANNELS)
    extensions: list[dict[str, Any]] = []


class Channels:
    """The samples of every channel.

    Attributes:
        metadata: Those of the first pair, which speak for all.
        radar_fields: The fields of `Radar` that the files give.
        bursts: The pulses [start, stop) of each unbroken stretch that every channel has, in one mode.
        modes: In order, from the header's own.
    """

    def __init__(self, files: Files) -> None:
        names, shared = _read_collection(files) if files.is_collection else ([files.stem], {})
        offsets_m = shared.pop(f"{EXTENSION}:{_OFFSETS}", None)
        parts = [files.beside(name + META, "core:streams") for name in names] if files.is_collection else [files.meta]
        metadata = [Metadata(part, shared) for part in parts]
        self.datasets = [
            Dataset(files.beside(each.core.dataset or name + DATA, "data"), each)
            for name, each in zip(names, metadata, strict=True)
        ]
        self.metadata, self.radar_fields = metadata[0], metadata[0].radar_fields()
        self.modes = self.datasets[0].modes
        self.warnings = [warning for each in metadata for warning in each.warnings]
        if files.is_collection:
            self._align(metadata)
        self.bursts = [(burst.start, burst.stop) for burst in self.datasets[0].bursts]
        if files.is_collection:
            self._combine(metadata, offsets_m, files.meta.name)

    def read(self, start: int, stop: int, size: int) -> NDArray:
        """Pulses [start, stop) of `size` samples, as `Pulses` holds them."""
        parts = [dataset.read(start, stop, size) for dataset in self.datasets]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _align(self, metadata: list[Metadata]) -> None:
        """Number the pulses of every recording as those of the first are numbered."""
        for each, dataset in zip(metadata, self.datasets, strict=True):
            late = _pulses_after(self.metadata, each)
            if dataset.modes != self.modes or (late and len(self.modes) > 1):
                raise InputError(
                    f"{each.name}: its modes differ from those of {self.metadata.name}; check the captures"
                )
            if late:
                dataset.bursts = [b._replace(start=b.start + late, stop=b.stop + late) for b in dataset.bursts]
                self.warnings.append(
                    f"{each.name}: its first pulse is paired with pulse {late} of {self.metadata.name}; "
                    "if they were sent together, give both the same core:global_index and core:datetime"
                )

    def _combine(self, metadata: list[Metadata], offsets_m: Any, source: str) -> None:
        first = _compared(self.metadata)
        for each in metadata[1:]:
            fields = _compared(each)
            for key in sorted(fields.keys() & first.keys() - {_OFFSETS, "start_time"}):
                if fields[key] != first[key]:
                    raise InputError(
                        f"{each.name}: its {key} differs from that of {self.metadata.name}; "
                        "the recordings of a collection must be channels of one radar"
                    )
        channels = sum(each.core.num_channels for each in metadata)
        if offsets_m is None and (channels == 1 or all(_OFFSETS in each.radar_fields() for each in metadata)):
            offsets_m = [offset for each in metadata for offset in each.extension.channel_offsets_m]
        if not isinstance(offsets_m, list) or len(offsets_m) != channels:
            raise InputError(f"{source}: give {EXTENSION}:{_OFFSETS} for its {channels} channels, here or in each")
        self.radar_fields[_OFFSETS] = offsets_m

        # The pulses that all have: where the count of open bursts reaches the count of files.
        edges = sorted(edge for each in self.datasets for b in each.bursts for edge in ((b.start, 1), (b.stop, -1)))
        shared = np.flatnonzero(np.cumsum([change for _, change in edges]) == len(self.datasets))
        self.bursts = [(edges[place][0], edges[place + 1][0]) for place in shared]
        if not self.bursts:
            raise InputError(f"{source}: its recordings have no pulse in common; check their captures")
        if any([burst[:2] for burst in each.bursts] != self.bursts for each in self.datasets):
            self.warnings.append(f"{source}: some pulses are not in all its recordings, and are left out")


def _pulses_after(first: Metadata, other: Metadata) -> int:
    """How much later a recording starts. Its index may count the pulses' samples, or every tick of the converter."""
    size, prf_hz = first.extension.samples_per_pulse, first.extension.prf_hz
    ticks_a_pulse, steps = first.core.sample_rate / prf_hz, other.captures[0].index - first.captures[0].index
    by_time = (
        0.0 if other.start_ns is None or first.start_ns is None else (other.start_ns - first.start_ns) / 1e9 * prf_hz
    )
    counts = [round(steps / each) for each in (size, ticks_a_pulse) if abs(math.remainder(steps, each)) < 1]
    if not counts or (by_time and not steps):
        raise InputError(
            f"{other.name}: does not start with {first.name}, and their first captures' core:global_index are not "
            "a whole number of pulses apart; correct those, or core:datetime"
        )
    return min(counts, key=lambda count: abs(count - by_time)) if by_time else counts[0]


def _compared(metadata: Metadata) -> dict[str, Any]:
    """What the recordings of a collection must agree on."""
    implied = {key: getattr(metadata.extension, key) for key in _SAMPLE_KEYS}
    return metadata.radar_fields() | implied | {"datatype": metadata.core.datatype}


def _read_collection(files: Files) -> tuple[list[str], dict[str, Any]]:
    """The names of its recordings, and the extension's keys that it gives for all of them."""
    source, keys = files.meta.name, read_json(files.meta).get("collection")
    if not isinstance(keys, dict):
        raise InputError(f"{source}: not a SigMF collection; it needs a 'collection' object with core:streams")
    collection = validate({key[5:]: keys[key] for key in keys if key.startswith("core:")}, _Collection, source)
    check_extensions(collection.extensions, source)
    names = [each.get("name") if isinstance(each, dict) else next(iter(each), None) for each in collection.streams]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{source}: each entry of core:streams needs the name of a recording")
    return [prefix_of(str(name)) for name in names], {key: keys[key] for key in keys if key.startswith(f"{EXTENSION}:")}


def check_sha512(path: Path | str) -> dict[str, bool]:
    """For each data file of a recording that has a `core:sha512`, whether it matches. Reads those files whole."""
    results = {dataset.name: dataset.matches_sha512() for dataset in Channels(Files(Path(path))).datasets}
    return {name: matches for name, matches in results.items() if matches is not None}
