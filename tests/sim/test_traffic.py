"""Driving on a map, replaying SUMO, and the truth of both."""

import gzip
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest

from sim_radar.cli.files import scenarios
from sim_radar.scenario import BUNDLED, load_scenario
from sim_radar.truth import read_truth
from stream_proc.errors import InputError
from tests.sim.support import quiet

FLOATING_CARS = Path(__file__).with_name("floating-cars.xml")
NORTHWARDS = [(0, -600), (0, 600)]


def drive(folder, *ways, **traffic):
    """Each way is its points, east and north, and its tags. They are numbered from 1."""
    features = []
    for points_m, tags in ways:
        latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(*np.transpose(points_m), 0, 47, 2, 0)
        line = {"type": "LineString", "coordinates": np.column_stack([longitude_deg, latitude_deg]).tolist()}
        features.append({"geometry": line, "properties": {"highway": "primary", "maxspeed": "72"} | tags})
    (folder / "map.geojson").write_text(json.dumps({"features": features}))
    return quiet(traffic={"map": folder / "map.geojson", "speed_spread": 0} | traffic)


def watch(sim, stop_s):
    """Times, and by time and target: places, velocities, and whether it is in the open."""
    time_s, targets = np.arange(0, stop_s, 0.25), sim.targets
    return (
        time_s,
        targets.position_m(time_s)[..., :2],
        targets.velocity_mps(time_s)[..., :2],
        targets.exposed(time_s) > 0.99,
    )


@pytest.mark.parametrize(
    ("tags", "traffic", "lanes"),
    [
        ({}, {}, {(1.75, 20), (-1.75, -20)}),
        ({}, {"drive_on": "left"}, {(-1.75, 20), (1.75, -20)}),
        ({"oneway": "-1"}, {}, {(0, -20)}),
        ({"highway": "motorway"}, {}, {(1.75, 20)}),
    ],
)
def test_vehicles_keep_to_their_side_their_direction_and_the_limit(tmp_path, tags, traffic, lanes):
    _, place_m, velocity_mps, seen = watch(drive(tmp_path, (NORTHWARDS, tags), density=0.5, **traffic), 100)
    assert set(zip(place_m[seen, 0].round(2), velocity_mps[seen, 1].round(2), strict=True)) == lanes


def test_faster_drivers_take_the_outer_lanes(tmp_path):
    sim = drive(tmp_path, (NORTHWARDS, {"highway": "motorway", "lanes": "3"}), density=2, speed_spread=0.1)
    _, place_m, velocity_mps, seen = watch(sim, 10)
    speeds_mps = [velocity_mps[seen & (np.abs(place_m[..., 0] - east_m) < 0.1), 1].mean() for east_m in (3.5, 0, -3.5)]
    assert speeds_mps[0] < speeds_mps[1] - 1 < speeds_mps[2] - 2


def test_vehicles_stop_to_join_a_greater_road_whose_own_traffic_goes_on(tmp_path):
    main = [(0, -600), (0, 0), (0, 600)], {"oneway": "yes"}
    sim = drive(tmp_path, main, ([(600, 0), (0, 0)], {"highway": "tertiary", "oneway": "yes"}), stop_s=[8, 8])
    _, place_m, velocity_mps, seen = watch(sim, 300)
    standing = seen & (np.linalg.norm(velocity_mps, axis=-1) < 0.5)
    at_the_line = standing & (place_m[..., 0] < 10)
    assert place_m[at_the_line] == pytest.approx(np.broadcast_to([8, 0], (at_the_line.sum(), 2)), abs=1)
    assert not (standing & (place_m[..., 0] < 5)).any()
    stops = np.count_nonzero(at_the_line[1:] & ~at_the_line[:-1])
    assert stops >= 3
    assert 0.25 * at_the_line.sum() / stops == pytest.approx(8, abs=1.5)
    assert np.linalg.norm(np.diff(velocity_mps, axis=0)[seen[1:]], axis=-1).max() / 0.25 < 6.1


def test_a_bend_is_taken_at_the_speed_that_its_radius_allows(tmp_path):
    angle = np.linspace(0, np.pi, 60)
    arc_m = 90 * np.column_stack([np.cos(angle), np.sin(angle)])
    sim = drive(tmp_path, ([(90, -600), *arc_m, (-90, -600)], {"oneway": "yes"}), density=0.3)
    _, place_m, velocity_mps, seen = watch(sim, 100)
    assert np.linalg.norm(velocity_mps[seen & (place_m[..., 1] > 70)], axis=-1) == pytest.approx(
        np.sqrt(2.5 * 90), rel=0.03
    )


def test_a_jam_crawls_nose_to_tail_and_a_queue_forms_before_it(tmp_path):
    ways = (([(0, start_m), (0, start_m + 400)], {"oneway": "yes"}) for start_m in (-800, -400, 0))
    _, place_m, velocity_mps, seen = watch(drive(tmp_path, *ways, density=5, jams=[{"way_id": 3, "speed_mps": 3}]), 60)
    north_m, speed_mps = place_m[-1, seen[-1], 1], velocity_mps[-1, seen[-1], 1]
    assert speed_mps[north_m > 0] == pytest.approx(3, abs=0.01)
    assert np.count_nonzero((north_m < 0) & (speed_mps < 4)) >= 5
    gaps_m = np.diff(np.sort(north_m))
    assert gaps_m.min() == pytest.approx(4.5 + 2.5 + 1.2 * 3, abs=0.3)


