"""What a front end sends: pulses, and where the antenna was for each."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_proc.errors import InputError
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import FIRST, MAX_PULSE, Mode, check_change
from stream_proc.radar.navigation import Navigation

# The forms that samples take, by their SigMF names: the array's type, and the shape of one sample.
DATATYPES: dict[str, tuple[str, tuple[int, ...]]] = {
    "cf32_le": ("<c8", ()),
    "ci16_le": ("<i2", (2,)),
    "rf32_le": ("<f4", ()),
    "ri16_le": ("<i2", ()),
}


@dataclass(frozen=True, eq=False)
class Pulses:
    """Consecutive pulses. Pulse n of a stream is at time n / PRF, until its mode changes.

    Attributes:
        first_pulse: The number of the first in its stream.
        samples: complex64 `[pulse, sample, channel]`, or int16 `[pulse, sample, channel, 2]` holding I and Q.
            From a radar with `real_samples`, float32 or int16 `[pulse, sample, channel]`.
        navigation: One row a pulse.
        mode: How the radar worked, if no longer as its header says. Every batch carries it until the next change.
    """

    first_pulse: int
    samples: NDArray
    navigation: Navigation
    mode: Mode = FIRST

    def __len__(self) -> int:
        return len(self.samples)

    def between(self, start: int, stop: int) -> "Pulses":
        """A view of the pulses whose numbers are from `start` up to, but not including, `stop`."""
        rows = slice(max(start - self.first_pulse, 0), max(stop - self.first_pulse, 0))
        return Pulses(self.first_pulse + rows.start, self.samples[rows], self.navigation[rows], self.mode)


def datatype_of(samples: NDArray) -> str:
    """The key of `DATATYPES` that holds these samples."""
    if samples.dtype.kind in "cf":
        return "cf32_le" if samples.dtype.kind == "c" else "rf32_le"
    return "ci16_le" if samples.ndim == 4 else "ri16_le"


def checked_samples(samples: ArrayLike, radar: Radar) -> NDArray:
    """A front end's samples as a contiguous array of one of `DATATYPES`, copied only if they are not one already.

    Raises:
        InputError: Their shape or type is not this radar's.
    """
    samples, shape = np.asarray(samples), (radar.samples_per_pulse, radar.channels)
    datatype = datatype_of(samples)
    kind, pair = DATATYPES[datatype]
    typed = samples.dtype.kind in "cf" or (samples.dtype.kind == "i" and samples.dtype.itemsize == 2)
    if not typed or samples.shape[1:] != shape + pair or datatype.startswith("r") != radar.real_samples:
        axes = f"pulse, {shape[0]}, {shape[1]}"
        wanted = f"float or int16 [{axes}]" if radar.real_samples else f"complex [{axes}] or int16 [{axes}, 2]"
        raise InputError(f"samples must be {wanted} for this radar, not {samples.dtype} {list(samples.shape)}")
    return np.ascontiguousarray(samples, kind)


def checked_pulses(pulses: Pulses, radar: Radar, next_pulse: int, before: Mode = FIRST) -> Pulses:
    """A front end's batch with `checked_samples`, or an `InputError`. The last had the mode `before`."""
    if not isinstance(pulses, Pulses) or not isinstance(pulses.navigation, Navigation):
        raise InputError("a batch must be Pulses(first_pulse, samples, navigation), and its navigation a Navigation")
    if not isinstance(pulses.mode, Mode):
        raise InputError("a batch's mode must be a Mode; leave it out while the radar works as its header says")
    samples = checked_samples(pulses.samples, pulses.mode.of(radar))
    if len(pulses.navigation) != len(samples):
        raise InputError(f"{len(samples)} pulses need as many rows of navigation, not {len(pulses.navigation)}")
    if not next_pulse <= pulses.first_pulse <= MAX_PULSE:
        raise InputError(f"pulse {pulses.first_pulse} is out of order: the next one is {next_pulse}")
    check_change(radar, before, pulses.mode, next_pulse, pulses.first_pulse)
    return replace(pulses, first_pulse=int(pulses.first_pulse), samples=samples)


def referred(navigation: Navigation, radar: Radar) -> Navigation:
    """The navigation with the reference range that the samples have. An `fmcw` radar's is never the front end's."""
    if radar.receiver != "fmcw" or (navigation.reference_range_m == radar.reference_range_m).all():
        return navigation
    return navigation.with_columns(reference_range_m=radar.reference_range_m)
