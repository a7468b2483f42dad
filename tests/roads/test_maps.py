"""Files of roads, and the network made from them."""

import bz2
import gzip
import json

import numpy as np
import osmium
import pytest

from stream_proc.errors import InputError
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.header import Origin
from stream_proc.radar.terrain import level_ground
from stream_proc.roads import Network, Way, read_ways

ORIGIN = Origin(latitude_deg=48, longitude_deg=11, height_m=500)
NODES = {1: (0, 0), 2: (100, 0), 3: (200, 0), 4: (100, 100), 5: (100, -100), 6: (100, 0), 8: (9e4, 0), 9: (9e4, 50)}
WAYS = {
    10: ([1, 2, 3], {"highway": "primary", "name": "High Street"}),
    11: ([2, 4], {"highway": "residential", "oneway": "-1"}),
    12: ([5, 6], {"highway": "service"}),  # it ends under node 2, and does not join it
    13: ([1, 4], {"highway": "footway"}),
    14: ([8, 9], {"highway": "primary"}),
}


def degrees(east_m, north_m):
    latitude_deg, longitude_deg, _ = to_geodetic(ORIGIN, east_m, north_m, 0)
    return [round(float(longitude_deg), 7), round(float(latitude_deg), 7)]


def xml(nodes=NODES, ways=WAYS, ways_first=False):
    parts = [
        "".join('<node id="{}" lon="{}" lat="{}"/>'.format(id, *degrees(*at)) for id, at in nodes.items()),
        "".join(
            f'<way id="{id}">'
            + "".join(f'<nd ref="{ref}"/>' for ref in refs)
            + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
            + "</way>"
            for id, (refs, tags) in ways.items()
        ),
    ]
    return f'<?xml version="1.0"?><osm version="0.6">{"".join(parts[:: -1 if ways_first else 1])}</osm>'.encode()


def read(tmp_path, content):
    (tmp_path / "map").write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return read_ways(tmp_path / "map", 48, 11, 5000)


