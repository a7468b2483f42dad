"""Settings of the signal processing. The radar's own parameters are not settings: they come with the stream."""

from typing import Annotated, Literal

from pydantic import Field

from stream_proc.settings.section import Section


class CompressSettings(Section):
    sidelobe_db: float = Field(30.0, ge=20, le=80, description="Range sidelobes of the Taylor taper, below the peak.")


class WalkSettings(Section):
    enabled: bool = Field(True, description="Correct range walk. Turn it off only to see what it buys.")


class DbsSettings(Section):
    pulses: Annotated[int, Field(ge=4, le=16384)] | Literal["auto"] = Field(
        "auto", description="Pulses in one CPI. `auto` takes the limit of Li's eq. 7 at each bearing."
    )


class ImageSettings(Section):
    pixel_m: Annotated[float, Field(ge=0.01, le=1000)] | Literal["auto"] = Field(
        "auto", description="Side of a map pixel. `auto` is as fine as the radar and `auto_megapixels` allow."
    )
    auto_megapixels: float = Field(4.0, ge=0.1, le=256, description="Size of one sweep's map under `auto`.")
    mosaic_megapixels: float = Field(
        16.0, ge=0, le=256, description="Size of the mosaic of all sweeps, at 8 bytes a pixel. 0 makes none."
    )
    range_exponent: float = Field(
        3.0, ge=0, le=6, description="Ground echoes fade as range to this power. 0 suits a receiver that evens it out."
    )
    autofocus: bool = Field(True, description="Remove the blur of motion that the navigation missed.")
    budget_mb: float = Field(
        2000.0, gt=0, description="Disk space for a live run's maps and mosaics; the oldest go first."
    )
