"""Settings of the tracker."""

from pydantic import Field

from stream_proc.settings.section import Section


class TrackSettings(Section):
    acceleration_mps2: float = Field(
        4.0, ge=0.01, le=100, description="How hard movers turn and brake. The filter also tries gentler motion."
    )
    confirm_detections: int = Field(2, ge=1, le=100, description="Detections that a track needs to be published.")
    coast_sweeps: int = Field(
        4, ge=2, le=1000, description="Sweeps without a detection that end a track. A stare counts two a second."
    )
    notch_coast_s: float = Field(
        20.0, ge=0, le=3600, description="How long a track lasts that seems to be in the clutter notch."
    )
    lost_sigma_m: float = Field(
        50.0, gt=0, description="A coasting track this uncertain is called lost: not worth drawing, but it may resume."
    )
    most_per_s: float | None = Field(
        None,
        ge=1,
        description="Detections a second that are tracked. Beyond that the weakest are only logged. "
        "Default: 4000, or 1500 with roads.",
    )
