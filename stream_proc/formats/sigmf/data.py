"""SigMF samples: every datatype, with or without header bytes among them."""

import hashlib
import re
from bisect import bisect_right
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from stream_proc.errors import InputError
from stream_proc.formats.sigmf.captures import find_bursts
from stream_proc.formats.sigmf.files import Part
from stream_proc.formats.sigmf.meta import Metadata

_HASH_BYTES = 1 << 24
_ZERO_PLACES, _ZERO_SAMPLES = 8, 2048  # the zero is judged from this many stretches of this many samples


def component_type(datatype: str, source: object) -> np.dtype:
    """The type of one real value, or of one I or Q value."""
    match = re.fullmatch(r"[cr](?:([iu])8(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)_([lb])e)", datatype)
    if not match:
        raise InputError(f"{source}: the datatype {datatype!r:.30} is unknown; use one such as ci16_le or rf32_le")
    if match[1]:
        return np.dtype(f"{match[1]}1")
    return np.dtype(f"{'<' if match[3] == 'l' else '>'}{match[2][0]}{int(match[2][1:]) // 8}")


def from_stored(values: NDArray, zero: int) -> NDArray:
    """Values less `zero`, as int16 if the type is no wider and as float32 otherwise. Never rescaled."""
    small = values.itemsize <= 2
    if zero:
        values = values.astype(np.int32 if small else np.float64) - zero
        values = values.clip(-(2**15), 2**15 - 1, out=values) if small else values
    with np.errstate(over="ignore", invalid="ignore"):
        return np.require(values, np.int16 if small else np.float32, ["C", "ALIGNED"])


def to_stored(samples: NDArray, kind: np.dtype) -> tuple[NDArray, int]:
    """Samples as values of this type, and the number that did not fit it."""
    if samples.dtype.kind == "c":
        samples = np.ascontiguousarray(samples, np.complex64)[..., None].view(np.float32)
    if kind.kind == "f" or np.can_cast(samples.dtype, kind):
        return np.ascontiguousarray(samples, kind), 0
    wanted = np.rint(samples, dtype=np.float64 if kind.itemsize > 2 else np.float32) + usual_zero(kind)
    stored = np.clip(np.nan_to_num(wanted, nan=usual_zero(kind)), np.iinfo(kind).min, np.iinfo(kind).max)
    return stored.astype(kind), int(np.count_nonzero(stored != wanted))


def usual_zero(kind: np.dtype) -> int:
    """The stored value that means no signal: half scale for an unsigned type."""
    return 1 << (8 * kind.itemsize - 1) if kind.kind == "u" else 0


