"""Settings of the ground."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from stream_proc.settings.section import Section


class TerrainSettings(Section):
    file: Path | None = Field(None, description="A GeoTIFF of ground heights.")
    height_m: float | None = Field(
        None,
        ge=-1000,
        le=9000,
        description="One height for all the ground, which then follows the Earth's curve. Without this or a file, the "
        "ground is the plane up = 0.",
    )
    unit_m: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="The metres in one unit of the file's heights, such as 0.3048, if it does not say.",
    )
    geoid_height_m: float | None = Field(
        None,
        ge=-120,
        le=120,
        description="The geoid's height over the ellipsoid, which is added to the file's heights.",
    )
    geoid_file: Path | None = Field(None, description="The same from a grid, as GeoTIFF or GTX.")

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if self.file and self.height_m is not None:
            raise ValueError("give terrain.file or terrain.height_m, not both")
        if self.geoid_file and self.geoid_height_m is not None:
            raise ValueError("give terrain.geoid_file or terrain.geoid_height_m, not both")
        if not self.file and (self.geoid_file or self.geoid_height_m is not None or self.unit_m):
            raise ValueError("the geoid and terrain.unit_m apply to terrain.file; give one, or remove them")
        return self
