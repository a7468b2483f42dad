"""The public format of pulse messages, as docs/protocol.md gives it. Nothing that arrives is trusted."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stream_proc.errors import InputError, first_problem
from stream_proc.radar.attitude import from_reported
from stream_proc.radar.header import Radar
from stream_proc.radar.modes import FIRST, MAX_PULSE, Mode
from stream_proc.radar.navigation import ATTITUDE, GIVEN, SUMS, Navigation, tabulated
from stream_proc.radar.pulses import DATATYPES, Pulses, referred

VERSION = 1
MAX_HEADER_BYTES = 1 << 18  # room for the longest replica and two antenna patterns
MAX_FRAME_BYTES = 64 << 20  # one pulse of the largest radar that a header can describe
REFUSALS = ("malformed", "oversized", "repeated", "unwanted")

Buffer = bytes | np.ndarray

# A batch costs each stage a millisecond or two whatever its size, but holds up a live stream while it is processed.
_LIVE_BATCH_SAMPLES, _RECORDED_BATCH_SAMPLES = 1 << 19, 1 << 22
_LIVE_BATCH_S = 0.025  # but a fast radar's batches may last this long
_BATCH_PULSES = 1024
_FURTHEST = 1e9  # no position, bearing or range is larger


class Refusal(InputError):
    """Why a message was not taken. `cause` is one of `REFUSALS`."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class PulsesHeader(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1]
    stream: str = Field(min_length=1, max_length=100, pattern=r"^[ -~]+$")
    radar: dict[str, Any]
    mode: Mode = FIRST
    first_pulse: int = Field(ge=0, le=MAX_PULSE)
    datatype: Literal["cf32_le", "ci16_le", "rf32_le", "ri16_le"] = "cf32_le"
    columns: list[str] | None = Field(None, max_length=32)  # of the navigation
    lever_arm_m: list[Annotated[float, Field(ge=-1000, le=1000)]] = Field([0.0, 0.0, 0.0], min_length=3, max_length=3)
    end: bool = False
    live: bool = True

    # From senders that keep a backlog.
    age_s: float = Field(0.0, ge=0, le=1e9)
    dropped_before: int = Field(0, ge=0, le=MAX_PULSE)
    bridged_pulses: int = Field(0, ge=0, le=MAX_PULSE)
    link: Any = None
    sequence: Any = None
    shared: Any = None


@dataclass(frozen=True, eq=False)
class PulsesMessage:
    """`key` identifies the stream: a front end that changes its radar, and not its mode, has started another."""

    header: PulsesHeader
    key: str
    radar: Radar
    pulses: Pulses | None


def usable(array: np.ndarray) -> np.ndarray:
    """Aligned and writeable, as kernels expect."""
    return array if array.flags.behaved else array.copy()


def unpack_header(frame: bytes | memoryview) -> dict[str, Any]:
    if len(frame) > MAX_HEADER_BYTES:
        raise Refusal("oversized", f"a header of {len(frame)} bytes is past the limit of {MAX_HEADER_BYTES}")
    try:
        header = msgpack.unpackb(frame)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        header = None
    if not isinstance(header, dict):
        raise Refusal("malformed", "the second frame must be one msgpack map with text keys")
    return header