class Dataset:
    """The whole pulses in one data file. Doubts about them are added to the metadata's warnings."""

    def __init__(self, part: Part, metadata: Metadata) -> None:
        self.name, self._part = part.name, part
        self._sha512 = metadata.core.sha512
        self._kind = component_type(metadata.core.datatype, metadata.name)
        self._complex = metadata.core.datatype.startswith("c")
        self._sample_shape = (metadata.core.num_channels, *([2] if self._complex else []))
        self._sample_bytes = self._kind.itemsize * int(np.prod(self._sample_shape))
        # Where each header interrupts the samples, in bytes of samples, and the header bytes up to there.
        first, *rest = metadata.captures
        captures = [first, *(capture for capture in rest if capture.header_bytes)]
        self._starts = [(capture.sample_start - first.sample_start) * self._sample_bytes for capture in captures]
        self._skipped = list(accumulate(capture.header_bytes for capture in captures))
        size = part.size - metadata.core.trailing_bytes
        ends = [*self._starts[1:], size]
        held = max(0, *(min(size - skipped, end) for skipped, end in zip(self._skipped, ends, strict=True)))

        self.bursts, self.modes = find_bursts(metadata, held // self._sample_bytes)
        if not self.bursts:
            pulse_bytes = metadata.extension.samples_per_pulse * self._sample_bytes
            raise InputError(
                f"{part.name}: its {part.size} bytes hold no whole pulse of {pulse_bytes} bytes; "
                "check the file, core:datatype and samples_per_pulse"
            )
        last = self.bursts[-1]
        samples = last.first_sample + (last.stop - last.start) * last.size
        if spare_bytes := held - samples * self._sample_bytes:
            metadata.warnings.append(
                f"{part.name}: the last pulse is cut short, so its {spare_bytes} bytes are left out; "
                "if the file is whole, check core:header_bytes, core:datatype and samples_per_pulse"
            )
        declared = metadata.extension.sample_zero
        self._zero = self._find_zero(samples, metadata.warnings) if declared is None else declared

    def read(self, start: int, stop: int, size: int) -> NDArray:
        """Pulses [start, stop) of `size` samples, as `Pulses` holds them, with zeros for any that are missing."""
        pieces = []
        for number in range(bisect_right(self.bursts, start, key=lambda burst: burst.stop), len(self.bursts)):
            burst = self.bursts[number]
            first, last = max(burst.start, start), min(burst.stop, stop)
            if first >= last:
                break
            values = self._values(burst.first_sample + (first - burst.start) * size, (last - first) * size)
            pieces.append((first, from_stored(values, self._zero).reshape(-1, size, *self._sample_shape)))
            if last - first < stop - start:
                pieces[-1] = first, pieces[-1][1].copy()  # or thousands of bursts would hold as many files open
        if pieces and len(pieces[0][1]) == stop - start:
            samples = pieces[0][1]
        else:
            kind = np.int16 if self._kind.itemsize <= 2 else np.float32
            samples = np.zeros((stop - start, size, *self._sample_shape), kind)
            for first, piece in pieces:
                samples[first - start :][: len(piece)] = piece
        return samples.view(np.complex64)[..., 0] if self._complex and samples.dtype == np.float32 else samples

    def matches_sha512(self) -> bool | None:
        """Whether the whole file has the hash that its metadata give; None if they give none."""
        if self._sha512 is None:
            return None
        digest = hashlib.sha512()
        for offset in range(0, self._part.size, _HASH_BYTES):
            digest.update(self._map(offset, min(_HASH_BYTES, self._part.size - offset)).data)
        return digest.hexdigest() == self._sha512.strip().lower()

    def _find_zero(self, samples: int, warnings: list[str]) -> int:
        """A signal swings both ways. If no value crosses the type's zero, the converter has one of its own."""
        usual, count = usual_zero(self._kind), min(samples, _ZERO_SAMPLES)
        if self._kind.kind == "f":
            return usual
        places = np.linspace(0, samples - count, _ZERO_PLACES).astype(int).tolist()
        values = np.concatenate([self._values(place, count) for place in places])
        low, high = int(values.min()), int(values.max())
        if low == high or low < 0 or low < usual < high or (middle := float(np.median(values))) < 2**6:
            return usual
        half_scale = 2 ** round(np.log2(middle))
        zero = half_scale if abs(half_scale - middle) <= values.std() / 2 + 1 else round(middle)
        if zero != usual:
            warnings.append(
                f"{self.name}: the values lie around {zero}, which is taken as zero in place of {usual}; "
                f"if that is right, set stream_proc:sample_zero to {zero}"
            )
        return zero

    def _values(self, first_sample: int, samples: int) -> NDArray:
        """The values as they are stored, without the header bytes among them."""
        at, end = first_sample * self._sample_bytes, (first_sample + samples) * self._sample_bytes
        first, last = bisect_right(self._starts, at) - 1, bisect_right(self._starts, end - 1) - 1
        offset = at + self._skipped[first]
        raw = self._map(offset, end + self._skipped[last] - offset)
        if last > first:
            edges = [at, *self._starts[first + 1 : last + 1], end]
            spans = zip(edges, edges[1:], self._skipped[first : last + 1], strict=False)
            raw = np.concatenate([raw[low + skip - offset : high + skip - offset] for low, high, skip in spans])
        return raw.view(self._kind)

    def _map(self, offset: int, size: int) -> NDArray[np.uint8]:
        """Each read has a mapping of its own, so that memory does not grow with the part already read."""
        try:
            return np.asarray(np.memmap(self._part.path, np.uint8, "r", self._part.offset + offset, size))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.name}: cannot be read ({error}); was it moved or cut short?") from None
