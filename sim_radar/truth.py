"""What really happened: each crossing of the beam, and where the movers were. The processor never sees it."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from stream_proc.errors import InputError

PATH_STEP_S = 0.25


@dataclass(frozen=True)
class TrueCrossing:
    """A target in the swath, at the time when the boresight passed it. Bounds are Cramer-Rao's, in noise alone."""

    target: int
    moving: bool
    time_s: float
    sweep: int
    east_m: float
    north_m: float
    up_m: float
    range_m: float
    bearing_deg: float
    radial_speed_mps: float
    velocity_mps: list[float]  # east, north
    range_rate_mps: float  # of the slant range, the flight included
    bearing_rate_deg_s: float  # likewise
    dwell_s: float  # how long a beamwidth takes to pass it, or as much of that as was seen
    snr_db: float  # the energy of this crossing, in all channels, over the noise density
    nominal_snr_db: float  # what the scenario asked for
    whole: bool  # a beamwidth on either side was seen, with no turn of the scan or end of the run
    in_clutter: bool  # its Doppler, aliased, is that of ground in the main lobe
    range_bound_m: float
    bearing_bound_deg: float
    speed_bound_mps: float
    length_m: float = 0.0  # of a vehicle's model; the place is then the ground under its middle
    width_m: float = 0.0
    heading_deg: float = 0.0
    rcs_dbsm: float | None = None  # in physical units: that of a steady point in the open with the same energy
    blind_speed_mps: float | None = None
    radial_acceleration_mps2: float = 0.0  # only of a staring beam's look
    way_id: int | None = None  # of the map's road that it is on
    forward: bool | None = None  # whether it drives in the order of that way's nodes

    def error_m(self, report: Mapping[str, Any], time_s: float) -> float:
        """How far a report's `east_m` and `north_m` are from where the target was at a time near the crossing."""
        then = self.later(time_s - self.time_s)
        return math.hypot(report["east_m"] - then.east_m, report["north_m"] - then.north_m)

    def later(self, late_s: Any) -> "TrueCrossing":
        """So long afterwards; an array gives arrays. The range and the radial speed hold only for a fixed radar."""
        speed_mps = self.radial_speed_mps + self.radial_acceleration_mps2 * late_s
        return replace(
            self,
            time_s=self.time_s + late_s,
            east_m=self.east_m + self.velocity_mps[0] * late_s,
            north_m=self.north_m + self.velocity_mps[1] * late_s,
            range_m=self.range_m + (self.radial_speed_mps + speed_mps) / 2 * late_s,
            bearing_deg=(self.bearing_deg + self.bearing_rate_deg_s * late_s) % 360,
            radial_speed_mps=speed_mps,
        )

    @property
    def depth_m(self) -> float:
        """How far it extends along the line of sight, on the ground."""
        aspect = math.radians(self.heading_deg - self.bearing_deg)
        return self.length_m * abs(math.cos(aspect)) + self.width_m * abs(math.sin(aspect))


@dataclass(frozen=True)
class Vehicle:
    """The path of a moving target, whose number is `id`."""

    id: int
    time_s: list[float]
    east_m: list[float]
    north_m: list[float]
    way_id: list[int | None] = field(default_factory=list)  # these two are empty in a scene without a map
    forward: list[bool | None] = field(default_factory=list)


@dataclass(frozen=True)
class Truth:
    """Everything from `start_s` up to `stop_s`, in order of time."""

    start_s: float
    stop_s: float
    sweep_s: float
    beamwidth_deg: float
    range_resolution_m: float
    crossings: list[TrueCrossing]
    vehicles: list[Vehicle]
    staring: bool = False  # a fixed beam passes nothing, so `crossings` holds a look at each mover in it, once a second

    def line(self) -> str:
        """As a line of a truth file."""
        return json.dumps(asdict(self), separators=(",", ":")) + "\n"


def read_truth(path: Path | str) -> Truth:
    """The whole of a truth file, which holds one span of time a line. A last line that was cut off is left out."""
    advice = "give the .truth.jsonl file that sim-radar wrote"
    spans, reader = [], TypeAdapter(Truth)
    try:
        with Path(path).open("rb") as file:
            for number, line in enumerate(file, 1):
                try:
                    spans.append(reader.validate_json(line))
                except ValidationError:
                    if not spans or line.endswith(b"\n"):
                        raise InputError(f"{path}, line {number}: not a simulator's truth; {advice}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {advice}") from None
    if not spans:
        raise InputError(f"{path} is empty; {advice}")
    vehicles: dict[int, Vehicle] = {}
    for part in (vehicle for span in spans for vehicle in span.vehicles):
        whole = vehicles.setdefault(part.id, Vehicle(part.id, [], [], []))
        for name in ("time_s", "east_m", "north_m", "way_id", "forward"):
            getattr(whole, name).extend(getattr(part, name))
    crossings = [crossing for span in spans for crossing in span.crossings]
    return replace(spans[0], stop_s=spans[-1].stop_s, crossings=crossings, vehicles=list(vehicles.values()))
