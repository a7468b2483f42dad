"""Recordings: SigMF files, and the navigation logs beside them."""

import copy
import json
import logging
import os
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from stream_proc.errors import InputError
from stream_proc.formats.atomic import replacing
from stream_proc.formats.recording_parts import Part, in_order, joined, same_pulses
from stream_proc.formats.sigmf.data import component_type, to_stored
from stream_proc.formats.sigmf.files import DATA, META, prefix_of
from stream_proc.formats.sigmf.meta import capture_at, describe
from stream_proc.formats.timescales import SECOND_NS, from_utc, to_utc
from stream_proc.radar.header import STARE_SWEEP_S, Radar
from stream_proc.radar.integrators import Integrators
from stream_proc.radar.modes import FIRST, Mode, Timeline, check_change
from stream_proc.radar.navigation import SUMS, Navigation
from stream_proc.radar.pulses import Pulses

_BLOCK_PULSES = 1 << 14  # navigation is worked out in fixed blocks, so that no value depends on how it is read
_BATCH_SAMPLES = 1 << 18
_BATCH_S = 0.05
_END_OF_CAPTURES = b"\n  ]\n}\n"


class Recording:
    """A recording, opened by any of its names.

    Pulse numbers count time, so they jump over any pulses that are missing, and `len` counts those too.
    Samples are mapped, not loaded, so the size does not matter. A recording can be pickled.

    Args:
        path: The metadata file, the data file, their name without an ending, or a `.sigmf` archive.
        *more: Other recordings of the same flight, in any order. All must be dated. They are read as one, whose
            clock starts with the earliest; the pauses between them have no pulse numbers.

    Attributes:
        radar: The header.
        modes: Each `Mode` in order, from the header's own.
        datatype: The SigMF datatype of the stored samples.
        bursts: The pulses `(start, stop)` of each unbroken stretch in one mode; one pair if none is missing.
        warnings: What was odd but could be read, a line each.
    """

    def __init__(self, path: Path | str, *more: Path | str) -> None:
        self.path, self.paths = Path(path), [Path(each) for each in (path, *more)]
        self.parts = in_order(self.paths)
        header, modes, self.bursts = joined(self.parts)
        self.radar = with_burst(header, max(stop - start for start, stop in self.bursts))
        self.datatype = self.parts[0].channels.metadata.core.datatype
        self.timeline = Timeline(self.radar, modes)
        self.modes = self.timeline.modes
        self.warnings = [warning for part in self.parts for warning in part.warnings]
        self._integrators = {0: Integrators(self.radar)}  # as it stands at the start of each block reached so far
        self._latest: tuple[int, Navigation] | None = None

    def __len__(self) -> int:
        return self.bursts[-1][1]

    def read(self, start: int = 0, stop: int | None = None) -> Pulses:
        """The pulses numbered from `start` to before `stop`, or to the end. The samples may be read-only.

        Missing pulses are zeros, and the navigation is NaN within a long hole in the log.

        Raises:
            InputError: The mode changes among them. Only `batches` tells a mere change of scan.
        """
        start, stop = self._within(start, stop)
        (_, change, mode), *later = self._of_pulses.spans(start, stop)
        if later:
            raise InputError(f"{self.path}: the mode changes at pulse {change}; read up to there, or use batches()")
        return self._read(start, stop, mode)

    def _read(self, start: int, stop: int, mode: Mode) -> Pulses:
        numbers = range(min(start, len(self) - 1) // _BLOCK_PULSES, max(stop - 1, 0) // _BLOCK_PULSES + 1)
        parts = [self._block(n)[max(start - n * _BLOCK_PULSES, 0) : stop - n * _BLOCK_PULSES] for n in numbers]
        navigation = _joined(parts or [self._block(0)[:0]])
        size = mode.samples_per_pulse or self.radar.samples_per_pulse
        cut = self._cut(start, stop)
        samples = [part.channels.read(low - part.first_pulse, high - part.first_pulse, size) for part, low, high in cut]
        return Pulses(start, samples[0] if len(cut) == 1 else np.concatenate(samples), navigation, mode)

    def batches(self, size: int | None = None, start: int = 0, stop: int | None = None) -> Iterator[Pulses]:
        """The pulses of [start, stop) that are not missing, in batches that never span a gap or a change of mode.

        Args:
            size: The most pulses in a batch. By default, as many as stay in the cache and add little delay.
            start: The first pulse's number.
            stop: One more than the last's; by default, the end.
        """
        if size is None:
            fitting = _BATCH_SAMPLES // (self.radar.samples_per_pulse * self.radar.channels)
            size = max(min(fitting, round(self.radar.clock.pulses(_BATCH_S))), 1)
        if size < 1:
            raise InputError(f"a batch must hold at least one pulse (got {size})")
        bursts = self._bursts_in(*self._within(start, stop))
        spans = (span for burst in bursts for span in self.timeline.spans(*burst))
        return (self._read(n, min(n + size, high), mode) for low, high, mode in spans for n in range(low, high, size))

    @cached_property
    def _of_pulses(self) -> Timeline:
        """Without the modes that change only the scan."""
        kept = self.modes[:1]
        for mode in self.modes[1:]:
            paused = abs(kept[-1].time_s(mode.first_pulse, self.radar) - mode.start_s) > 1e-9
            kept += [mode] if paused or not same_pulses(mode.of(self.radar), kept[-1].of(self.radar)) else []
        return Timeline(self.radar, kept)

    def _within(self, start: int, stop: int | None) -> tuple[int, int]:
        start = min(max(start, 0), len(self))
        return start, len(self) if stop is None else min(max(stop, start), len(self))

    def _bursts_in(self, start: int, stop: int) -> list[tuple[int, int]]:
        first = bisect_right(self.bursts, start, key=lambda burst: burst[1])
        last = bisect_right(self.bursts, stop - 1, key=lambda burst: burst[0])
        return [(max(low, start), min(high, stop)) for low, high in self.bursts[first:last]]

    def _block(self, number: int) -> Navigation:
        """The running sums need every block before this one, but those that lie wholly in a gap."""
        latest = self._latest
        if latest is None or latest[0] != number:
            for block in range(min(number, len(self._integrators) - 1), number + 1):
                start, stop = self._within(block * _BLOCK_PULSES, (block + 1) * _BLOCK_PULSES)
                integrator, recorded = self._integrators[block], self._bursts_in(start, stop)
                if recorded or block == number:
                    integrator = copy.deepcopy(integrator)
                    spans = self.timeline.spans(start, stop)
                    parts = [integrator.complete(low, self._logged(low, high, mode), mode) for low, high, mode in spans]
                    self._latest = latest = block, _joined(parts)
                self._integrators[block + 1] = integrator if recorded else self._integrators[block]
        assert latest is not None
        return latest[1]

    def _logged(self, start: int, stop: int, mode: Mode) -> Navigation:
        radar = mode.of(self.radar)
        times_s = ((part, mode.time_s(np.arange(low, high), radar)) for part, low, high in self._cut(start, stop))
        return _joined([part.navigation(time_s - part.start_s, radar) for part, time_s in times_s])

    def _cut(self, start: int, stop: int) -> list[tuple[Part, int, int]]:
        """Pulses [start, stop), by the part that holds them."""
        parts = [part for part in self.parts[1:] if part.first_pulse <= start][-1:] or self.parts[:1]
        parts += [part for part in self.parts if start < part.first_pulse < stop]
        edges = [start, *(part.first_pulse for part in parts[1:]), stop]
        return list(zip(parts, edges, edges[1:], strict=False))


def with_burst(radar: Radar, longest: int) -> Radar:
    """Tell the detector if its windows must fit a short stretch of pulses."""
    if radar.burst_pulses is None and (radar.scanning or radar.clock.seconds(longest) > STARE_SWEEP_S):
        return radar
    return radar.model_copy(update={"burst_pulses": min(radar.burst_pulses or longest, longest)})


def _joined(parts: list[Navigation]) -> Navigation:
    return Navigation(np.concatenate([part.table for part in parts]), parts[0].columns)


class RecordingWriter:
    """Writes PREFIX.sigmf-meta, PREFIX.sigmf-data and PREFIX.nav.csv, in a `with` block.

    The files grow as pulses come, so an interrupted recording can be read up to where it stopped.

    Args:
        prefix: The files' name, without an ending. Any recording of that name is replaced.
        radar: The header.
        datatype: A SigMF datatype. A radar with real samples gets the real type of the same size.

    Attributes:
        path: The metadata file.
        clipped: The count of values beyond an integer datatype. Samples are rounded, and never rescaled.
    """

    def __init__(self, prefix: Path | str, radar: Radar, datatype: str = "cf32_le") -> None:
        self._prefix = prefix_of(prefix)
        self.path = Path(self._prefix + META)
        self.clipped = 0
        self._radar = radar
        self._kind = component_type(datatype, self.path)
        if datatype.startswith("r") and not radar.real_samples:
            raise InputError(f"{self.path}: {datatype} holds no I and Q, which this radar has; use c{datatype[1:]}")
        self._datatype = "r" + datatype[1:] if radar.real_samples else datatype
        self._next_pulse = self._stored = self._index = 0  # the last two count samples: of the file, and of the stream
        self._mode, self._first_s = FIRST, 0.0
        self._columns: list[str] = []
        navigation = Path(self._prefix + ".nav.csv")
        self._navigation_name = navigation.name
        with self._writing(), ExitStack() as files:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            Path(self._prefix + DATA).unlink(missing_ok=True)  # a reader that has it mapped keeps the old one
            self._data = files.enter_context(Path(self._prefix + DATA).open("wb"))
            self._log = files.enter_context(navigation.open("w", encoding="utf-8"))
            self._describe(radar)
            self._files = files.pop_all()

    def write(self, pulses: Pulses) -> None:
        """Append `pulses`. Whatever its number in its stream, the first becomes pulse 0; a later jump is a gap."""
        columns = [name for name in pulses.navigation.columns if name not in SUMS]
        self._check(pulses, columns)
        if not len(pulses):
            return
        values, clipped = to_stored(pulses.samples, self._kind)
        with self._writing():
            if not self._stored:
                self._begin(pulses, columns)
            elif pulses.first_pulse > self._next_pulse or pulses.mode != self._mode:
                self._add_capture(pulses)
            time_s = pulses.mode.time_s(pulses.first_pulse + np.arange(len(pulses)), self._radar) - self._first_s
            rows = np.column_stack([time_s, *map(pulses.navigation.column, self._columns)]).tolist()
            self._log.writelines(",".join(map(repr, row)) + "\n" for row in rows)
            self._log.flush()  # first, so that the log always covers the samples
            self._data.write(values.data)
            self._data.flush()
        samples = len(pulses) * pulses.samples.shape[1]
        self._stored, self._index = self._stored + samples, self._index + samples
        self._next_pulse, self._mode = pulses.first_pulse + len(pulses), pulses.mode
        self.clipped += clipped

    def close(self) -> None:
        """Close the files, as the end of a `with` block does."""
        with self._writing():
            self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.clipped:
            logging.getLogger(__name__).warning("%s: %d values did not fit %s", self.path, self.clipped, self._datatype)

    def _check(self, pulses: Pulses, columns: list[str]) -> None:
        radar, samples = pulses.mode.of(self._radar), pulses.samples
        shape = (len(pulses.navigation), radar.samples_per_pulse, radar.channels)
        if radar.real_samples and samples.dtype.kind == "c":
            raise InputError(f"{self.path}: the samples are complex, but the radar has real_samples")
        if samples.shape != (shape if radar.real_samples or samples.dtype.kind == "c" else (*shape, 2)):
            raise InputError(f"{self.path}: samples of shape {samples.shape} are not [pulse, sample, channel] {shape}")
        if self._stored and pulses.first_pulse < self._next_pulse:
            raise InputError(f"{self.path}: pulse {pulses.first_pulse} is out of order: the next is {self._next_pulse}")
        check_change(self._radar, self._mode, pulses.mode, self._next_pulse, pulses.first_pulse)
        if self._stored and set(columns) != set(self._columns):
            raise InputError(f"{self.path}: the navigation's columns have changed; give every batch the same")

    def _begin(self, pulses: Pulses, columns: list[str]) -> None:
        self._first_s, self._columns = pulses.mode.time_s(pulses.first_pulse, self._radar), columns
        self._log.write(",".join(["time_s", *columns]) + "\n")
        if self._first_s and self._radar.start_time:
            start_ns = from_utc(self._radar.start_time) + round(self._first_s * SECOND_NS)
            self._radar = self._radar.model_copy(update={"start_time": to_utc(start_ns)})
        self._describe(pulses.mode.of(self._radar))

    def _describe(self, radar: Radar) -> None:
        with replacing(self.path) as draft:
            draft.write_bytes(describe(radar, self._datatype, self._navigation_name).encode())

    def _add_capture(self, pulses: Pulses) -> None:
        """In place, since a burst radar would otherwise have the whole list written again for every burst."""
        before, radar = self._mode.of(self._radar), pulses.mode.of(self._radar)
        self._index += (pulses.first_pulse - self._next_pulse) * before.samples_per_pulse
        time_s = pulses.mode.time_s(pulses.first_pulse, radar) - self._first_s
        capture = capture_at(radar, self._stored, self._index, time_s, None if pulses.mode == self._mode else before)
        with self.path.open("r+b") as file:
            file.seek(-len(_END_OF_CAPTURES), os.SEEK_END)
            file.write(b",\n    " + json.dumps(capture).encode() + _END_OF_CAPTURES)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written ({error.strerror}); choose another place") from None
