"""Where the antenna was at each pulse, and where it pointed."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stream_proc.arrays import Floats, Integers
from stream_proc.errors import InputError
from stream_proc.radar.attitude import Columns, from_reported
from stream_proc.radar.geometry import direction
from stream_proc.radar.header import Radar

# What a front end must give, and the running sums that `Integrators` works out from that.
GIVEN = ("east_m", "north_m", "up_m", "antenna_bearing_deg", "reference_range_m")
SUMS = ("closed_m", "sweep")
# The boresight's angle above the horizontal; and the antenna's turn about the boresight, right side down.
ATTITUDE = ("antenna_elevation_deg", "antenna_roll_deg")


class PlatformState(NamedTuple):
    """The antenna at one instant. Vectors are east, north, up."""

    position_m: Floats
    velocity_mps: Floats
    bearing_deg: float


@dataclass(frozen=True, eq=False)
class Navigation:
    """A table with one row a pulse. Build one with `Navigation.of` or `Navigation.from_columns`.

    The table starts with `COLUMNS`, and optional columns follow by name. NaN in a column that the front end gives
    marks a dropout. The running sums travel with the pulses so that a stage can start anywhere in a stream;
    they are NaN until a `Sender` or the service has filled them in.

    Attributes:
        table: float64 `[pulse, column]`.
        columns: The name of each column, which ends in its unit.
    """

    COLUMNS: ClassVar[tuple[str, ...]] = GIVEN + SUMS

    table: Floats
    columns: tuple[str, ...] = COLUMNS

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))

    @classmethod
    def of(cls, position_m: ArrayLike, bearing_deg: ArrayLike, reference_range_m: ArrayLike) -> "Navigation":
        """Navigation for a batch of pulses.

        Args:
            position_m: `[pulse, 3]`, the antenna's east, north and up on the tangent plane at the radar's origin.
            bearing_deg: `[pulse]` or one number, the boresight's bearing, clockwise from the plane's north.
            reference_range_m: `[pulse]` or one number, the slant range at the middle of the samples.
        """
        try:
            count, _ = np.shape(position_m)
            navigation = cls(np.full((count, len(cls.COLUMNS)), np.nan))
            navigation.position_m[:], navigation.bearing_deg[:] = position_m, bearing_deg
            navigation.reference_range_m[:] = reference_range_m
        except (TypeError, ValueError) as error:
            wanted = "position_m [pulse, 3], and the bearing and the range as [pulse] or one number"
            raise InputError(f"Navigation.of needs {wanted}: {error}") from None
        return navigation

    @staticmethod
    def from_columns(radar: Radar, lever_arm_m: ArrayLike = (0, 0, 0), **columns: ArrayLike) -> "Navigation":
        """Navigation for a batch of pulses, from what an inertial system and a gimbal report.

        Args:
            radar: The stream's header, for its origin and its reference range.
            lever_arm_m: `[3]`, forward, right and down from the reported position to the antenna.
            **columns: Each `[pulse]` or one number, named as in a navigation log: `latitude_deg`, `longitude_deg`,
                `height_m`, `heading_deg`, `pitch_deg`, `roll_deg`, `antenna_azimuth_deg` and so on.

        Raises:
            InputError: A column is unknown, or one that is needed is missing.
        """
        return tabulated(from_reported(radar, columns, lever_arm_m))

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, pulses: slice | Integers) -> "Navigation":
        return Navigation(self.table[pulses], self.columns)

    def column(self, name: str) -> Floats:
        """`[pulse]`: the column called `name`, as a view of the table."""
        return self.table[:, self.columns.index(name)]

    def with_columns(self, **values: ArrayLike) -> "Navigation":
        """A copy in which the columns named in `values` are replaced or added. Each is `[pulse]` or one number."""
        columns = tuple(dict.fromkeys([*self.columns, *values]))
        table = np.empty((self.table.shape[0], len(columns)))
        table[:, : self.table.shape[1]] = self.table
        for name in values:
            table[:, columns.index(name)] = values[name]
        return Navigation(table, columns)

    @property
    def position_m(self) -> Floats:
        """`[pulse, 3]`: east, north, up."""
        return self.table[:, :3]

    @property
    def bearing_deg(self) -> Floats:
        """`[pulse]`: of the boresight, clockwise from the plane's north."""
        return self.table[:, 3]

    @property
    def reference_range_m(self) -> Floats:
        """`[pulse]`: the slant range at the middle of the samples."""
        return self.table[:, 4]

    @property
    def closed_m(self) -> Floats:
        """`[pulse]`: the integral of the speed at which the antenna closes on the ground in its boresight."""
        return self.table[:, 5]

    @property
    def sweep(self) -> Floats:
        """`[pulse]`: the number of the antenna's sweep, from 0."""
        return self.table[:, 6]

    @property
    def baseline(self) -> Floats:
        """`[pulse, 3]`: the east, north, up unit vector along which the channels lie, to the right of the boresight."""
        right = direction(self.bearing_deg + 90)
        if "antenna_roll_deg" not in self.columns:
            return right
        elevation, roll = (np.radians(self.column(name))[:, None] for name in ATTITUDE)
        down = np.sin(elevation) * direction(self.bearing_deg) - np.cos(elevation) * [0, 0, 1]
        return np.cos(roll) * right + np.sin(roll) * down

    @property
    def complete(self) -> bool:
        """Whether there is no dropout, and the sums are filled in."""
        return bool(np.isfinite(self.table).all())

    def velocity_mps(self, before: int, after: int, row_s: float) -> Floats:
        """`[3]`: the mean east, north, up velocity from row `before` to `after`; rows are `row_s` seconds apart."""
        return (self.table[after, :3] - self.table[before, :3]) / (max(after - before, 1) * row_s)

    def state(self, row: float, row_s: float, arm: int) -> PlatformState:
        """The antenna's position, velocity and bearing at a fractional `row`; rows are `row_s` seconds apart.

        The velocity is taken over `arm` rows to either side, since a long baseline averages the log's rounding out.
        """
        first = min(int(row), max(len(self) - 2, 0))
        second, part = min(first + 1, len(self) - 1), row - first
        position_m, (from_deg, to_deg) = self.position_m, self.bearing_deg.take((first, second)).tolist()
        return PlatformState(
            position_m[first] + part * (position_m[second] - position_m[first]),
            self.velocity_mps(*self.span(row, arm), row_s),
            float(from_deg + part * math.remainder(to_deg - from_deg, 360)) % 360,
        )

    def span(self, row: float, arm: int) -> tuple[int, int]:
        """The rows `arm` before and after `row`, or as far as the table reaches on both sides."""
        low, high = math.floor(row), math.ceil(row)
        arm = max(min(arm, low, len(self) - 1 - high), int(low == high))
        return max(low - arm, 0), min(high + arm, len(self) - 1)


def tabulated(given: Columns) -> Navigation:
    """The navigation with these columns, which include all of `GIVEN`."""
    return Navigation(np.full((len(given["east_m"]), len(Navigation.COLUMNS)), np.nan)).with_columns(**given)
