"""Which pulses a data file holds, and in which modes, from what its captures say."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Integers
from stream_proc.errors import InputError
from stream_proc.formats.sigmf.meta import Capture, Metadata
from stream_proc.radar.modes import FIRST, Mode

_LONGEST_GAP_S = 86_400  # the service takes a longer jump for a wild pulse number
_PAUSE_SHARE = 0.1  # of a capture's length: no clock drifts this much, so the radar paused


class Burst(NamedTuple):
    """Consecutive pulses [start, stop) of `size` samples, stored back to back from the file's sample `first_sample`."""

    start: int
    stop: int
    first_sample: int
    size: int


class _Run(NamedTuple):
    """The captures of one mode. The first has the number `first` in its file."""

    metadata: Metadata
    first: int
    captures: list[Capture]
    size: int
    prf_hz: float

    def place(self, capture: int) -> str:
        return f"{self.metadata.name}, capture {self.first + capture}"

    @property
    def stored(self) -> Integers:
        """The samples before each capture."""
        return np.array([each.sample_start - self.captures[0].sample_start for each in self.captures])


def find_bursts(metadata: Metadata, samples: int) -> tuple[list[Burst], list[Mode]]:
    """The whole pulses in a file of this many samples, and their modes. Doubts are added to the metadata's warnings."""
    keys, base = metadata.extension, metadata.captures[0].sample_start
    # As SigMF says, a capture past the end of the data is ignored.
    captures = metadata.captures[: max(sum(each.sample_start - base < samples for each in metadata.captures), 1)]
    bursts, modes = list[Burst](), [FIRST]
    for first, stop in pairwise([*(number for number in metadata.changes if number < len(captures)), len(captures)]):
        mode, following = modes[-1], captures[stop] if stop < len(captures) else None
        size, prf_hz = mode.samples_per_pulse or keys.samples_per_pulse, mode.prf_hz or keys.prf_hz
        run = _Run(metadata, first, captures[first:stop], size, prf_hz)
        offset, stored, lost = captures[first].sample_start - base, run.stored, _lost_samples(run)
        held = (following.sample_start - base if following else samples) - offset
        breaks = [0, *np.flatnonzero(np.diff(lost)) + 1]
        for begin, end, missing in zip(stored[breaks], [*stored[breaks[1:]], held], lost[breaks], strict=True):
            low, high = int(-(-(begin + missing) // size)), int((end + missing) // size)  # a cut pulse is lost too
            if high > low:
                start = mode.first_pulse
                bursts.append(Burst(start + low, start + high, int(offset + low * size - missing), size))
        if following:
            modes.append(_next_mode(run, mode, math.ceil((held + lost[-1]) / size), following))
    return bursts, modes


def _next_mode(run: _Run, mode: Mode, pulses: int, capture: Capture) -> Mode:
    """The mode that `capture` starts, after so many `pulses` of `mode`. A pause counts as pulses of the old mode."""
    metadata, last, place = run.metadata, run.captures[-1], run.place(len(run.captures))
    changes = metadata.changes[run.first + len(run.captures)]
    due_s = start_s = mode.start_s + pulses / run.prf_hz
    if "start_s" in changes:
        start_s = changes["start_s"]
    elif capture.datetime and metadata.start_ns is not None:
        start_s = (capture.datetime[0] - metadata.start_ns) / 1e9
    elif capture.global_index is not None:
        skipped = capture.index - last.index - (capture.sample_start - last.sample_start)
        start_s += max(skipped, 0) / run.size / run.prf_hz
    if start_s <= due_s - 1 / run.prf_hz:
        metadata.warnings.append(
            f"{place}: its time is {due_s - start_s:.3g} s too early for the pulses before it, so its mode is taken "
            "to follow them at once; if the clock is good, check prf_hz"
        )
        start_s = due_s
    if start_s - due_s > _LONGEST_GAP_S:
        raise InputError(f"{place}: it starts over a day after the one before; split the recording there")
    if (start_s - due_s) * changes.get("prf_hz", metadata.extension.prf_hz) > 0.999:
        pulses += math.floor((start_s - due_s) * run.prf_hz + 0.1)
    return Mode.model_validate(changes | {"first_pulse": mode.first_pulse + pulses, "start_s": start_s})


def _lost_samples(run: _Run) -> Integers:
    """For each capture, how many of the pulses' samples before it are not in the file."""
    stored, indexed = run.stored, np.array([each.global_index is not None for each in run.captures])
    by_time = _lost_by_time(run, stored / run.size) * run.size
    counted = indexed[1:].any() and (indexed[0] or not run.first)
    by_index = _lost_by_index(run, stored, by_time) if counted else np.zeros(len(stored))
    # A count is surer than a clock. But a count that stands still between bursts shows none of the pauses.
    steps = np.diff(by_time)
    if not by_index.any() and (steps > _PAUSE_SHARE * np.diff(stored)).all():
        lost = by_time
    else:
        lost = np.maximum(np.cumsum(np.r_[0, np.where(indexed[1:] & counted, np.diff(by_index), steps)]), by_index)
    for number in np.flatnonzero(np.diff(lost) > _LONGEST_GAP_S * run.prf_hz * run.size)[:1] + 1:
        key = "core:global_index" if indexed[number] else "core:datetime"
        raise InputError(f"{run.place(number)}: {key} is over a day ahead; split the recording there")
    return lost.astype(np.int64)


def _lost_by_time(run: _Run, stored: Floats) -> Floats:
    """The pulses missing before each capture, by `core:datetime`. `stored` counts the pulses in the file."""
    lost, prf_hz = np.zeros(len(stored)), run.prf_hz
    dated = {number: each.datetime for number, each in enumerate(run.captures) if each.datetime}
    if len(dated) < 2:
        return lost
    numbers, (instants_ns, digits_s) = np.array(list(dated)), zip(*dated.values(), strict=True)
    late = np.array([(each - instants_ns[0]) / 1e9 for each in instants_ns]) * prf_hz - stored[numbers]
    late -= late[0]
    gaps, rounding = np.diff(late), min(digits_s) * prf_hz
    early = -gaps.min()
    if early > rounding + 0.5:
        run.metadata.warnings.append(
            f"{run.place(numbers[gaps.argmin() + 1])}: core:datetime is {early / prf_hz:.3g} s too early "
            "for the pulses before it, so gaps of that size cannot be told; if the clock is good, check prf_hz"
        )
    # A stamp can be as much too late as one is too early. Errors of rounding do not add up, as pauses do.
    doubt = 0.0 if early < 0 and late[-1] > rounding else max(rounding, 2 * early)
    after_gap = np.flatnonzero(gaps > doubt + 0.5) + 1
    lost[numbers[after_gap]] = np.rint(late[after_gap]).clip(0)
    return np.maximum.accumulate(lost)


def _lost_by_index(run: _Run, stored: Integers, by_time: Floats) -> Floats:
    """The same in samples, by `core:global_index`, which counts the pulses' samples or every tick of the converter."""
    metadata, _, captures, size, prf_hz = run
    ticks_a_pulse, base = metadata.core.sample_rate / prf_hz, captures[0].index
    marks = {0: 0} | {n: each.global_index - base for n, each in enumerate(captures) if each.global_index is not None}
    numbers, index = np.array(list(marks)), np.array(list(marks.values()), float)
    stored = stored[numbers]

    counted = index - stored
    ticked = np.rint(index / ticks_a_pulse) * size - stored
    for number in numbers[1:][np.diff(counted) < 0][:1]:
        raise InputError(f"{run.place(number)}: core:global_index goes back; split the recording there")
    ticks = bool((np.diff(ticked) >= 0).all() and not (stored % size).any() and ticks_a_pulse >= size + 1)
    if ticks and by_time.any():
        ticks = abs(ticked[-1] - by_time[numbers[-1]]) < abs(counted[-1] - by_time[numbers[-1]])
    elif ticks and ticked.any() and not (counted % size).any() and np.median(np.diff(stored)) > size:
        ticks = False  # both counts make sense, and this is SigMF's usual one
        if (np.abs(index - (ticked + stored) / size * ticks_a_pulse) <= 1).all():
            metadata.warnings.append(
                f"{metadata.name}: core:global_index is taken to count only the pulses' samples; if it counts "
                "every tick of the converter, give each capture a core:datetime as well"
            )
    lost = np.zeros(len(captures))
    lost[numbers] = ticked if ticks else counted
    return np.maximum.accumulate(lost)
