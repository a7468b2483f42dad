"""The short TOML file that tells `import` about a radar and its data file, as docs/import.md gives it."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from stream_proc.errors import Checked, InputError
from stream_proc.formats.keys import dotted_keys, suggest, validate
from stream_proc.formats.sigmf.extension import Extension
from stream_proc.formats.text import read_toml
from stream_proc.radar.header import MAX_CHANNELS, MAX_SAMPLES_PER_PULSE, Receiver

Axis = Literal["frame", "pulse", "sample", "channel", "iq"]
_Count = Annotated[int, Field(ge=0, le=1 << 60)]


class Storage(Checked):
    """The `[file]` table: how the samples lie in the file."""

    datatype: str | None = None
    header_bytes: _Count = 0
    trailing_bytes: _Count = 0
    pulse_header_bytes: _Count = 0
    variable: str | None = None
    axes: list[Axis] | None = Field(None, min_length=1, max_length=8)
    shape: list[Annotated[int, Field(ge=-1, le=1 << 40)]] | None = Field(None, min_length=1, max_length=8)
    channels: list[_Count] | None = Field(None, min_length=1, max_length=MAX_CHANNELS)
    samples: tuple[_Count, _Count] | None = None
    transmitters: int = Field(1, ge=1, le=64)
    twos_complement_bits: int | None = Field(None, ge=4, le=32)
    frame_pulses: int | None = Field(None, ge=2, le=1 << 30)
    frame_period_s: float | None = Field(None, gt=0, le=86_400)


class Cut(Checked):
    """The `[cut]` table: how to find the pulses in a continuous capture."""

    by: Literal["clock", "transmit", "sync"]
    channel: _Count = 0
    edge: Literal["rising", "falling"] = "rising"
    delay_s: float = Field(0.0, ge=-1e6, le=1e6)


class Description(BaseModel):
    """The keys that `import` itself reads or works out. The extension's other keys pass through as extras."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    receiver: Receiver | None = None
    carrier_hz: float | None = Field(None, ge=1e6, le=1e12)
    start_frequency_hz: float | None = Field(None, ge=1e6, le=1e12)
    sample_rate_hz: float | None = Field(None, ge=1e3, le=1e11)
    intermediate_hz: float | None = Field(None, ge=-1e12, le=1e12)
    prf_hz: float | None = Field(None, ge=1, le=1e6)
    samples_per_pulse: int | None = Field(None, ge=16, le=MAX_SAMPLES_PER_PULSE)
    chirp_rate_hz_per_s: float | None = None
    pulse_width_s: float | None = Field(None, ge=1e-10, le=1)
    reference_range_m: float | None = Field(None, gt=0, le=1e7)
    channel_offsets_m: list[float] | None = Field(None, min_length=1, max_length=MAX_CHANNELS)
    sample_zero: int | None = Field(None, ge=-(2**31), lt=2**32)
    start_time: datetime | None = None
    replica: str | dict[str, Any] | None = None
    file: Storage = Storage()
    cut: Cut | None = None

    def need(self, key: str, why: str) -> Any:
        """The value of a key that is optional for other files, but not for this one."""
        if (value := getattr(self, key)) is None:
            raise InputError(f"the description needs {key}, {why}")
        return value

    def but(self, **values: Any) -> "Description":
        """A copy with other values."""
        return self.model_copy(update=values)

    def completed(self, **values: Any) -> "Description":
        """A copy that takes these values for the keys that it lacks."""
        return self.but(**{key: value for key, value in values.items() if getattr(self, key, None) is None})


def load_description(given: Path | str | dict[str, Any] | None) -> Description:
    """Check a description, or read one from its file; an empty one for None."""
    path, keys = (given, read_toml(Path(given))) if isinstance(given, Path | str) else ("the description", given or {})
    description = validate(keys, Description, path)
    known = dotted_keys(Description) | Extension.model_fields
    for key in description.model_extra or {}:
        if key not in known:
            raise InputError(f"{path}: unknown key {key!r:.80}; {suggest(key, known)}")
    if description.carrier_hz and description.start_frequency_hz:
        raise InputError(f"{path}: give carrier_hz or start_frequency_hz, not both")
    if (description.file.frame_pulses is None) != (description.file.frame_period_s is None):
        raise InputError(f"{path}: file.frame_pulses and file.frame_period_s go together; give both")
    if description.cut and (description.file.samples or description.file.transmitters > 1):
        raise InputError(f"{path}: file.samples and file.transmitters are for whole pulses; use cut.delay_s and prf_hz")
    return description
