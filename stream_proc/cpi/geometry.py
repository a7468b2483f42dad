"""The geometry of one coherent processing interval (CPI), seen from its middle."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats, Samples
from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.dsp.jit import kernel
from stream_proc.radar.design import ground_speed_mps
from stream_proc.radar.geometry import ground_point, length

_VELOCITY_ARM_S = 0.05  # to either side


# These two are compiled because NumPy is slow along a last axis of three.
@kernel("void(f8[:], f8, f8[::1], f8[:, ::1])", allocates=False)
def _on_the_plane(antenna_m: Floats, bearing_deg: float, range_m: Floats, out: Floats) -> None:
    east, north = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
    for n in range(len(out)):
        out_m = np.sqrt(max(range_m[n] * range_m[n] - antenna_m[2] * antenna_m[2], 0.0))
        out[n, 0], out[n, 1], out[n, 2] = antenna_m[0] + out_m * east, antenna_m[1] + out_m * north, 0.0


@kernel("void(f8[:], f8[::1], Array(f8, 2, 'A', readonly=True), f8[::1])", allocates=False)
def _closing(antenna_m: Floats, velocity_mps: Floats, point_m: Floats, out: Floats) -> None:
    for n in range(len(out)):
        east_m, north_m, up_m = point_m[n, 0] - antenna_m[0], point_m[n, 1] - antenna_m[1], point_m[n, 2] - antenna_m[2]
        range_m = np.sqrt(east_m * east_m + north_m * north_m + up_m * up_m)
        out[n] = (east_m * velocity_mps[0] + north_m * velocity_mps[1] + up_m * velocity_mps[2]) / max(range_m, 1e-9)


class Cpi:
    """Pulses [start, stop) of a buffer, with cells and geometry as at pulse `anchor`. `Detector.cpi` makes one.

    Its arrays are shared with other CPIs, so do not write to them.

    Args:
        context: The stream's header and terrain.
        cell_m: The spacing of the range cells.

    Attributes:
        anchor: That pulse's number.
        antenna_m: `[3]`, the antenna's east, north and up there.
        velocity_mps: `[3]`, its velocity.
        bearing_deg: Of the boresight, clockwise from north.
    """

    def __init__(
        self, context: Context, cell_m: float, buffer: PulseBuffer, start: int, stop: int, anchor: int
    ) -> None:
        self.window = window = buffer.window(start, stop, anchor)
        self.anchor, self.middle = anchor, (middle := anchor - start)
        self.offset = buffer.offset(anchor)
        self._context, self._cell_m = context, cell_m
        self.path_m = path_m = window.navigation.position_m
        self.antenna_m, self.bearing_deg = path_m[middle], float(window.navigation.bearing_deg[middle])
        self.near_m, prf_hz, last = float(window.near_m[middle]), context.radar.prf_hz, stop - start - 1
        arm = min(int(prf_hz * _VELOCITY_ARM_S + 0.5), middle, last - middle) or 1
        before, after = middle - arm * (middle > 0), middle + arm * (middle < last)
        self.velocity_mps = (path_m[after] - path_m[before]) * (prf_hz / (after - before or 1))
        (east_mps, north_mps, _), bearing = self.velocity_mps.tolist(), self.bearing_deg * math.pi / 180
        east, north = math.sin(bearing), math.cos(bearing)
        self.across_mps, self._along_mps = east_mps * north - north_mps * east, east_mps * east + north_mps * north

    @property
    def time_s(self) -> Floats:
        """`[pulse]`: the time from the anchor."""
        return np.arange(-self.middle, self.window.rows.size - self.middle) / self._context.radar.prf_hz

    @property
    def sweep(self) -> int:
        """The number of the antenna's sweep at the anchor."""
        return int(self.window.navigation.sweep[self.middle])

    def samples(self) -> Samples:
        """A copy of the range profiles, `[pulse, channel, cell]`. The ground in the boresight stays in its cell.

        A scatterer at range R has the phase -4 pi R / wavelength.
        """
        return self.window.copy(0, self.window.ring.shape[2])

    def range_m(self, cell: ArrayLike) -> Floats:
        """The slant range at the anchor of each `cell`: a number from 0, which may have a fraction."""
        return self.near_m + np.asarray(cell) * self._cell_m

    def ground_m(self, cell: ArrayLike, offset_deg: Floats | float = 0.0) -> Floats:
        """East, north and up, `[..., 3]`, of the ground in each `cell`, `offset_deg` clockwise of the boresight."""
        range_m, bearing_deg = self.range_m(cell), self.bearing_deg + offset_deg
        if self._context.terrain is not None or not isinstance(bearing_deg, float):
            return ground_point(self.antenna_m, bearing_deg, range_m, self._context.terrain)
        _on_the_plane(self.antenna_m, bearing_deg, range_m.ravel(), point_m := np.empty((range_m.size, 3)))
        return point_m.reshape(*range_m.shape, 3)

    def range_history_m(self, point_m: Floats) -> Floats:
        """`[pulse]`: the slant range of `point_m`, which is `[3]`: east, north and up."""
        return length(np.asarray(point_m) - self.path_m)

    def closing_mps(self, point_m: Floats) -> Floats:
        """How fast the antenna nears each fixed `point_m`, `[..., 3]`; it gives the Doppler centroid (Li, eq. 2)."""
        point_m = np.asarray(point_m, float)
        _closing(self.antenna_m, self.velocity_mps, point_m.reshape(-1, 3), speed_mps := np.empty(point_m.size // 3))
        return speed_mps.reshape(point_m.shape[:-1])[()]

    def ground_speed_mps(self, beamwidths: float) -> float:
        """The most radial speed that fixed ground seems to have, so many `beamwidths` off boresight (Li, eq. 3)."""
        across, along = _beam_edge(beamwidths * self._context.radar.beamwidth_deg)
        return abs(self.across_mps) * across + abs(self._along_mps) * along


@lru_cache(maxsize=16)
def _beam_edge(offset_deg: float) -> tuple[float, float]:
    return ground_speed_mps(1, 0, offset_deg), ground_speed_mps(0, 1, offset_deg)