def line(points, **properties):
    geometry = {"type": "LineString", "coordinates": [degrees(*at) for at in points]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


@pytest.mark.parametrize("form", ["plain", "gzip", "bzip2", "pbf", "ways first", "unsorted"])
def test_each_form_of_openstreetmap_gives_the_roads_near_the_place(tmp_path, form):
    content = xml(dict(reversed(NODES.items())) if form == "unsorted" else NODES, ways_first=form == "ways first")
    if form == "pbf":
        with osmium.SimpleWriter(tmp_path / "map.pbf") as writer:
            for each in osmium.FileProcessor(osmium.io.FileBuffer(content, "osm")):
                writer.add(each)
        content = (tmp_path / "map.pbf").read_bytes()
    ways = read(tmp_path, {"gzip": gzip.compress, "bzip2": bz2.compress}.get(form, bytes)(content))
    assert [(way.id, way.name, way.oneway) for way in ways] == [(10, "High Street", 0), (11, None, -1), (12, None, 0)]
    assert ways[0].degrees.tolist() == [degrees(*NODES[node]) for node in (1, 2, 3)]


def test_a_way_is_cut_where_its_nodes_are_missing_and_an_editors_new_nodes_are_found(tmp_path):
    ways = read(tmp_path, xml(NODES | {-1: (0, 50)}, {-7: ([77, 1, 2, 78, 3, 79, 4, -1], {"highway": "trunk"})}))
    assert [way.nodes.tolist() for way in ways] == [[1, 2], [4, -1]]
    assert ways[1].degrees[1].tolist() == degrees(0, 50)


@pytest.mark.parametrize(
    ("tags", "field", "expected"),
    [
        ({"highway": "motorway"}, "oneway", 1),
        ({"highway": "motorway", "oneway": "no"}, "oneway", 0),
        ({"junction": "roundabout"}, "oneway", 1),
        ({"oneway": "True"}, "oneway", 1),
        ({"maxspeed": "90"}, "speed_limit_mps", 25),
        ({"maxspeed": "30 mph"}, "speed_limit_mps", 13.41),
        ({"maxspeed": "50;90"}, "speed_limit_mps", 25),
        ({"maxspeed": "90|70"}, "speed_limit_mps", 25),
        ({"maxspeed": "RO:urban"}, "speed_limit_mps", 13.89),
        ({"maxspeed": "DE:zone30"}, "speed_limit_mps", 8.33),
        ({"maxspeed": "walk"}, "speed_limit_mps", 1.94),
        ({"maxspeed": "none"}, "speed_limit_mps", None),
        ({"maxspeed": "0"}, "speed_limit_mps", None),
        ({"bridge": "viaduct"}, "bridge", True),
        ({"tunnel": "no"}, "tunnel", False),
        ({"lanes": "2;3"}, "lanes", 2),
    ],
)
def test_tags_in_their_usual_spellings(tags, field, expected):
    way = Way.tagged(1, np.arange(2), np.zeros((2, 2)), {"highway": "primary"} | tags)
    assert getattr(way, field) == pytest.approx(expected, abs=0.01)


def test_geojson_lines_join_at_common_points_and_take_their_tags_as_tools_write_them(tmp_path):
    features = [
        line([(0, 0), (100, 0), (200, 0)], highway="primary", osm_id="10", other_tags='"oneway"=>"yes"'),
        line([(100, 0), (100, 100)], fclass="track_grade2", oneway="T", bridge="F", **{"@id": "way/11"}),
        line([(0, 0), (0, 100)], highway=None, waterway="stream"),
    ]
    main, side = read(tmp_path, {"type": "FeatureCollection", "features": features})
    assert [(way.id, way.highway, way.oneway) for way in (main, side)] == [(10, "primary", 1), (11, "track", -1)]
    assert side.nodes[0] == main.nodes[1] and not side.bridge
    (bare,) = read(tmp_path, line([(0, 0), (100, 0)]))
    assert (bare.id, bare.highway) == (1, "road")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a map of roads"),
        (b"II*\0", "not a map of roads"),
        (xml()[:-40], "cannot be read as osm"),
        (b"<html></html>", "cannot be read as osm"),
        (b'{"features": [', "cannot be read as geojson"),
        ({"type": "Point", "coordinates": [11, 48]}, "has no LineString"),
        ({"type": "LineString", "coordinates": [[6e5, 5e6], [6e5, 5.1e6]]}, "EPSG:4326"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_roads_join_only_at_shared_nodes_and_in_the_directions_allowed(tmp_path):
    network = Network(read(tmp_path, xml()), ORIGIN)
    edge = {(int(start), int(end)): k for k, (start, end) in enumerate(zip(network.start, network.end, strict=True))}
    assert network.length_m == pytest.approx(100, abs=0.02)
    assert network.exits(edge[1, 2]) == [edge[2, 3]]
    assert sorted(network.exits(edge[4, 2])) == [edge[2, 1], edge[2, 3]]
    assert network.exits(edge[5, 6]) == [edge[6, 5]]
    place_m, tangent = network.place([edge[4, 2], edge[2, 3]], [30, 110])
    assert place_m == pytest.approx(np.array([[100, 70, 0], [210, 0, 0]]), abs=0.02)
    assert tangent == pytest.approx(np.array([[0, -1, 0], [1, 0, 0]]), abs=1e-3)


def test_a_far_road_on_high_ground_keeps_its_longitude_and_latitude():
    way = Way(1, np.arange(2), np.array([[11.5, 48.2], [11.501, 48.2]]))
    place_m, _ = Network([way], ORIGIN, level_ground(ORIGIN, 1500)).place(0, 0)
    assert to_geodetic(ORIGIN, *place_m)[:2] == pytest.approx((48.2, 11.5), abs=1e-6)
