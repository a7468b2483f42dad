"""What travels between the stages: an envelope, and one of `messages` as plain data.

A segment is an unbroken stretch of one stream's pulses, processed by one set of stage objects. Each result belongs
to one pulse, its anchor. A segment owns the range of anchors in which its results are exact, which is shorter than
the segment where it overlaps another. Replays and replicas both work by such overlapping segments.
"""

import dataclasses
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict

from stream_proc import messages
from stream_proc.output.merge import BEGINNING, END, Share
from stream_proc.radar.modes import FIRST, Mode
from stream_proc.radar.navigation import Navigation
from stream_proc.runtime.transport.wire import Buffer, Refusal, usable

# Only these can be built from what arrives, and they hold data alone.
_TYPES = {
    kind.__name__: kind
    for kind in (Navigation, *vars(messages).values())
    if isinstance(kind, type) and dataclasses.is_dataclass(kind)
}
INNER_FRAME_BYTES = 1 << 30
_TAG = "@"
_OWN_FRAME_BYTES = 1 << 16


class Envelope(BaseModel):
    """Says which stream, segment and pulses a batch belongs to."""

    model_config = ConfigDict(strict=True, frozen=True)

    stream: str
    radar: str  # as JSON, so that any segment can be a stage's first
    mode: dict[str, Any] | None = None  # the segment's, unless it is the header's own
    calibration: dict[str, Any] | None = None  # for `compress` to go on from, in place of what it has
    live: bool  # false if the sender would rather wait than lose anything
    born: float  # Unix time at which the front end handed the batch over

    start: int  # the segment's first pulse
    first: int  # the batch is pulses [first, stop)
    stop: int
    sweep: int = 0
    own_start: int = BEGINNING  # the segment owns the anchors in [own_start, own_stop)
    own_stop: int = END
    opens: bool = False  # this is the segment's first batch,
    closes: bool = False  # or its last
    overlap: int = 0  # this and the next are summed over the stages so far; see `Stage`
    warm_up: int = 0
    notices: list[str] = []  # from those stages, for the operator

    cause: str = "missing"  # of the gap before `start`, if there is one
    lost_at: str = "compress"
    shed: bool = False  # `dbs` does not get this batch

    def but(self, **changes: Any) -> "Envelope":
        """A copy with some fields changed."""
        return Envelope(**self.__dict__ | changes)

    @property
    def share(self) -> Share:
        mode = Mode(**self.mode) if self.mode else FIRST
        return Share(self.start, self.stop, self.own_start, self.own_stop, self.closes, self.cause, self.lost_at, mode)


def pack(body: object) -> list[Buffer]:
    """A frame of msgpack, then each large array in a frame of its own. The samples of a batch come last."""
    arrays: list[np.ndarray] = []
    samples = getattr(body, "samples", None)

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            data: int | bytes
            if value is samples:
                data = -1
            elif value.nbytes < _OWN_FRAME_BYTES:
                data = value.tobytes()
            else:
                data = len(arrays)
                arrays.append(value)
            return {_TAG: "array", "dtype": value.dtype.str, "shape": value.shape, "data": data}
        if isinstance(value, np.generic):
            return value.item()
        return {_TAG: type(value).__name__, **vars(value)}

    return [msgpack.packb(body, default=plain), *arrays, *([] if samples is None else [samples])]


def unpack(header: dict[str, Any], buffers: list[np.ndarray]) -> tuple[Envelope, Any]:
    def build(fields: dict[str, Any]) -> Any:
        tag = fields.pop(_TAG, None)
        if tag is None:
            return fields
        if tag != "array":
            return _TYPES[tag](**fields)
        dtype, data = np.dtype(fields["dtype"]), fields["data"]
        if dtype.kind not in "biufc":
            raise TypeError(dtype)
        array = np.frombuffer(data if isinstance(data, bytes) else buffers[1:][data], dtype)
        return usable(array.reshape(fields["shape"]))

    try:
        return Envelope.model_validate(header), msgpack.unpackb(buffers[0], object_hook=build)
    except (ValueError, TypeError, LookupError, OverflowError, SyntaxError, msgpack.UnpackException) as error:
        reason = f"not a batch from another stage ({type(error).__name__}); front ends connect to network.pulses"
        raise Refusal("malformed", reason) from None
