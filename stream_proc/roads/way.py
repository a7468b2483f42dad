"""One road of a map, and what OpenStreetMap's tags say about it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from stream_proc.arrays import Floats, Integers


class RoadClass(NamedTuple):
    speed_mps: float  # usual, where the map gives no limit
    vehicles_per_km: float  # usual in one direction; only its order of magnitude matters
    lanes: float = 1.0  # usual in one direction; a half where both share one


_MAIN = {
    "motorway": RoadClass(33.0, 10.0, 2),
    "trunk": RoadClass(28.0, 8.0),
    "primary": RoadClass(23.0, 5.0),
    "secondary": RoadClass(21.0, 3.0),
    "tertiary": RoadClass(19.0, 1.5),
}
# The values of `highway` that motor vehicles use.
CLASSES = {
    **_MAIN,
    **{f"{name}_link": RoadClass(16.0, main.vehicles_per_km / 2) for name, main in _MAIN.items()},
    "road": RoadClass(19.0, 2.0),  # of unknown class
    "unclassified": RoadClass(15.0, 0.7),
    "busway": RoadClass(12.0, 0.5),
    "residential": RoadClass(10.0, 0.5),
    "living_street": RoadClass(4.0, 0.2),
    "service": RoadClass(6.0, 0.1, 0.5),
    "track": RoadClass(6.0, 0.02, 0.5),
}
TAGS = ("highway", "name", "ref", "oneway", "junction", "maxspeed", "lanes", "bridge", "tunnel", "area")

# The single letters are those of Geofabrik's shapefiles.
_ONEWAY = {
    **dict.fromkeys(("yes", "true", "1", "f"), 1),
    **dict.fromkeys(("-1", "reverse", "t"), -1),
    **dict.fromkeys(("no", "false", "0", "b", "reversible", "alternating"), 0),
}
_NO = ("", "no", "false", "0", "f")
_UNITS_MPS = {"": 1 / 3.6, "mph": 0.44704, "knots": 0.514444}
_ZONES_KM_H = {"walk": 7, "living_street": 7, "urban": 50, "rural": 90, "trunk": 100, "motorway": 120}


@dataclass(frozen=True, eq=False)
class Way:
    """A line of nodes. Two ways join only where they share one."""

    id: int
    nodes: Integers
    degrees: Floats  # [node, longitude and latitude]
    highway: str = "road"  # a key of CLASSES
    name: str | None = None
    oneway: int = 0  # 1 if traffic goes only in the order of the nodes, -1 if only against it
    speed_limit_mps: float | None = None
    lanes: int | None = None  # of both directions together
    bridge: bool = False
    tunnel: bool = False

    @classmethod
    def tagged(cls, id: int, nodes: Integers, degrees: Floats, tags: Mapping[str, str]) -> "Way":
        said = {key: tags.get(key, "").strip().lower() for key in TAGS}
        implied = said["highway"] == "motorway" or said["junction"] in ("roundabout", "circular")
        lanes = re.match(r"[1-9]\d?", said["lanes"])
        return cls(
            id,
            nodes,
            degrees,
            highway=said["highway"],
            name=tags.get("name") or tags.get("ref") or None,
            oneway=_ONEWAY.get(said["oneway"], int(implied)),
            speed_limit_mps=_speed_limit_mps(said["maxspeed"]),
            lanes=int(lanes[0]) if lanes else None,
            bridge=said["bridge"] not in _NO,
            tunnel=said["tunnel"] not in _NO,
        )

    @property
    def usual_speed_mps(self) -> float:
        return self.speed_limit_mps or CLASSES[self.highway].speed_mps


def _speed_limit_mps(text: str) -> float | None:
    """The highest of the limits in `50`, `30 mph`, `50;80`, `70|100` or `ro:urban`. None for `none` or `signals`."""
    numbers = re.findall(r"(\d{1,3}(?:\.\d+)?)\s*(mph|knots|)", text)
    limits = [float(number) * _UNITS_MPS[unit] for number, unit in numbers]
    limits = limits or [km_h / 3.6 for zone, km_h in _ZONES_KM_H.items() if zone in text]
    return max(limits, default=0) or None
