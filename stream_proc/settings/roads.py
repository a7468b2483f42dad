"""Settings of the roads."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from stream_proc.settings.section import Section


class RoadSettings(Section):
    file: Path | None = Field(
        None, description="A map of roads: OpenStreetMap (`.osm.pbf`, or `.osm`, which may be compressed) or GeoJSON."
    )
    drive_on: Literal["right", "left"] = Field("right", description="The side of a two-way road that traffic keeps to.")
    sigma_m: float = Field(2.0, ge=0.1, le=100, description="The RMS error of the map's centre lines.")
    margin_m: float | None = Field(
        None,
        ge=0,
        le=500e3,
        description="How far beyond the scan the map is read. It is read again when the beam leaves that square. "
        "Default: two minutes of flight.",
    )
    interval_s: float = Field(30.0, ge=1, le=900, description="The time over which traffic is averaged.")
    wait_s: float = Field(
        120.0, ge=0, le=3600, description="How long a track lasts that seems to wait on a road, or to be in a tunnel."
    )
