"""Reads the roads around a place from OpenStreetMap's formats or from GeoJSON."""

import json
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.errors import InputError
from stream_proc.formats.text import decode, open_binary
from stream_proc.roads.way import CLASSES, TAGS, Way

_DEGREE_M = 111_000.0
_LONGEST_WAY_M = 30_000.0  # a way that starts this far outside the area is dropped without a look at its other nodes
_FORMATS = {b"\x1f\x8b": "osm.gz", b"BZh": "osm.bz2", b"<": "osm", b"{": "geojson"}  # by their first bytes
_ADVICE = "give roads.file OpenStreetMap data (.osm.pbf, .osm, .osm.gz, .osm.bz2) or lines in GeoJSON"


class _Area(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    reach_m: float

    def offset_m(self, longitude_deg: Any, latitude_deg: Any) -> tuple[Any, Any]:
        """Roughly east and north of its middle."""
        east_deg = (longitude_deg - self.longitude_deg + 180) % 360 - 180
        shrink = math.cos(math.radians(self.latitude_deg))
        return east_deg * _DEGREE_M * shrink, (latitude_deg - self.latitude_deg) * _DEGREE_M

    def touches(self, degrees: Floats) -> bool:
        if max(map(abs, self.offset_m(*degrees[0].tolist()))) <= self.reach_m:
            return True
        return all(each.min() <= self.reach_m and each.max() >= -self.reach_m for each in self.offset_m(*degrees.T))


def read_ways(
    path: Path | str,
    latitude_deg: float = 0.0,
    longitude_deg: float = 0.0,
    reach_m: float = math.inf,
    alive: Callable[[], None] = lambda: None,
) -> list[Way]:
    """The roads that come within `reach_m` of a place, east or west and north or south, each of them whole.

    A country takes minutes, during which `alive` is called now and then.
    """
    area, kind = _Area(latitude_deg, longitude_deg, reach_m), format_of(path)
    try:
        return list(_read_geojson(path, area) if kind == "geojson" else _read_osm(path, kind, area, alive))
    except InputError:
        raise
    except (RuntimeError, ValueError, TypeError, LookupError, AttributeError, OSError) as error:
        raise InputError(f"{path}: cannot be read as {kind} ({error!s:.200}); {_ADVICE}") from None


def format_of(path: Path | str) -> str:
    """From the file's first bytes, since a download is often misnamed."""
    with open_binary(path) as file:
        start = file.read(256)
    if b"OSMHeader" in start[:32]:
        return "pbf"
    start = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    if kind := next((kind for mark, kind in _FORMATS.items() if start.startswith(mark)), None):
        return kind
    raise InputError(f"{path}: not a map of roads; {_ADVICE}")


def _read_osm(path: Path | str, kind: str, area: _Area, alive: Callable[[], None]) -> Iterator[Way]:
    """Two passes, since ways may come before their nodes. The nodes' places wait in a temporary file, not in memory."""
    import osmium

    def source() -> Any:
        return osmium.io.File(str(Path(path).absolute()), kind)

    unsaved: dict[int, tuple[float, float]] | None = None
    with tempfile.TemporaryDirectory(prefix="stream-proc-roads-") as folder:
        places = osmium.NodeLocationsForWays(osmium.index.create_map(f"sparse_file_array,{folder}/nodes"))
        places.ignore_errors()
        shutil.rmtree(folder, ignore_errors=True)  # the file is open, and a kill must not leave it behind
        with osmium.io.Reader(source(), osmium.osm.NODE) as reader:
            osmium.apply(reader, places, osmium.filter.KeyFilter("highway"), SimpleNamespace(node=lambda _: alive()))
        roads: Any = osmium.FileProcessor(source(), osmium.osm.WAY)
        roads.with_filter(osmium.filter.TagFilter(*(("highway", name) for name in CLASSES))).with_filter(places)
        for way in roads:
            alive()
            if len(way.nodes) < 2 or way.tags.get("area") == "yes":
                continue
            first = way.nodes[0].location
            if first.valid() and max(map(abs, area.offset_m(first.lon, first.lat))) > area.reach_m + _LONGEST_WAY_M:
                continue
            rows = np.array([(each.ref, each.x, each.y) for each in way.nodes])
            nodes, degrees = rows[:, 0], rows[:, 1:] / 1e7
            for row in np.flatnonzero(nodes < 0):  # an editor numbers new nodes so, and osmium's index leaves them out
                if unsaved is None:
                    every: Any = osmium.FileProcessor(source(), osmium.osm.NODE)
                    unsaved = {each.id: (each.lon, each.lat) for each in every if each.id < 0}
                degrees[row] = unsaved.get(nodes[row], degrees[row])
            # A clipped extract names nodes that it lacks, and the way is cut there.
            cuts = [-1, *np.flatnonzero(degrees[:, 1] > 90).tolist(), len(nodes)]
            for run in map(slice, [cut + 1 for cut in cuts], cuts[1:]):
                if len(nodes[run]) > 1 and area.touches(degrees[run]):
                    yield Way.tagged(way.id, nodes[run], degrees[run], {key: way.tags.get(key, "") for key in TAGS})


def _read_geojson(path: Path | str, area: _Area) -> Iterator[Way]:
    """Lines join where they have a point in common. If any says what `highway` it is, all roads must."""
    with decode(open_binary(path)) as file:
        content = json.load(file)
    features = content.get("features") or [content if "geometry" in content else {"geometry": content}]
    lines = [
        (number, feature, _tags_of(feature.get("properties") or {}))
        for number, feature in enumerate(features, 1)
        if (feature.get("geometry") or {}).get("type") in ("LineString", "MultiLineString")
    ]
    if not lines:
        raise InputError(f"{path}: has no LineString or MultiLineString; {_ADVICE}")
    unclassed = {} if any(tags.get("highway") in CLASSES for *_, tags in lines) else {"highway": "road"}
    for number, feature, tags in lines:
        if (tags := unclassed | tags).get("highway") not in CLASSES:
            continue
        names = (tags.get("way_id"), tags.get("osm_id"), tags.get("@id"), tags.get("id"), feature.get("id"))
        way_id = next(
            (int(id[1]) for name in names if (id := re.fullmatch(r"(?:way/|w)?(-?\d{1,18})", str(name)))), number
        )
        geometry = feature["geometry"]
        for line in [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]:
            degrees = np.array([point[:2] for point in line], float).reshape(-1, 2)
            if not (np.abs(degrees) <= (360, 90)).all():
                raise InputError(f"{path}: feature {number} is not in longitude and latitude; save it as EPSG:4326")
            if len(degrees) > 1 and area.touches(degrees):
                nodes = np.round(degrees * 1e7).astype(int) @ (1 << 31, 1)
                yield Way.tagged(way_id, nodes, degrees, tags)


def _tags_of(properties: dict[str, Any]) -> dict[str, str]:
    """GDAL packs most of OpenStreetMap's tags into `other_tags`, and Geofabrik calls the class `fclass`."""
    packed = dict(re.findall(r'"([^"]+)"=>"([^"]*)"', str(properties.get("other_tags"))))
    tags = packed | {key.lower(): str(value) for key, value in properties.items() if value is not None}
    return ({"highway": tags["fclass"].partition("_grade")[0]} if "fclass" in tags else {}) | tags
