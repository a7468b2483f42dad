"""Which pulses a data file holds, from what its captures say of their times."""

from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Integers
from stream_proc.errors import InputError
from stream_proc.formats.sigmf.meta import Capture, Metadata

_LONGEST_GAP_S = 86_400  # the service takes a longer jump for a wild pulse number
_PAUSE_SHARE = 0.1  # of a capture's length: no clock drifts this much, so the radar paused


class Burst(NamedTuple):
    """Consecutive pulses [start, stop), stored back to back from the file's sample `first_sample`."""

    start: int
    stop: int
    first_sample: int


def find_bursts(metadata: Metadata, samples: int) -> list[Burst]:
    """The whole pulses in a file of this many samples, in order. Doubts are added to the metadata's warnings."""
    first, size = metadata.captures[0], metadata.extension.samples_per_pulse
    # As SigMF says, a capture past the end of the data is ignored.
    captures = [first, *(each for each in metadata.captures[1:] if each.sample_start - first.sample_start < samples)]
    for number, capture in enumerate(captures):
        if capture.frequency not in (None, first.frequency):
            raise InputError(f"{metadata.name}, capture {number}: the carrier changes; split the recording there")
    stored = np.array([each.sample_start - first.sample_start for each in captures])
    lost = _lost_samples(metadata, captures, stored)

    bursts = []
    breaks = [0, *np.flatnonzero(np.diff(lost)) + 1]
    for begin, end, missing in zip(stored[breaks], [*stored[breaks[1:]], samples], lost[breaks], strict=True):
        start, stop = int(-(-(begin + missing) // size)), int((end + missing) // size)  # a cut pulse is lost too
        if stop > start:
            bursts.append(Burst(start, stop, int(start * size - missing)))
    return bursts


def _lost_samples(metadata: Metadata, captures: list[Capture], stored: Integers) -> Integers:
    """For each capture, how many of the pulses' samples before it are not in the file."""
    size, prf_hz = metadata.extension.samples_per_pulse, metadata.extension.prf_hz
    indexed = np.array([each.global_index is not None for each in captures])
    by_time = _lost_by_time(metadata, captures, stored / size) * size
    by_index = _lost_by_index(metadata, captures, stored, by_time) if indexed[1:].any() else np.zeros(len(stored))
    # A count is surer than a clock. But a count that stands still between bursts shows none of the pauses.
    steps = np.diff(by_time)
    if not by_index.any() and (steps > _PAUSE_SHARE * np.diff(stored)).all():
        lost = by_time
    else:
        lost = np.maximum(np.cumsum(np.r_[0, np.where(indexed[1:], np.diff(by_index), steps)]), by_index)
    for number in np.flatnonzero(np.diff(lost) > _LONGEST_GAP_S * prf_hz * size)[:1] + 1:
        key = "core:global_index" if indexed[number] else "core:datetime"
        raise InputError(f"{metadata.name}, capture {number}: {key} is over a day ahead; split the recording there")
    return lost.astype(np.int64)


def _lost_by_time(metadata: Metadata, captures: list[Capture], stored: Floats) -> Floats:
    """The pulses missing before each capture, by `core:datetime`. `stored` counts the pulses in the file."""
    lost, prf_hz = np.zeros(len(captures)), metadata.extension.prf_hz
    dated = {number: each.datetime for number, each in enumerate(captures) if each.datetime}
    if len(dated) < 2:
        return lost
    numbers, (instants_ns, digits_s) = np.array(list(dated)), zip(*dated.values(), strict=True)
    late = np.array([(each - instants_ns[0]) / 1e9 for each in instants_ns]) * prf_hz - stored[numbers]
    late -= late[0]
    gaps, rounding = np.diff(late), min(digits_s) * prf_hz
    early = -gaps.min()
    if early > rounding + 0.5:
        metadata.warnings.append(
            f"{metadata.name}, capture {numbers[gaps.argmin() + 1]}: core:datetime is {early / prf_hz:.3g} s too early "
            "for the pulses before it, so gaps of that size cannot be told; if the clock is good, check prf_hz"
        )
    # A stamp can be as much too late as one is too early. Errors of rounding do not add up, as pauses do.
    doubt = 0.0 if early < 0 and late[-1] > rounding else max(rounding, 2 * early)
    after_gap = np.flatnonzero(gaps > doubt + 0.5) + 1
    lost[numbers[after_gap]] = np.rint(late[after_gap]).clip(0)
    return np.maximum.accumulate(lost)


def _lost_by_index(metadata: Metadata, captures: list[Capture], stored: Integers, by_time: Floats) -> Floats:
    """The same in samples, by `core:global_index`, which counts the pulses' samples or every tick of the converter."""
    size = metadata.extension.samples_per_pulse
    ticks_a_pulse = metadata.core.sample_rate / metadata.extension.prf_hz
    base = metadata.first_index
    marks = {0: 0} | {n: each.global_index - base for n, each in enumerate(captures) if each.global_index is not None}
    numbers, index = np.array(list(marks)), np.array(list(marks.values()), float)
    stored = stored[numbers]

    counted = index - stored
    ticked = np.rint(index / ticks_a_pulse) * size - stored
    for number in numbers[1:][np.diff(counted) < 0][:1]:
        raise InputError(f"{metadata.name}, capture {number}: core:global_index goes back; split the recording there")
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
