"""From a file that holds an array of samples, and a description, to pulses."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Integers
from stream_proc.errors import InputError
from stream_proc.formats.importers.cutting import cut_pulses
from stream_proc.formats.importers.description import Description, Storage
from stream_proc.formats.importers.files import kind_of, open_array
from stream_proc.formats.importers.layout import Layout
from stream_proc.formats.importers.source import Source, Track
from stream_proc.formats.keys import validate
from stream_proc.memory import require_memory
from stream_proc.radar.header import MAX_SAMPLES_PER_PULSE
from stream_proc.radar.replica import MAX_REPLICA_SAMPLES

_BYTES_A_NUMBER = 32  # a pulse's number, and the arrays that are worked out from it


def read_array(path: Path, description: Description, folder: Path, opened: ExitStack, track: Track) -> Source:
    """The pulses in a file. Other files that the description names are looked for in `folder`."""
    description.need("receiver", "and the other figures of the radar; see docs/import.md")
    array = open_array(path, description.file, opened)
    facts = {key: value for key, value in array.facts.items() if getattr(description, key) is None}
    description = description.but(**validate(facts, Description, path).model_dump(include=set(facts)))
    if isinstance(description.replica, str):
        description = _with_replica(description, folder / description.replica, opened)
    if kind_of(path) == "wav" and not description.cut:
        raise InputError(f"{path}: a sound card records without a pause; say how to find the pulses in a [cut] table")
    layout = Layout(array, description)
    channels = _channels(description, layout.shape[-2], path)
    warnings, axes = list(array.warnings), description.file.axes or []
    if array.backwards and not description.file.shape and axes.count("pulse") > 1:
        warnings.append(
            f'{path}: its first "pulse" axis is taken as the faster, as in MATLAB; call the slower one "frame"'
        )
    if layout.spare:
        warnings.append(
            f"{path}: its last {layout.spare} numbers make no whole pulse, and are left out; "
            "if the file is whole, check samples_per_pulse and file.header_bytes"
        )
    if description.cut:
        source = cut_pulses(layout, description, description.cut, channels, track)
    else:
        source = _whole_pulses(layout, description, channels, array.path)
    return replace(source, warnings=warnings + source.warnings)


def _whole_pulses(layout: Layout, description: Description, channels: list[int], path: Path) -> Source:
    """The first transmitter's pulses, and of each the samples and channels that are wanted."""
    (pulses, samples, _, parts), turns = layout.shape, description.file.transmitters
    if description.samples_per_pulse not in (None, samples):
        raise InputError(
            f"{path}: its pulses have {samples} samples, but samples_per_pulse is {description.samples_per_pulse}; "
            "check file.axes"
        )
    first, last = description.file.samples or (0, samples)
    if last > samples or not 16 <= last - first <= MAX_SAMPLES_PER_PULSE:
        raise InputError(
            f"{path}: of its {samples} samples a pulse, 16 to {MAX_SAMPLES_PER_PULSE} can be kept; "
            "check file.axes, or give the first and one past the last as file.samples"
        )
    require_memory(_BYTES_A_NUMBER * pulses, f"{path}: numbering its {pulses} pulses", "check file.axes, or split it")
    description = description.but(
        samples_per_pulse=last - first, prf_hz=description.prf_hz and description.prf_hz / turns
    )
    if description.receiver == "fmcw" and description.sample_rate_hz:
        description = description.completed(pulse_width_s=(last - first) / description.sample_rate_hz)

    def read(start: int, stop: int) -> NDArray:
        return layout.read(start * turns, min(stop * turns, pulses))[::turns, first:last, channels]

    shape = (last - first, len(channels), parts)
    untouched = turns == 1 and shape == layout.shape[1:] and channels == [*range(len(channels))]
    place = (path, layout.offset) if layout.offset is not None and untouched else None
    return Source(description, _numbers(-(-pulses // turns), description), shape, layout.dtype, read, place)


def _channels(description: Description, stored: int, path: Path) -> list[int]:
    """Which of the file's channels are the radar's."""
    cut, offsets = description.cut, len(description.channel_offsets_m or [0])
    echoes = [each for each in range(min(stored, 1000)) if not (cut and cut.by == "sync" and each == cut.channel)]
    channels = description.file.channels or echoes
    if max(channels, default=0) >= stored:
        raise InputError(f"{path}: file.channels names channel {max(channels)}, but they are 0 to {stored - 1}")
    if len(channels) != offsets:
        raise InputError(
            f"{path}: it has {len(channels)} channels of echoes, but channel_offsets_m lists {offsets}; "
            "give one offset a channel, or choose some with file.channels, or check file.axes"
        )
    return channels


def _numbers(pulses: int, description: Description) -> Integers:
    """Frames start on the tick of the pulse clock that is nearest to their time."""
    stored, storage = np.arange(pulses), description.file
    if not storage.frame_pulses or not storage.frame_period_s:
        return stored
    period = storage.frame_period_s * description.need("prf_hz", "which is the rate of the pulses within a frame")
    length, odd = divmod(storage.frame_pulses, storage.transmitters)
    if odd:
        raise InputError(
            "file.frame_pulses counts the pulses of all file.transmitters, so it must be a multiple of them"
        )
    if period < length - 1e-6:
        raise InputError("file.frame_period_s is too short for file.frame_pulses at this prf_hz; check their units")
    frame, within = np.divmod(stored, length)
    return np.floor(frame * period + 0.5).astype(np.int64) + within


def _with_replica(description: Description, path: Path, opened: ExitStack) -> Description:
    """A replica's file holds one pulse as the receiver gives it, so it is brought to baseband here."""
    rate_hz = description.need("sample_rate_hz", "which is also the replica's")
    array = open_array(path, Storage(datatype=description.file.datatype if kind_of(path) == "raw" else None), opened)
    if array.values.size > 2 * MAX_REPLICA_SAMPLES or array.values.dtype.kind not in "ifc":
        raise InputError(f"{path}: a replica is one pulse of at most {MAX_REPLICA_SAMPLES} signed samples; trim it")
    values: Any = np.array(array.values, complex).squeeze()
    values = values.T if array.backwards else values
    real = array.values.dtype.kind != "c"
    if (array.pairs and values.size % 2 == 0) or (real and values.shape[1:] == (2,)):
        values, real = values.reshape(-1, 2) @ [1, 1j], False
    if values.ndim != 1:
        raise InputError(f"{path}: a replica is one pulse, not an array of shape {list(values.shape)}")
    cycles = (description.intermediate_hz or 0) / rate_hz
    values = values * np.exp(-2j * np.pi * cycles * (np.arange(len(values)) - len(values) / 2))
    if real and cycles:  # remove the mirror image
        spectrum = np.fft.fft(values, 4 * len(values))
        spectrum[np.abs(np.fft.fftfreq(len(spectrum))) > abs(math.remainder(cycles, 0.5))] = 0
        values = np.fft.ifft(spectrum)[: len(values)]
    replica = {"samples": np.c_[values.real, values.imag].tolist(), "sample_rate_hz": rate_hz}
    return description.but(replica=replica).completed(pulse_width_s=len(values) / rate_hz)
