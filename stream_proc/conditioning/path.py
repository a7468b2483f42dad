"""Noise in the logged positions. The later stages compensate the logged motion, so a millimetre of it blurs the ground.

A recording's log is smoothed as it is read. A live stream has only its past, and its roughness may be real vibration.
So the path is smoothed by a causal filter, and only while the clutter's phase follows that better than the log.
"""

import math
from collections import deque

import numpy as np

from stream_proc.arrays import Floats, Samples
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation

_ROUGH_MPS2 = 30.0  # no manoeuvre is this hard
_FITTED_S, _MOST_BLOCKS = 1.5, 128  # the filter's own error is then slow enough to leave a CPI in focus
_JUDGED_BLOCKS, _LEAST_SIGMAS = 16, 2.5


class PathSmoother:
    def __init__(self, radar: Radar, block_pulses: int) -> None:
        fitted = min(math.ceil(radar.clock.pulses(_FITTED_S) / block_pulses), _MOST_BLOCKS)
        self.blocks = fitted + 2 + _JUDGED_BLOCKS  # of memory
        self._radar, self._rough_m = radar, _ROUGH_MPS2 * radar.clock.pri_s**2
        self._logged_m: deque[Floats] = deque(maxlen=fitted + 2)
        self._votes: deque[float] = deque(maxlen=_JUDGED_BLOCKS)  # 1 for the smooth path, -1 for the log, or 0
        self._length = fitted * block_pulses

    def __call__(self, navigation: Navigation, cells: Samples) -> bool:
        """Smooth the next block's path in place, if its range cells [pulse, cell] call for it. Whether they did."""
        self._logged_m.append(path_m := navigation.position_m.copy())
        bends_m = np.abs(path_m[2:] - 2 * path_m[1:-1] + path_m[:-2])
        self._votes.append(0)
        if np.maximum.reduce(bends_m, axis=None, initial=0) < self._rough_m and not any(self._votes):
            return False
        change_m, range_m = self._smoothed_m(len(path_m)) - path_m, navigation.reference_range_m
        closer_m = np.vecdot(ground_point(path_m, navigation.bearing_deg, range_m) - path_m, change_m) / range_m
        if bends_m.max(initial=0) >= self._rough_m:
            turned = np.vecdot(cells[:-1], cells[1:])  # the clutter's change of phase from pulse to pulse
            closed_m = np.diff([navigation.closed_m, navigation.closed_m + closer_m])
            logged, smooth = np.abs(np.exp(-4j * np.pi * closed_m / self._radar.wavelength_m) @ turned)
            self._votes[-1] = np.sign(smooth - logged)
        if sum(self._votes) <= _LEAST_SIGMAS * math.sqrt(np.count_nonzero(self._votes)):
            return False
        navigation.position_m[:] += change_m
        navigation.closed_m[:] += closer_m
        return True

    def _smoothed_m(self, count: int) -> Floats:
        """The last `count` positions. Each is the end of a parabola that is fitted to those before it."""
        logged_m, half = np.concatenate(self._logged_m), (count + 1) // 2
        # Before the segment's start, the path is taken to have been straight.
        missing, arm = max(self._length + 2 * half - len(logged_m), 0), min(len(logged_m) - 1, self._length // 4)
        step_m = (logged_m[arm] - logged_m[0]) / max(arm, 1)
        logged_m = np.concatenate([logged_m[0] + np.arange(-missing, 0)[:, None] * step_m, logged_m])
        # The weights fall to zero at the newest fix too, or its noise would come straight through.
        age = np.linspace(1, 0, self._length)
        powers = np.vander(age, 3, increasing=True)
        weighted = powers.T * age * (1 - age) ** 2
        taps = np.linalg.solve(weighted @ powers, weighted)[0]
        # The result is so smooth that three points of it give the rest.
        ends_m = [taps @ logged_m[: len(logged_m) - lag * half][-self._length :] for lag in range(3)]
        return np.vander(np.arange(count)[::-1] / half, 3) @ np.linalg.solve(np.vander(np.arange(3), 3), ends_m)
