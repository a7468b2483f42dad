"""Changes of mode within a stream. Pulse numbers run on through them, and each mode says when its pulses were sent."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from stream_proc.errors import Checked, InputError, first_problem
from stream_proc.radar.header import Radar

MAX_PULSE = 1 << 48


class Mode(Checked):
    """How a radar works from one pulse on.

    These replace the header's, and any that is left out is as in the header: `prf_hz`, `carrier_hz`,
    `samples_per_pulse`, `reference_range_m`, `pulse_width_s`, `chirp_rate_hz_per_s`, `beamwidth_deg`, `unit_echo_db`,
    `speed_mps`, `altitude_m`, `look_deg`, `scan_rate_deg_s` and `scan_half_width_deg`.

    Attributes:
        first_pulse: The number of the mode's first pulse. Numbers go on from those of the mode before.
        start_s: When that pulse was sent, in seconds from the stream's pulse 0.
    """

    first_pulse: int = Field(ge=0, le=MAX_PULSE)
    start_s: float = Field(ge=0, le=1e9)

    prf_hz: float | None = Field(None, ge=1)
    carrier_hz: float | None = None
    samples_per_pulse: int | None = Field(None, ge=1)
    reference_range_m: float | None = Field(None, gt=0)
    pulse_width_s: float | None = None
    chirp_rate_hz_per_s: float | None = None
    beamwidth_deg: float | None = None
    unit_echo_db: float | None = None
    speed_mps: float | None = None
    altitude_m: float | None = None
    look_deg: float | None = None
    scan_rate_deg_s: float | None = None
    scan_half_width_deg: float | None = None

    def plain(self) -> dict[str, Any]:
        """The keys that are given, as they are sent and stored."""
        return {key: value for key, value in vars(self).items() if value is not None}

    @property
    def changes(self) -> dict[str, Any]:
        """The keys of `Radar` that it replaces."""
        return {key: value for key, value in self.plain().items() if key in Radar.model_fields}

    def of(self, header: Radar) -> Radar:
        """The radar of a stream with this `header`, in this mode.

        Raises:
            InputError: No radar can work like that.
        """
        try:
            return header if self is FIRST else _changed(header, tuple(self.changes.items()))
        except ValidationError as error:
            raise InputError(f"the mode from pulse {self.first_pulse}: {first_problem(error)}") from None

    def time_s(self, pulse: Any, header: Radar) -> Any:
        """When a `pulse` of this mode, or each of an array, was sent in a stream with this `header`."""
        return self.start_s + (pulse - self.first_pulse) / (self.prf_hz or header.prf_hz)


FIRST = Mode(first_pulse=0, start_s=0.0)  # the header's own


@lru_cache(maxsize=16)
def _changed(header: Radar, changes: tuple[tuple[str, Any], ...]) -> Radar:
    fields = dict(changes)
    if header.unit_echo_db is not None and "reference_range_m" in fields:
        further = fields["reference_range_m"] / header.reference_range_m
        fields.setdefault("unit_echo_db", header.unit_echo_db - 40 * math.log10(further))
    return Radar.model_validate(dict(header) | fields) if fields else header


def differences(radar: Radar, header: Radar) -> dict[str, Any]:
    """The keys of a `Mode` that make `radar` of the `header`."""
    return {key: value for key, value in radar if key in Mode.model_fields and value != getattr(header, key)}


def check_change(header: Radar, before: Mode, mode: Mode, next_pulse: int, first_pulse: int) -> None:
    """Raise `InputError` unless a batch from `first_pulse` in `mode` can follow the pulses before `next_pulse`."""
    if mode.first_pulse > first_pulse:
        raise InputError(f"pulse {first_pulse} comes before its mode's first_pulse, {mode.first_pulse}")
    if mode is before or mode == before or not next_pulse:
        return
    if mode.first_pulse < next_pulse:
        raise InputError(
            f"the mode changes at pulse {first_pulse}, but its first_pulse is {mode.first_pulse}; give each change "
            "its own first_pulse and start_s, and give every batch its mode until the next"
        )
    if mode.start_s <= (last_s := before.time_s(next_pulse - 1, header)):
        raise InputError(
            f"the mode from pulse {mode.first_pulse} has a start_s of {mode.start_s:.9g}, but pulse {next_pulse - 1} "
            f"was sent at {last_s:.9g} s; count the seconds from the stream's pulse 0"
        )


class Timeline:
    """A stream's modes: how the radar worked at each pulse, and when that was. One thread adds, and any may read."""

    def __init__(self, header: Radar, modes: Iterable[Mode] = ()) -> None:
        self.header = header
        self._set([FIRST, *modes])

    @property
    def modes(self) -> list[Mode]:
        """In order. The first also stands for any pulses before it."""
        return self._table[0]

    def add(self, mode: Mode, keep_from: int = 0) -> None:
        """Modes may come in any order, and again. Those that ended before pulse `keep_from` are forgotten."""
        self._set([*self.modes[self.index(keep_from) :], mode])

    def index(self, pulse: float) -> int:
        return max(bisect_right(self._table[1], pulse) - 1, 0)

    def mode_at(self, pulse: float) -> Mode:
        modes, first_pulses, _ = self._table
        return modes[max(bisect_right(first_pulses, pulse) - 1, 0)]

    def radar_at(self, pulse: float) -> Radar:
        return self.mode_at(pulse).of(self.header)

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int, Mode]]:
        """Pulses [start, stop), cut at each change of mode."""
        modes = self.modes[self.index(start) : self.index(max(stop - 1, start)) + 1]
        edges = [start, *(mode.first_pulse for mode in modes[1:]), stop]
        return zip(edges, edges[1:], modes, strict=False)

    def time_s(self, pulse: Any) -> Any:
        """Of a pulse, or of each of an array."""
        if not isinstance(pulse, np.ndarray):
            return self.mode_at(pulse).time_s(pulse, self.header)
        first_pulse, start_s, prf_hz, _ = self._columns(0, pulse)
        return start_s + (pulse - first_pulse) / prf_hz

    def end_s(self, stop: int) -> float:
        """When the pulses before `stop` end, whether or not another mode starts there."""
        return self.mode_at(stop - 1).time_s(stop, self.header)

    def pulse_at(self, time_s: Any) -> Any:
        """Not rounded. In a pause between two modes it is the later one's first."""
        first_pulse, start_s, prf_hz, stop = self._columns(1, time_s)
        return np.minimum(first_pulse + (time_s - start_s) * prf_hz, stop)

    def _columns(self, key: int, values: Any) -> np.ndarray:
        columns = self._table[2]
        return columns[:, np.maximum(columns[key].searchsorted(values, "right") - 1, 0)]

    def _set(self, modes: list[Mode]) -> None:
        by_pulse = dict(sorted({mode.first_pulse: mode for mode in modes}.items()))
        rows = [
            (first_pulse, mode.start_s, mode.prf_hz or self.header.prf_hz, stop)
            for (first_pulse, mode), stop in zip(by_pulse.items(), [*list(by_pulse)[1:], math.inf], strict=True)
        ]
        self._table = list(by_pulse.values()), list(by_pulse), np.array(rows).T
