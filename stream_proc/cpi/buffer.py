"""The pulse buffer: a segment's latest range profiles, from which CPIs are taken."""

from collections.abc import Iterator

import numpy as np

from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.dsp.jit import kernel
from stream_proc.memory import require_memory
from stream_proc.messages import Pointing, Profiles
from stream_proc.radar.navigation import Navigation

_INTAKE_PULSES = 128


class PulseBuffer:
    """A ring that always holds the last `span` pulses, as range profiles of `cells` cells in the first `channels`.

    Attributes:
        start: The number of the segment's first pulse.
        stop: One more than that of the newest.
    """

    def __init__(self, span: int, channels: int, cells: int) -> None:
        self._span, capacity = span, span + _INTAKE_PULSES
        require_memory(8 * capacity * channels * cells, f"a CPI of {span} pulses", "keep fewer samples or channels")
        self.samples: Samples = np.empty((capacity, channels, cells), np.complex64)
        self.start = self.stop = 0
        # These three are replaced and never overwritten, so that a window can keep slices of them.
        self._navigation, self._near_m, self._offset = Navigation(np.empty((0, 0)), ()), np.empty(0), np.empty(0, int)
        self._first = 0  # the pulse of their first row
        self._two_laps = np.tile(np.arange(capacity), 2)

    def take(self, batch: Profiles) -> Iterator[None]:
        """Add a batch in pieces, pausing after each so that windows are used before they are overwritten."""
        if self.start == self.stop:
            self.start = self.stop = self._first = batch.first_pulse
            self._navigation = batch.navigation[:0]
        dropped = max(len(self._offset) - len(self.samples), 0)
        table = np.concatenate([self._navigation.table[dropped:], batch.navigation.table])
        self._navigation, self._first = Navigation(table, batch.navigation.columns), self._first + dropped
        self._near_m = np.concatenate([self._near_m[dropped:], batch.near_m])
        self._offset = np.concatenate([self._offset[dropped:], batch.offset])
        done, total, capacity = 0, len(batch.samples), len(self.samples)
        while done < total:
            row = self.stop % capacity
            count = min(total - done, capacity - row, _INTAKE_PULSES)
            self.samples[row : row + count] = batch.samples[done : done + count, : self.samples.shape[1]]
            done, self.stop = done + count, self.stop + count
            yield

    def holds(self, start: int, stop: int) -> bool:
        """Whether pulses [start, stop) are all here."""
        return max(self.start, self.stop - len(self.samples)) <= start and stop <= self.stop

    def offset(self, pulse: int) -> int:
        """The whole cells of walk up to a pulse, as in `Profiles`."""
        return int(self._offset[pulse - self._first])

    def pointing(self, pulse: int) -> Pointing:
        """At the nearest `pulse` that is held."""
        pulse = min(max(pulse, self.start, self.stop - self._span), self.stop - 1)
        return Pointing.at(self._navigation, pulse - self._first)

    def window(self, start: int, stop: int, anchor: int) -> "Window":
        """Pulses [start, stop), with their cells numbered as in pulse `anchor`."""
        capacity, held = self.samples.shape[0], slice(start - self._first, stop - self._first)
        assert self.start <= start <= anchor < stop <= self.stop <= start + capacity
        rows = self._two_laps[start % capacity :][: stop - start]
        shifts = self._offset[anchor - self._first] - self._offset[held]
        return Window(self.samples, start, rows, shifts, self._near_m[held], self._navigation[held])


class Window:
    """Consecutive pulses, left where they lie in the ring.

    Cell k of pulse i is `ring[rows[i], channel, k + shifts[i]]`, and zero where that is outside the ring.
    """

    def __init__(
        self, ring: Samples, first_pulse: int, rows: Integers, shifts: Integers, near_m: Floats, navigation: Navigation
    ) -> None:
        self.ring, self.first_pulse, self.rows, self.shifts = ring, first_pulse, rows, shifts
        self.navigation, self.near_m = navigation, near_m

    def __len__(self) -> int:
        return len(self.rows)

    def range_m(self, cell: float, cell_m: float) -> Floats:
        """The slant range of one cell at each pulse."""
        return self.near_m + (cell + self.shifts) * cell_m

    def copy(self, first_cell: int, cells: int) -> Samples:
        """Some cells of every pulse as a plain array, [pulse, channel, cell]."""
        block = np.zeros((len(self), self.ring.shape[1], cells), np.complex64)
        _copy(self.ring, self.rows, first_cell + self.shifts, block)
        return block


@kernel("void(c8[:, :, ::1], i8[::1], i8[::1], c8[:, :, ::1])", allocates=False)
def _copy(ring: Samples, rows: Integers, first_cells: Integers, out: Samples) -> None:
    for pulse, first in enumerate(first_cells):
        low, high = max(first, 0), max(min(first + out.shape[2], ring.shape[2]), 0)
        for channel in range(out.shape[1]):
            source, target = ring[rows[pulse], channel, low:high], out[pulse, channel, low - first :]
            for k in range(len(source)):
                target[k] = source[k]
