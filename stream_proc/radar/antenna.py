"""The antenna's pattern: measured if the header gives one, otherwise assumed from the beamwidth."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from stream_proc.arrays import Floats
from stream_proc.errors import Checked

MAX_PATTERN_POINTS = 721
_HALF_POWER_DB = 10 * math.log10(2)


class Pattern(Checked):
    """A measured cut through the beam: one-way power gain, from any reference level, against angle from the boresight.

    Angles run clockwise in bearing, and upwards in elevation. Beyond the table its end values hold.
    """

    angle_deg: tuple[Annotated[float, Field(ge=-180, le=180)], ...] = Field(min_length=3, max_length=MAX_PATTERN_POINTS)
    gain_db: tuple[Annotated[float, Field(ge=-300, le=300)], ...]

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if len(self.gain_db) != len(self.angle_deg):
            raise ValueError(f"{len(self.angle_deg)} angles need as many gains, not {len(self.gain_db)}")
        if any(after <= before for before, after in pairwise(self.angle_deg)):
            raise ValueError("angle_deg must rise; sort the table, with negative angles for the left or lower side")
        if np.interp(0, self.angle_deg, self.gain_db) < max(self.gain_db) - _HALF_POWER_DB:
            raise ValueError("the gain at 0 degrees is under half the peak's; count angle_deg from the boresight")
        return self

    def gain(self, offset_deg: ArrayLike) -> Floats:
        """Two-way voltage gain, which equals the one-way power gain; 1 at the peak."""
        return 10 ** ((np.interp(np.asarray(offset_deg), self.angle_deg, self.gain_db) - max(self.gain_db)) / 10)


@dataclass(frozen=True)
class Antenna:
    """Without a measured pattern the main lobe is taken as Gaussian in bearing, and as flat in elevation."""

    beamwidth_deg: float
    bearing_pattern: Pattern | None = None
    elevation_pattern: Pattern | None = None

    def gain(self, offset_beamwidths: ArrayLike) -> Floats:
        """Two-way voltage gain of a target this far clockwise of the boresight, in the precision of the argument."""
        offset = np.asarray(offset_beamwidths)
        if self.bearing_pattern is None:
            return np.exp(-4 * math.log(2) * np.square(offset))
        return self.bearing_pattern.gain(offset * self.beamwidth_deg).astype(np.result_type(offset, np.float32))

    def elevation_gain(self, offset_deg: ArrayLike) -> Floats:
        """Two-way voltage gain of a target this far above the boresight."""
        return self.elevation_pattern.gain(offset_deg) if self.elevation_pattern else np.ones(np.shape(offset_deg))