def test_a_tunnel_hides_its_vehicles_and_the_truth_knows_their_road(tmp_path):
    hidden, shown = (drive(tmp_path, ([(-300, 0), (300, 0)], {"tunnel": tunnel})) for tunnel in ("yes", "no"))
    assert not hidden.pulses(2400, 2600).samples.any() and not hidden.truth().crossings
    assert shown.pulses(2400, 2600).samples.any()
    roads = {(each.way_id, each.forward, each.velocity_mps[0] > 0) for each in shown.truth().crossings}
    assert roads == {(1, True, True), (1, False, False)}


def test_each_trip_has_its_own_number_however_the_truth_is_asked_for(tmp_path):
    sim = drive(tmp_path, ([(0, 5000), (0, 5300)], {}), reach_m=6000)
    late = sim.targets.position_m(np.array([200.0]))
    (tmp_path / "truth").write_text(sim.truth(0, 17).line() + sim.truth(17, 40).line())
    whole, pieces = (
        {each.id: each for each in truth.vehicles} for truth in (sim.truth(0, 40), read_truth(tmp_path / "truth"))
    )
    assert whole == pieces
    assert len(whole) > 2 * len(sim.targets)
    assert all(np.abs(np.diff(each.north_m)) == pytest.approx(5, abs=0.01) for each in whole.values())
    assert (sim.targets.position_m(np.array([200.0])) == late).all()


def test_a_steady_road_keeps_its_speed_and_any_other_says_when_it_falls_far_short():
    road = {"points_m": [[0, 0], [0, 1000]], "speed_mps": 40}
    slowing, steady = (quiet(roads=[road | {"steady": steady}]).targets for steady in (False, True))
    time_s = np.arange(0, 1000, 0.5)
    mean_mps = np.linalg.norm(slowing.velocity_mps(time_s), axis=-1).mean()
    (note,) = slowing.notes
    assert float(note.split()[3]) == pytest.approx(mean_mps, rel=0.02) and mean_mps < 25
    assert np.median(np.linalg.norm(steady.velocity_mps(time_s), axis=-1)) == pytest.approx(40, rel=1e-3)
    assert not steady.notes


def test_sumos_vehicles_are_where_it_put_them_and_hide_in_the_maps_tunnel(tmp_path):
    (tmp_path / "cars.gz").write_bytes(gzip.compress(FLOATING_CARS.read_bytes()))
    sim = quiet(duration_s=12, traffic={"sumo": tmp_path / "cars.gz", "map": BUNDLED / "airport.osm"})
    assert len(sim.targets) == 3
    for step, timestep in enumerate(ElementTree.parse(FLOATING_CARS).getroot()):
        time_s, targets = np.array([float(step)]), sim.targets
        roads = targets.whereabouts(time_s)[1][0]
        assert np.count_nonzero(roads > -2) == len(timestep)
        for car in timestep:
            east_m, north_m, _ = pymap3d.geodetic2enu(float(car.get("y")), float(car.get("x")), 0, 47, 2, 0)
            error_m = np.linalg.norm(targets.position_m(time_s)[0, :, :2] - [east_m, north_m], axis=-1)
            k, lane = error_m.argmin(), car.get("lane")
            assert error_m[k] < 1.5
            assert targets.heading_deg(time_s)[0, k] == pytest.approx(float(car.get("angle")), abs=2)
            if lane[0] != ":":
                assert targets.roads[roads[k]] == (int(lane.lstrip("-")[:3]), lane[0] != "-")
                assert (targets.exposed(time_s)[0, k] < 0.5) == (lane[:3] in ("103", "112"))


@pytest.mark.parametrize(
    ("traffic", "change", "told"),
    [
        ({}, ('x="2.', 'x="2000.'), "not in longitude and latitude"),
        ({}, ('y="4', 'y="1'), "0 trips near the scene"),
        ({}, ("</timestep>", ""), "not floating-car data"),
        ({}, (" angle=", " bearing="), "angle"),
        ({}, ("timestep", "interval"), "needs a timestep"),
        ({"start_s": 116}, ("", ""), "covers -11 to 1 s"),
        ({"density": 2}, ("", ""), "density does nothing with a sumo file"),
        ({"sumo": None}, ("", ""), "give a map"),
        ({"sumo": None, "map": BUNDLED / "airport.osm", "reach_m": 10}, ("", ""), "no road within 10 m"),
        (
            {"sumo": None, "map": BUNDLED / "airport.osm", "jams": [{"way_id": 101, "forward": False}]},
            ("", ""),
            "way 101",
        ),
    ],
)
def test_bad_traffic_is_refused_with_its_cause(tmp_path, traffic, change, told):
    (tmp_path / "cars.xml").write_text(FLOATING_CARS.read_text().replace(*change))
    with pytest.raises(ValueError, match=told):
        quiet(traffic={"sumo": tmp_path / "cars.xml"} | traffic)


def test_a_copy_of_the_bundled_scenario_finds_its_map_and_prefers_one_beside_it(tmp_path, capsys):
    for name, file, folder in (("rush-hour", "mine.toml", BUNDLED), ("airport.osm", "airport.osm", tmp_path)):
        scenarios(name)
        (tmp_path / file).write_text(capsys.readouterr().out)
        assert load_scenario(tmp_path / "mine.toml").traffic.map == folder / "airport.osm"
    with pytest.raises(InputError, match="no such bundled"):
        scenarios("../scenarios/airport.osm")
