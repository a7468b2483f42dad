"""Where a simulator says that its vehicles were. It is drawn on the page, and nothing else reads it."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from stream_proc.errors import InputError, first_problem

MAX_POST_BYTES = 1 << 20
_MOST_VEHICLES = 2000
_KEPT_SAMPLES = 128


class Vehicle(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    id: str = Field(max_length=80)
    time_s: list[float] = Field(min_length=1)
    east_m: list[float]
    north_m: list[float]

    @model_validator(mode="after")
    def _check_path(self) -> Self:
        if not len(self.time_s) == len(self.east_m) == len(self.north_m):
            raise ValueError("time_s, east_m and north_m must have the same length")
        if any(later <= earlier for earlier, later in pairwise(self.time_s)):
            raise ValueError("time_s must increase")
        return self


class _Document(BaseModel):
    model_config = ConfigDict(defer_build=True)

    vehicles: list[Vehicle]


Sample = tuple[float, float, float]  # time, east, north
_time_s = itemgetter(0)


class Truth:
    """Each vehicle's path, as samples in time order."""

    def __init__(self, bounded: bool = True) -> None:
        self.heard = False  # a simulator sends an empty document as it starts
        self._bounded = bounded
        self._paths: dict[str, list[Sample]] = {}

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """The whole of a truth file: one document a line."""
        truth = cls(bounded=False)
        with path.open("rb") as file:
            for place, line in enumerate(file, 1):
                try:
                    if line.strip():
                        truth.add(line)
                except InputError as error:
                    if place > 1 and not line.endswith(b"\n"):
                        break  # the simulator was stopped in mid-line
                    raise InputError(f"{path}, line {place}: {error}; give a simulator's NAME.truth.jsonl") from None
        return truth

    def __bool__(self) -> bool:
        return bool(self._paths)

    def add(self, document: str | bytes) -> None:
        """Take in a JSON document. Its paths replace whatever was known from their start on."""
        try:
            vehicles = _Document.model_validate_json(document).vehicles
        except ValidationError as error:
            raise InputError(first_problem(error)) from None
        self.heard = True
        for vehicle in vehicles:
            path = self._paths.pop(vehicle.id, [])
            start = bisect_left(path, vehicle.time_s[0], key=_time_s)
            path[start:] = zip(vehicle.time_s, vehicle.east_m, vehicle.north_m, strict=True)
            self._paths[vehicle.id] = path[-_KEPT_SAMPLES:] if self._bounded else path
        while self._bounded and len(self._paths) > _MOST_VEHICLES:
            del self._paths[next(iter(self._paths))]  # the one updated longest ago

    def between(self, start_s: float, stop_s: float) -> dict[str, list[Sample]]:
        """The paths that cover some of a period, with one more sample at each end to interpolate by."""
        paths = {}
        for name, path in self._paths.items():
            if path[0][0] <= stop_s and path[-1][0] >= start_s:
                first, last = bisect_right(path, start_s, key=_time_s), bisect_left(path, stop_s, key=_time_s)
                paths[name] = path[max(first - 1, 0) : last + 1]
        return paths
