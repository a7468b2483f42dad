"""Settings of the detector and the locator."""

from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from stream_proc.formats.keys import suggest
from stream_proc.settings.plugins import plugins
from stream_proc.settings.section import Section

Method = Literal[
    "auto", "subaperture", "backprojection", "dpca", "ati", "stap", "pulse-doppler", "wideband", "two-look"
]


class MtiSettings(Section):
    method: Method | str = Field(
        "auto", description="The detector, or the name of a plug-in. `auto` chooses from the stream's header."
    )
    false_alarm_rate: float = Field(
        1e-6, ge=1e-12, le=1e-2, description="Chance that noise in one cell of the search becomes a candidate."
    )
    clutter_beamwidths: float = Field(
        1.1, ge=0.25, le=5, description="With one channel, the clutter band ends this far from the boresight."
    )
    max_speed_mps: float = Field(50.0, gt=0, le=500, description="Fastest radial speed that is tried for a Doppler.")
    align_channels: bool = Field(True, description="Measure and remove unequal delays between the channels.")
    cpi_s: Literal["auto"] | Annotated[float, Field(ge=1e-5, le=60)] = Field(
        "auto", description="The CPI of a beam that stares. `auto` is as long as a mover's echo stays coherent."
    )

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str) -> str:
        if method not in get_args(Method) and method not in plugins():
            raise ValueError(f"unknown detector {method!r:.80}; {suggest(method, [*get_args(Method), *plugins()])}")
        return method

    @property
    def given_cpi_s(self) -> float | None:
        return None if self.cpi_s == "auto" else self.cpi_s


class LocateSettings(Section):
    threshold_db: float = Field(13.5, ge=6, le=60, description="Least SNR of a report, over the whole crossing.")
    cluster: bool = Field(True, description="Report a vehicle's scatterers, sidebands and paired echoes as one.")
    least_length_m: float = Field(
        4.5, ge=0, le=1000, description="Error bars allow for a mover this long, even if it looks like a point."
    )
    max_length_m: float = Field(
        20.0, ge=0, le=1000, description="Length of the longest vehicle. Echoes that fit into one give one report."
    )
    clutter_map: bool = Field(True, description="Reject what claims a speed but stays in one place, look after look.")
    log_rejected: bool = Field(False, description="Write each rejected candidate, and why, to `rejected.jsonl`.")

    @property
    def longest_m(self) -> float:
        return self.max_length_m if self.cluster else 0.0