def batch_pulses(radar: Radar, live: bool) -> int:
    """Longer batches are cut to this."""
    pulse_samples = radar.samples_per_pulse * radar.channels
    most = min(_RECORDED_BATCH_SAMPLES // pulse_samples, _BATCH_PULSES)
    soon = max(_LIVE_BATCH_SAMPLES // pulse_samples, round(radar.clock.pulses(_LIVE_BATCH_S)))
    return max(min(most, soon) if live else most, 1)


class PulsesDecoder:
    """Checks each message in full, but a radar only when it differs from the last."""

    def __init__(self) -> None:
        self._known: tuple[dict[str, Any], Radar, int] | None = None

    def decode(self, kind: bytes, fields: dict[str, Any], buffers: list[np.ndarray]) -> PulsesMessage:
        if kind != b"pulses":
            raise Refusal("malformed", f"the first frame must be b'pulses', not {kind!r}")
        try:
            header = PulsesHeader.model_validate(fields)
        except ValidationError as error:
            raise Refusal("malformed", f"header: {first_problem(error)!s:.300}") from None
        radar, checksum = self._radar(header.radar)
        try:
            in_mode = header.mode.of(radar)
        except InputError as error:
            raise Refusal("malformed", f"{error!s:.300}") from None
        pulses = _pulses(header, in_mode, buffers) if buffers else None
        return PulsesMessage(header, f"{header.stream}/{checksum:08x}", radar, pulses)

    def _radar(self, fields: dict[str, Any]) -> tuple[Radar, int]:
        if self._known is None or fields != self._known[0]:
            try:
                radar = Radar.model_validate(fields)
            except ValidationError as error:
                raise Refusal("malformed", f"radar: {first_problem(error)!s:.300}") from None
            self._known = fields, radar, zlib.crc32(radar.model_dump_json().encode())
        return self._known[1:]


def _pulses(header: PulsesHeader, radar: Radar, buffers: list[np.ndarray]) -> Pulses:
    if len(buffers) != 2:
        raise Refusal("malformed", f"the header must be followed by navigation and samples, not {len(buffers)} frames")
    navigation, samples = buffers
    if samples.nbytes > MAX_FRAME_BYTES:
        raise Refusal("oversized", f"{samples.nbytes} bytes of samples are past {MAX_FRAME_BYTES}; send fewer pulses")
    if header.datatype.startswith("r") != radar.real_samples:
        raise Refusal("malformed", f"datatype {header.datatype} does not go with real_samples = {radar.real_samples}")
    kind, pair = DATATYPES[header.datatype]
    shape = (radar.samples_per_pulse, radar.channels, *pair)
    pulse_bytes = math.prod(shape) * np.dtype(kind).itemsize
    count, left_over = divmod(samples.nbytes, pulse_bytes)
    if left_over or not count:
        raise Refusal(
            "malformed",
            f"{samples.nbytes} bytes of samples are not whole pulses of {pulse_bytes} bytes; "
            "check datatype, samples_per_pulse and channel_offsets_m",
        )
    # Without names, the table holds the given columns, or those and the sums.
    columns = header.columns or (Navigation.COLUMNS if navigation.nbytes > 8 * count * len(GIVEN) else GIVEN)
    if navigation.nbytes != 8 * count * len(columns):
        wanted = len(header.columns or GIVEN)
        raise Refusal(
            "malformed",
            f"{navigation.nbytes} bytes of navigation do not fit {count} pulses; send {wanted} float64 numbers a pulse",
        )
    typed = usable(samples.view(kind).reshape(count, *shape))
    rows = navigation.view("<f8").reshape(count, -1)
    return Pulses(header.first_pulse, typed, _navigation(rows, columns, radar, header.lever_arm_m), header.mode)


def _navigation(rows: np.ndarray, columns: Sequence[str], radar: Radar, lever_arm_m: list[float]) -> Navigation:
    """Numbers that cannot be true become a dropout."""
    if len(set(columns)) < len(columns):
        raise Refusal("malformed", "columns must name each column once")
    sound = np.abs(rows) < _FURTHEST
    if columns == Navigation.COLUMNS and not any(lever_arm_m) and sound.all():  # as a `Sender`'s nearly always are
        navigation = referred(Navigation(rows.astype(float)), radar)
        if navigation.reference_range_m.min() > 0:
            return navigation
    values = dict(zip(columns, np.where(sound, rows, np.nan).T, strict=True))
    if set(columns) - set(SUMS) in ({*GIVEN}, {*GIVEN, *ATTITUDE}) and not any(lever_arm_m):
        blank = Navigation(np.full((len(rows), len(Navigation.COLUMNS)), np.nan))
        navigation = blank.with_columns(**{name: values[name] for name in sorted(values)})
    else:
        try:
            navigation = tabulated(from_reported(radar, values, lever_arm_m))
        except InputError as error:
            raise Refusal("malformed", f"columns: {error}") from None
    navigation = referred(navigation, radar)
    given = [name not in SUMS for name in navigation.columns]
    dropout = np.isnan(navigation.table[:, given].sum(axis=1)) | (navigation.reference_range_m <= 0)
    navigation.table[np.ix_(dropout, given)] = np.nan
    return navigation
