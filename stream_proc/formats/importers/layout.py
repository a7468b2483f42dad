"""What each axis of a file's array means, and reading it in a recording's order."""

import math
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_proc.errors import InputError
from stream_proc.formats.importers.description import Description
from stream_proc.formats.importers.files import FileArray, damaged, pair_names
from stream_proc.memory import require_memory

_ORDER = ("pulse", "sample", "channel", "iq")
_SMALLER = "check file.axes, or save fewer samples in one array"


class Layout:
    """A file's array as `[pulse, sample, channel, part]`, or as `[sample, channel, part]` if it is to be cut.

    The parts are I and Q, or one real value. Axes of the same name are joined, the first as stored being the slowest.
    Frames are joined with pulses, and are slower still.

    Attributes:
        shape: Of the whole, in that order.
        dtype: Of one part, as `read` gives it.
        offset: The byte at which the file holds exactly that array; None if it must be converted.
        spare: How many numbers at the file's end make no whole pulse.
    """

    def __init__(self, array: FileArray, description: Description) -> None:
        self._path, self._bits = array.path, description.file.twos_complement_bits
        self._order = _ORDER[1:] if description.cut else _ORDER
        self._values, kind, self.spare = array.values, array.values.dtype, 0
        self._axes: list[str] = []
        self._paired = kind.kind == "c" or bool(kind.names)
        if description.file.shape or sum(size > 1 for size in array.values.shape) <= 1:
            self._shape_flat(array, description)
        else:
            self._name_axes(array, description)
        # The array's axes, and the parts of a complex number as one more, in the order in which they are read.
        ranks = [("frame", *_ORDER).index(name) for name in [*self._axes, "iq"]]
        self._by_rank = sorted(range(len(self._axes) + self._paired), key=ranks.__getitem__)
        self._axes = ["pulse" if name == "frame" else name for name in self._axes]
        if self._order[0] not in self._axes or not set(self._axes) <= set(self._order):
            fix = (
                "a file to [cut] has no pulse axis" if description.cut else 'name a "pulse" axis, or add a [cut] table'
            )
            raise InputError(f"{self._path}: file.axes is {self._axes}, but {fix}")

        sizes = dict.fromkeys(self._order, 1) | {"iq": 1 + self._paired}
        for name, size in zip(self._axes, self._values.shape, strict=True):
            sizes[name] *= size
        if sizes["iq"] != (2 if self._paired or "iq" in self._axes else 1):
            raise InputError(f'{self._path}: "iq" in file.axes must be one axis of 2 real numbers; check its place')
        self.shape = tuple(sizes.values())
        self.dtype: np.dtype = self.read(0, 1).dtype

        by_rank = self._by_rank[: len(self._axes)]
        plain = not kind.names or (kind.names == pair_names(kind) and kind.itemsize == 2 * self.dtype.itemsize)
        mapped = array.offset is not None and plain and not self._bits and self._values.size > 1
        self.offset = array.offset if mapped and self._values.transpose(by_rank).flags.c_contiguous else None

    def read(self, start: int, stop: int) -> NDArray:
        """Pulses, or samples of a continuous capture, `[start, stop)`."""
        leading = self._by_rank[0]
        inner = self.shape[0] // self._values.shape[leading]
        row_bytes = math.prod(self._values.shape) // self._values.shape[leading] * self._values.dtype.itemsize
        require_memory(2 * row_bytes, f"{self._path}: one {self._order[0]} or frame of it", _SMALLER)
        with damaged(self._path, "that it claims"):
            block = np.asarray(self._values[(slice(None),) * leading + (slice(start // inner, -(-stop // inner)),)])
        if self._paired:
            names = pair_names(block.dtype)
            block = np.stack([block[name] for name in names] if names else [block.real, block.imag], -1).astype(
                block.dtype[names[0]] if names else block.real.dtype, copy=False
            )
        block = block.transpose(self._by_rank).reshape(-1, *self.shape[1:])[start % inner :][: stop - start]
        return self._signed(block, self._bits) if self._bits else block

    def _signed(self, block: NDArray, bits: int) -> NDArray:
        """Undo the saving of signed integers as unsigned ones."""
        half = 1 << (bits - 1)
        if not ((block >= -half) & (block < 2 * half)).all() or (block.dtype.kind == "f" and (block % 1).any()):
            raise InputError(
                f"{self._path}: not all its values are integers of {bits} bits; check twos_complement_bits"
            )
        return ((block.astype(np.int64) + half) % (2 * half) - half).astype(np.int16 if bits <= 16 else np.int32)

    def _name_axes(self, array: FileArray, description: Description) -> None:
        """For an array that has a shape of its own. Axes of length 1 need no name."""
        flip = slice(None, None, -1 if array.backwards else 1)
        shape, given = array.values.shape[flip], description.file.axes
        long = [size for size in shape if size > 1]
        names: list[str] = list(given) if given else self._only_fit(long, description)
        if len(names) == len(long):
            rest = iter(names)
            names = [next(rest) if size > 1 else "channel" for size in shape]
        if len(names) != len(shape):
            example = [*self._order, *["channel"] * len(long)][: len(long)]
            raise InputError(
                f"{self._path}: the array's shape is {list(shape)}; say what each axis is with file.axes, "
                f"such as {example}".replace("'", '"')
            )
        self._axes = names[flip]

    def _only_fit(self, shape: list[int], description: Description) -> list[str]:
        """The names of the axes, if the description's sizes fit them in one way only."""
        known = {"channel": _channels(description), "iq": 1 if self._paired else 2}
        if not description.cut and description.samples_per_pulse:
            known["sample"] = description.samples_per_pulse
        needed = {self._order[0], "sample", *(["channel"] if known["channel"] > 1 else [])}
        fits = [
            list(names)
            for names in permutations(self._order, len(shape))
            if needed <= set(names)
            and all(known.get(name, size) == size for name, size in zip(names, shape, strict=True))
        ]
        return fits[0] if len(fits) == 1 else []

    def _shape_flat(self, array: FileArray, description: Description) -> None:
        """For a flat list of numbers, which takes its shape from the description."""
        storage = description.file
        self._axes = list(storage.axes or self._order[:-1])
        if not storage.axes and storage.shape and len(storage.shape) < len(self._axes):
            self._axes.pop()
        sizes = {self._order[0]: -1, "channel": array.channels or _channels(description), "iq": 2}
        if not description.cut and not storage.shape:
            sizes["sample"] = description.need("samples_per_pulse", "or a [cut] table if the capture is continuous")
        if "frame" in self._axes and not storage.shape:
            raise InputError(f'{self._path}: "frame" in file.axes needs a file.shape; give one, or leave the name out')
        shape = list(storage.shape or [sizes.get(name, -1) for name in self._axes])
        if array.pairs and "iq" not in self._axes:
            self._axes.append("iq")
            shape += [2] if len(shape) < len(self._axes) else []
        if len(shape) != len(self._axes) or shape.count(-1) > 1 or 0 in shape:
            raise InputError(f"{self._path}: file.shape must give a length for each of file.axes, with at most one -1")

        if not isinstance(array.values, np.ndarray):
            size = math.prod(array.values.shape) * array.values.dtype.itemsize
            require_memory(size, f"{self._path}: given a new shape, its array", "save it with one pulse a row")
        with damaged(self._path, "that it claims"):
            values: Any = np.asarray(array.values).reshape(-1)
        gap, odd = divmod(storage.pulse_header_bytes, values.itemsize)
        if (gap or odd) and (shape[0] != -1 or self._axes[0] != "pulse"):
            raise InputError(f'{self._path}: file.pulse_header_bytes needs "pulse" as the first axis, of any length')
        row = math.prod(size for size in shape if size > 0)
        stride = row * values.itemsize + storage.pulse_header_bytes
        rows, left = divmod(values.nbytes, stride)
        if not rows or (shape[0] != -1 and left) or (-1 not in shape and rows > 1):
            raise InputError(
                f"{self._path}: its {values.size} numbers do not fill the shape {shape}; "
                "check file.datatype, samples_per_pulse and channel_offsets_m"
            )
        self.spare = left // values.itemsize
        if storage.pulse_header_bytes:
            values = np.ndarray(
                (rows, row), values.dtype, values, storage.pulse_header_bytes, (stride, values.itemsize)
            )
        else:
            values = values[: rows * row]
        self._values = values.reshape(shape)


def _channels(description: Description) -> int:
    """How many channels the file holds, as far as the description shows."""
    used, cut = len(description.channel_offsets_m or [0]), description.cut
    return used + bool(cut and cut.by == "sync")
