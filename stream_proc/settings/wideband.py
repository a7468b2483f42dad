"""Settings of the `wideband` detector."""

from typing import Annotated, Literal

from pydantic import Field

from stream_proc.settings.section import Section


class WidebandSettings(Section):
    loss_db: float = Field(
        3.0, ge=0.5, le=12, description="Most that a mover may lose by falling between hypotheses. It sets their steps."
    )
    max_speed_mps: float = Field(
        10.0, gt=0, le=500, description="Fastest ground speed searched. The work grows with its square."
    )
    integration_s: Annotated[float, Field(ge=0.01, le=60)] | Literal["auto"] = Field(
        "auto", description="How long each mover is followed. `auto` is the beam's dwell, or 10 s if that is less."
    )
    range_m: Annotated[float, Field(ge=1, le=1e7)] | Literal["auto"] = Field(
        "auto", description="Slant range of the middle of the strip searched. `auto` is the middle of the swath."
    )
    depth_m: float = Field(100.0, ge=1, le=1e6, description="Extent of that strip in slant range.")
    false_reports: float = Field(
        1e-3, ge=1e-9, le=1, description="Most false reports that noise may give in one integration time."
    )
