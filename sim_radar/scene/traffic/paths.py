"""Smooth paths through the places that vehicles have every half second."""

import itertools
import threading
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.geometry import bearing_of

STEP_S = 0.5
MARGIN_STEPS = 10  # a vehicle must go smoothly on, hidden, for so long before and after each trip
FIRST_STEP = -2 * MARGIN_STEPS

# The columns of a step. ROAD is an index into the source's `roads`, or one of the two values below.
EAST, NORTH, AHEAD_EAST, AHEAD_NORTH, TRAVELLED, EXPOSED, TRIP, ROAD = range(8)
UNNAMED, ABSENT = -1, -2

# A map's corners and a change of lane are sudden, and a kink in a path would spread its echo in Doppler.
_BELL = np.exp(-((np.arange(-5, 6) * STEP_S / 0.8) ** 2) / 2)
_SMOOTHING = np.array([np.convolve(row, _BELL / _BELL.sum()) for row in np.eye(4)])  # for each of a spline's four steps
_KEPT_STEPS, _AHEAD_STEPS = 120, 4


class Source(Protocol):
    """`types` names each vehicle's kind, if it has one. `roads` holds a way's id, and whether it is driven forward."""

    types: list[str]
    roads: list[tuple[int, bool]]

    def steps(self) -> Iterator[Floats]:
        """[vehicle, column] at each step from `FIRST_STEP` on, without end, and the same every time."""


class Paths:
    """The `Motion` of a source's vehicles. It keeps the latest minute, and starts again for an earlier one."""

    _held: Floats  # [step, vehicle, column], from step `_first` on

    def __init__(self, source: Source) -> None:
        self.source, self._lock = source, threading.Lock()  # the page is told the truth from another thread
        self._restart()

    def position_m(self, time_s: Floats, which: Integers) -> Floats:
        return self._interpolate(time_s, which, slice(EAST, NORTH + 1))

    def heading_deg(self, time_s: Floats, which: Integers) -> Floats:
        return bearing_of(self._interpolate(time_s, which, slice(AHEAD_EAST, AHEAD_NORTH + 1)))

    def travelled_m(self, time_s: Floats, which: Integers) -> Floats:
        return self._interpolate(time_s, which, slice(TRAVELLED, TRAVELLED + 1))[..., 0]

    def exposed(self, time_s: Floats, which: Integers) -> Floats:
        """1 in the open, and 0 in a tunnel or off the map."""
        return self._interpolate(time_s, which, slice(EXPOSED, EXPOSED + 1), smoothing=np.eye(4))[..., 0]

    def whereabouts(self, time_s: Floats, which: Integers) -> Integers:
        """[time, target, 2]: the columns TRIP and ROAD of the nearest step."""
        step = np.rint(time_s[:, 0] / STEP_S).astype(int).clip(FIRST_STEP)
        return self._steps(step.min(), step.max() + 1)[step - step.min()][:, which, TRIP:].astype(np.int64)

    def _interpolate(self, time_s: Floats, which: Integers, columns: slice, smoothing: Floats = _SMOOTHING) -> Floats:
        """A cubic B-spline through the smoothed steps, whose acceleration is continuous."""
        whole, part = np.divmod(np.maximum(time_s / STEP_S, FIRST_STEP + MARGIN_STEPS), 1)
        apart = np.abs(part - np.arange(-1, 3))
        spline = (np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6
        taps = spline @ smoothing
        step = whole.astype(int) + 1 - taps.shape[1] // 2 + np.arange(taps.shape[1])
        values = self._steps(step.min(), step.max() + 1)[:, which, columns]
        weights = np.zeros((len(time_s), len(values)))
        np.put_along_axis(weights, step - step.min(), taps, axis=1)
        return np.tensordot(weights, values, 1)

    def _steps(self, first: int, stop: int) -> Floats:
        with self._lock:
            if first < self._first:
                self._restart()
            while (held := self._first + len(self._held)) < stop:
                count = min(stop - held, _KEPT_STEPS) + _AHEAD_STEPS
                dropped = max(min(first, held - _KEPT_STEPS) - self._first, 0)
                self._held = np.concatenate([self._held[dropped:], list(itertools.islice(self._coming, count))])
                self._first += dropped
            return self._held[first - self._first : stop - self._first]

    def _restart(self) -> None:
        self._coming, self._first = self.source.steps(), FIRST_STEP
        self._held = np.empty((0, len(self.source.types), ROAD + 1))
