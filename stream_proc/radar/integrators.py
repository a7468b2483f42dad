"""The running sums of a stream's navigation: the distance closed along the boresight, and the count of sweeps."""

import math

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.radar.geometry import closing_speed_mps, ground_point
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import FIRST, Mode
from stream_proc.radar.navigation import SUMS, Navigation

LONGEST_BRIDGE_S = 0.1
_REVERSAL_BEAMWIDTHS = 0.1  # the antenna must come back this far before it counts as turning


def has_sums(navigation: Navigation) -> bool:
    """Whether `Integrators` has completed it."""
    return all(np.isfinite(navigation.column(name)).all() for name in SUMS)


class Integrators:
    """Completes a stream's navigation, batch after batch, with the same result for any batch size."""

    def __init__(self, radar: Radar) -> None:
        self.bridged_pulses = 0
        self._header = self._radar = radar
        self._mode = FIRST
        self._walk, self._sweeps = WalkIntegrator(), SweepCounter(radar)
        self._next_pulse = -1
        self._recent = Navigation(np.empty((0, 0)), ())  # the last two rows, to extrapolate from
        self._dropout_pulses = 0

    def complete(self, first_pulse: int, navigation: Navigation, mode: Mode = FIRST) -> Navigation:
        """A copy with short dropouts bridged and the sums filled in. Rows of a longer dropout keep their NaN."""
        if mode is not self._mode and mode != self._mode:
            self._mode, self._radar, self._next_pulse = mode, mode.of(self._header), -1
        columns = navigation.columns
        before_m = self._recent.position_m[-1].copy() if len(self._recent) else np.full(3, np.nan)  # across a gap too
        if first_pulse != self._next_pulse or columns != self._recent.columns:
            self._recent = Navigation(np.full((2, len(columns)), np.nan), columns)
        self._next_pulse = first_pulse + len(navigation)
        rows = Navigation(np.concatenate([self._recent.table, navigation.table]), columns)
        self._bridge(rows)
        done, self._recent = rows[2:], rows[np.arange(-2, 0)]
        done.closed_m[:] = self._walk.add(done, np.diff(done.position_m, axis=0, prepend=[before_m]))
        done.sweep[:] = self._sweeps.add(first_pulse, done.bearing_deg, self._radar, mode)
        return done

    def _bridge(self, navigation: Navigation) -> None:
        """Dead-reckon over missing rows, in place."""
        rows, given = navigation.table, [name not in SUMS for name in navigation.columns]
        missing = ~np.isfinite(rows[:, given].sum(axis=1))
        missing[:2] = False
        for row in np.flatnonzero(missing):
            self._dropout_pulses = 1 + (self._dropout_pulses if row == 2 or missing[row - 1] else 0)
            rows[row] = 2 * rows[row - 1] - rows[row - 2]
            navigation.bearing_deg[row] %= 360
            if self._dropout_pulses > self._radar.clock.pulses(LONGEST_BRIDGE_S):
                rows[row] = np.nan
            self.bridged_pulses += bool(np.isfinite(rows[row, given]).all())
        if not missing[-1]:
            self._dropout_pulses = 0


class WalkIntegrator:
    """Sums the distance by which the antenna closes on the ground in its boresight."""

    def __init__(self) -> None:
        self._closed_m = 0.0

    def add(self, navigation: Navigation, step_m: Floats) -> Floats:
        """The sum at each pulse, given the antenna's move [pulse, 3] since the pulse before."""
        aim_m = ground_point(navigation.position_m, navigation.bearing_deg, navigation.reference_range_m)
        gained_m = np.nan_to_num(closing_speed_mps(navigation.position_m, step_m, aim_m))
        closed_m = np.cumsum(np.concatenate([[self._closed_m], gained_m]))
        self._closed_m = closed_m[-1]
        return closed_m[1:]


class SweepCounter:
    """A sweep ends where the antenna turns back, or after a full circle. A staring antenna's go by the clock."""

    def __init__(self, radar: Radar) -> None:
        self._radar = radar
        self._sweep = 0
        self._clock_offset: int | None = 0  # of a staring antenna's sweeps; None after a scan
        self._turning = 0  # +1 clockwise, -1 anticlockwise, 0 not yet known
        self._furthest_deg = np.nan
        self._swept_deg = 0.0

    def add(self, first_pulse: int, bearing_deg: Floats, radar: Radar, mode: Mode) -> Floats:
        """The sweep of each pulse."""
        stared, self._radar = not self._radar.scanning, radar
        if radar.scanning:
            if stared:
                self._sweep, self._turning, self._furthest_deg = self._sweep + 1, 0, np.nan
            self._clock_offset = None
            return np.array([self._count(bearing) for bearing in bearing_deg.tolist()], float)
        first = first_pulse - mode.first_pulse + radar.clock.pulses(mode.start_s)
        sweeps: Floats = (first + np.arange(len(bearing_deg), dtype=np.float64)) // radar.clock.pulses(radar.sweep_s)
        if len(sweeps):
            if self._clock_offset is None:
                self._clock_offset = self._sweep + 1 - int(sweeps[0])
            sweeps += self._clock_offset
            self._sweep = int(sweeps[-1])
        return sweeps

    def _count(self, bearing_deg: float) -> int:
        if math.isnan(self._furthest_deg):
            self._furthest_deg = bearing_deg
        moved_deg = (bearing_deg - self._furthest_deg + 180) % 360 - 180
        if moved_deg * self._turning > 0:
            self._furthest_deg = bearing_deg
            self._swept_deg += abs(moved_deg)
            if self._swept_deg >= 360:
                self._sweep, self._swept_deg = self._sweep + 1, self._swept_deg - 360
        elif abs(moved_deg) > _REVERSAL_BEAMWIDTHS * self._radar.beamwidth_deg:
            self._sweep += self._turning != 0
            self._turning = 1 if moved_deg > 0 else -1
            self._furthest_deg, self._swept_deg = bearing_deg, abs(moved_deg)
        return self._sweep
