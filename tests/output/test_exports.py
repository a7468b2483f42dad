"""Exports, decoded by programs that we did not write and compared with the log."""

import csv
import json
import subprocess
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
import stanag4607

from sim_radar.scenario import Scenario
from stream_proc.cli.export import export
from stream_proc.output.exports.features import LAYERS
from stream_proc.output.exports.run import Run
from stream_proc.output.folder import FORMAT_VERSION
from tests.formats.support import program, refusal, run
from tests.output.support import read_with_gdal
from tests.runtime.support import stream_proc
from tests.web.support import log_roads, traffic, way

START = datetime(2026, 6, 1, 23, 59, 58, tzinfo=UTC)
NAME = "=<b>Rue & \x01'Cie'"
ORIGINS = [(-17.0, 180.0, 40.0), (48.0, -11.0, 0.0)]
RADARS = [
    Scenario(origin=dict(zip(("latitude_deg", "longitude_deg", "height_m"), origin, strict=True))).header()
    for origin in ORIGINS
]
RADARS[0] = RADARS[0].model_copy(update={"start_time": START, "simulated": False})


def placed(stream, time_s, east_m, north_m):
    latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(east_m, north_m, 12.0, *ORIGINS[stream])
    plane = {"stream": stream, "time_s": time_s, "east_m": east_m, "north_m": north_m, "up_m": 12.0}
    return plane | {"latitude_deg": float(latitude_deg), "longitude_deg": float(longitude_deg)}


def detection(name, stream, time_s, east_m, radial_speed_mps, **more):
    figures = {"id": name, "sweep": int(time_s // 2), "range_m": 15500.0, "bearing_deg": 90.0, "snr_db": 24.6}
    errors = {"range_sigma_m": 0.25, "bearing_sigma_deg": 0.1, "speed_sigma_mps": 0.2, "min_speed_mps": 6.1}
    antenna = {"antenna_m": [east_m - 15200, 300.0, 3000.0], "antenna_velocity_mps": [-66.0, 88.0, -1.5]}
    rest = {"radial_speed_mps": radial_speed_mps, "method": "stap", "curve": {}, **more}
    return placed(stream, time_s, east_m, 300.0) | figures | errors | antenna | rest


def update(track_id, stream, time_s, east_m, north_m, status="confirmed"):
    figures = {"speed_mps": 15.0, "heading_deg": 80.0, "position_sigma_m": 9.0, "velocity_sigma_mps": 1.0}
    return (
        placed(stream, time_s, east_m, north_m)
        | figures
        | {"track_id": track_id, "status": status, "detection_id": "a"}
    )


DETECTIONS = [
    detection("=1+1", 0, 0.5, -40.0, -12.34),
    detection('b,"c"', 0, 1.25, 25.0, 17.5, velocity_mps=[3.0, -4.0], rcs_dbsm=-7.5, extent_m=4.2),
    detection("d", 0, 2.75, 60.0, -45.01),
    detection("e", 1, 0.125, 15000.0, 9.0),
]
TRACKS = [
    update(1, 0, 0.5, -30.0, 0.0),
    update(2, 0, 1.0, 500.0, 0.0),
    update(1, 0, 2.5, 10.0, 40.0),
    update(1, 0, 9.0, 90.0, 90.0, "ended"),
    update(1, 1, 1.0, 0.0, 0.0),
    update(1, 1, 3.0, 30.0, 0.0),
]


@pytest.fixture
def folder(tmp_path):
    streams = [{"radar": radar.model_dump(mode="json")} for radar in RADARS]
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": FORMAT_VERSION, "streams": streams}))
    for name, records in (("detections", DETECTIONS), ("tracks", TRACKS)):
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records) + '{"torn')
    return tmp_path


def exported(folder, kind, *flags):
    run(export, folder, "--format", kind, "--to", folder / f"export.{kind}", *flags)
    return folder / f"export.{kind}"


def column(name):
    return [each[name] for each in DETECTIONS]


def test_csv_keeps_numbers_and_disarms_formulas(folder):
    rows = list(csv.DictReader(exported(folder, "csv").read_text().splitlines()))
    assert [row["id"] for row in rows] == ["'=1+1", 'b,"c"', "d", "e"]
    for name in ("radial_speed_mps", "latitude_deg", "longitude_deg", "time_s"):
        assert [float(row[name]) for row in rows] == column(name)
    assert [row["time_utc"] for row in rows[2:]] == ["2026-06-02T00:00:00.750Z", ""]
    assert [row["north_velocity_mps"] for row in rows] == ["", "-4.0", "", ""]
    assert [(row["rcs_dbsm"], row["extent_m"]) for row in rows[:2]] == [("", ""), ("-7.5", "4.2")]
    rows = list(csv.DictReader(exported(folder, "csv", "--tracks").read_text().splitlines()))
    assert [(int(row["track_id"]), row["status"]) for row in rows] == [(t["track_id"], t["status"]) for t in TRACKS]


def test_gdal_reads_the_geojson(folder):
    rows = read_with_gdal(exported(folder, "geojson"))
    points = [row["places"][0] for row in rows[:4]]
    np.testing.assert_allclose(
        np.transpose(points), [column("longitude_deg"), column("latitude_deg")], atol=1e-9, rtol=0
    )
    assert [float(row["radial_speed_mps"]) for row in rows[:4]] == column("radial_speed_mps")
    tracks = [(row["stream"], row["track_id"], row["WKT"].split()[0]) for row in rows[4:]]
    assert tracks == [("0", "1", "MULTILINESTRING"), ("0", "2", "LINESTRING"), ("1", "1", "LINESTRING")]


def test_a_track_is_cut_at_the_antimeridian(folder):
    track = json.loads(exported(folder, "geojson", "--layer", "tracks").read_text())["features"][0]
    assert track["properties"]["times_s"] == pytest.approx([0.5, 2, 2, 2.5], abs=1e-4)
    assert track["properties"]["speeds_mps"] == [15] * 4
    west, east = track["geometry"]["coordinates"]
    latitude_deg = pytest.approx(placed(0, 0, 0.0, 30.0)["latitude_deg"], abs=1e-8)
    assert west == [[TRACKS[0]["longitude_deg"], TRACKS[0]["latitude_deg"]], [180, latitude_deg]]
    assert east == [[-180, latitude_deg], [TRACKS[2]["longitude_deg"], TRACKS[2]["latitude_deg"]]]


@pytest.fixture
def with_roads(folder):
    rows = [traffic(5, 1000, 10, name=NAME), traffic(6, 1000, 8), traffic(5, 2000, 20, detections=12, vehicles=4)]
    rows += [traffic(6, 2000, unseen="slow"), traffic(5, 3000, unseen="across"), traffic(6, 3000, unseen="slow")]
    log_roads(folder, [way(5, (0, 0), (0, 100)), way(6, (0, 0), (50, 0)), way(6, (70, 0), (80, 0))], rows)
    road = {"way_id": 5, "forward": True, "name": NAME, "speed_mps": 14.0, "heading_deg": 0.0, "probability": 0.9}
    placed = [DETECTIONS[0] | {"road": road | {"latitude_deg": -17.0, "longitude_deg": 179.0}}, *DETECTIONS[1:]]
    (folder / "detections.jsonl").write_text("".join(json.dumps(each) + "\n" for each in placed))
    return folder


def test_gdal_reads_each_layer_of_the_geopackage(with_roads):
    path = exported(with_roads, "gpkg")
    found, tracks, points, roads, intervals = (read_with_gdal(path, layer) for layer in LAYERS)
    assert [len(layer) for layer in (found, tracks, points, roads, intervals)] == [4, 3, 5, 2, 6]
    assert found[3]["places"] == [pytest.approx([DETECTIONS[3]["longitude_deg"], DETECTIONS[3]["latitude_deg"]])]
    assert [row["road_name"] for row in found] == [NAME, "", "", ""]
    assert json.loads(tracks[2]["times_s"]) == [1, 3] and len(tracks[2]["places"]) == 2
    assert (points[2]["time_utc"], points[2]["speed_mps"]) == ("2026/06/02 00:00:00.500+00", "15")
    whole = [[row[key] for key in ("speed_mps", "vehicles", "detections", "unseen", "time_s")] for row in roads]
    assert whole == [["17.5", "3", "16", "", "3"], ["8", "", "4", "slow", "3"]]
    assert len(roads[1]["places"]) == 4


def test_gdal_reads_the_kml_with_its_times(with_roads):
    path = exported(with_roads, "kml")
    found, tracks, roads = (read_with_gdal(path, layer) for layer in ("detections", "tracks", "roads"))
    assert [row["timestamp"] for row in found[2:]] == ["2026/06/02 00:00:00.750+00", "1970/01/01 00:00:00.125+00"]
    assert (tracks[2]["begin"], tracks[2]["end"]) == ("1970/01/01 00:00:01+00", "1970/01/01 00:00:03+00")
    assert tracks[2]["places"][1] == pytest.approx([TRACKS[5]["longitude_deg"], TRACKS[5]["latitude_deg"]], abs=1e-8)
    assert (roads[0]["road_name"], roads[0]["end"]) == (NAME.replace("\x01", "\ufffd"), "2026/06/02 00:00:01+00")
    assert "&lt;b&gt;" in roads[0]["description"], "a balloon is HTML"


def test_traffic_is_a_layer_of_its_own(with_roads):
    rows = read_with_gdal(exported(with_roads, "geojson", "--layer", "traffic"))
    assert [row["speed_mps"] for row in rows] == ["10", "8", "20", "", "", ""]
    rows = list(csv.DictReader(exported(with_roads, "csv", "--layer", "roads").read_text().splitlines()))
    assert [(row["name"], row["speed_mps"]) for row in rows] == [(f"'{NAME}", "17.5"), ("", "8.0")]
    assert "road_way_id" in exported(with_roads, "csv").read_text()
    assert "only detections" in refusal(exported, with_roads, "stanag4607", "--tracks")
    (with_roads / "roads.jsonl").unlink()
    assert "roads.file" in refusal(exported, with_roads, "geojson", "--layer", "roads")


def test_pypi_stanag4607_reads_the_dwells_and_finds_no_fault(folder):
    content = exported(folder, "stanag4607").read_bytes()
    for packet in stanag4607.PacketStreamDecoder().feed(content):
        assert not stanag4607.validate_packet_header(packet.header) + stanag4607.validate_packet_context(packet)
    events = stanag4607.ContextualStreamDecoder().feed(content)
    opening, dwell = [stanag4607.validate_mission, stanag4607.validate_job_definition], stanag4607.validate_dwell
    checks = [*opening, dwell, dwell, dwell, *opening, dwell]
    assert [check(each.event.value) for check, each in zip(checks, events, strict=True)] == [()] * 8
    dwells = [*events[2:5], events[7]]
    for each, logged in zip(dwells, DETECTIONS, strict=True):
        dwell, stream = each.event.value, logged["stream"]
        (target,) = dwell.targets
        assert each.job_definition.job_id == stream + 1
        start = datetime(1970, 1, 1, tzinfo=UTC) if stream else START
        assert each.event_time_utc == start + timedelta(seconds=logged["time_s"])
        assert target.high_resolution_latitude.degrees == pytest.approx(logged["latitude_deg"], abs=1e-7)
        assert target.high_resolution_longitude.degrees == pytest.approx(logged["longitude_deg"] % 360, abs=1e-7)
        assert target.radial_velocity_centimeters_per_second == round(100 * logged["radial_speed_mps"])
        assert (target.signal_to_noise_ratio_decibels, target.cross_range_uncertainty_decimeters) == (25, 265)
        sensor = [float(dwell.sensor_latitude.degrees), float(dwell.sensor_longitude.degrees)]
        antenna_m = pymap3d.geodetic2enu(*sensor, dwell.sensor_altitude_centimeters / 100, *ORIGINS[stream])
        assert antenna_m == pytest.approx(logged["antenna_m"], abs=0.02)
        # True north at the aircraft is turned from the plane's by the convergence of the meridians.
        convergence_deg = ((sensor[1] - ORIGINS[stream][1] + 180) % 360 - 180) * np.sin(np.radians(sensor[0]))
        assert float(dwell.sensor_track.degrees) == pytest.approx(323.13 + convergence_deg, abs=0.01)
        assert target.radar_cross_section_decibels == logged.get("rcs_dbsm")
        assert float(dwell.range_half_extent_kilometers) == pytest.approx(0.35, abs=0.01)
    indices = [(e.event.value.revisit_index, e.event.value.dwell_index, e.event.value.last_dwell) for e in dwells]
    assert indices == [(0, 0, 0), (0, 1, 1), (1, 0, 1), (0, 0, 1)]


def test_tshark_reads_the_dwells(folder):
    command = [program("tshark"), "-r", exported(folder, "stanag4607"), "-T", "pdml"]
    text = subprocess.run(command, capture_output=True, check=True).stdout

    def shown(name):
        return [field.get("showname").partition(": ")[2] for field in tree.iterfind(f".//field[@name='s4607.{name}']")]

    def numbers(name):
        return [float(value.split()[0]) for value in shown(f"dwell.rpt.{name}")]

    tree = ElementTree.fromstring(text)
    assert b"_ws.expert" not in text
    assert shown("sec.class") == ["UNCLASSIFIED (5)"] * 6
    assert ["Simulated" in each for each in shown("exind")] == [False] * 4 + [True] * 2
    assert numbers("lat") == pytest.approx(column("latitude_deg"), abs=1e-6)
    assert numbers("lon") == pytest.approx(np.mod(column("longitude_deg"), 360), abs=1e-6)
    assert numbers("radial") == column("radial_speed_mps")


def test_a_quiet_stretch_has_empty_dwells_and_repeats_its_definitions(folder):
    looks = {"antenna_m": [-15200.0, 300.0, 3000.0], "bearing_deg": 90.0, "reference_range_m": 15500.0}
    times_s = np.arange(0, 70, 1 / 6).round(3).tolist()  # the beam turns by its width in a sixth of a second
    lines = (json.dumps({"stream": 0, "time_s": time_s, "sweep": int(time_s // 2), **looks}) for time_s in times_s)
    (folder / "dwells.jsonl").write_text("\n".join(lines) + "\n")
    path = exported(folder, "stanag4607")
    events = [each.event.value for each in stanag4607.ContextualStreamDecoder().feed(path.read_bytes())][:-3]
    dwells = [each for each in events if isinstance(each, stanag4607.DwellSegment)]
    assert not any(map(stanag4607.validate_dwell, dwells))
    assert (len(dwells), sum(len(dwell.targets) for dwell in dwells)) == (len(times_s), 3)
    assert sum(dwell.last_dwell for dwell in dwells) == 35
    for kind in (stanag4607.MissionSegment, stanag4607.JobDefinitionSegment):
        places = [place for place, each in enumerate(events) if isinstance(each, kind)]
        assert max(np.diff([*places, len(events)])) / 6 < 30
    assert b"_ws.expert" not in subprocess.check_output([program("tshark"), "-r", path, "-T", "pdml"])


def restate(folder, **changes):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"streams": [s | changes for s in summary["streams"]]}))


def test_a_partial_run_is_exported_with_a_warning(folder):
    assert not list(Run(folder).warnings())
    restate(folder, ended=False, pulses_in=5000, pulses_lost=7)
    (folder / "detections.jsonl").rename(folder / f"detections.{2_000_000:015}.jsonl")
    result = stream_proc("export", folder, "--format", "csv", "--to", "/dev/stdout")
    assert (result.returncode, len(result.stdout.splitlines())) == (0, 1 + len(DETECTIONS))
    for words in ("stream 0 is unfinished after 2.0 s", "lost 7 pulses", "oldest 2 MB of detections.jsonl"):
        assert words in result.stderr


def test_a_radar_with_no_origin_is_not_put_on_the_equator(folder):
    restate(folder, radar=RADARS[0].model_dump(mode="json") | {"speed_mps": 0, "origin": None})
    rows = list(csv.DictReader(exported(folder, "csv").read_text().splitlines()))
    assert [(row["latitude_deg"], float(row["east_m"])) for row in rows] == [("", east) for east in column("east_m")]
    assert [each["geometry"] for each in json.loads(exported(folder, "geojson").read_text())["features"]] == [None] * 7
    assert "give the radar an origin" in refusal(exported, folder, "stanag4607")
    assert "give the radar an origin" in refusal(exported, folder, "kml")


def test_a_run_without_results_exports_empty_files(folder):
    (folder / "detections.jsonl").write_text("")
    (folder / "tracks.jsonl").unlink()
    assert len(exported(folder, "csv").read_text().splitlines()) == 1
    assert json.loads(exported(folder, "geojson").read_text())["features"] == []
    assert len(stanag4607.PacketStreamDecoder().feed(exported(folder, "stanag4607").read_bytes())) == 2


def test_a_failed_export_loses_nothing(folder):
    before = exported(folder, "csv").read_bytes()
    assert "run's own files" in refusal(run, export, folder, "--format", "csv", "--to", folder / "detections.jsonl")
    (folder / "detections.jsonl").write_text(json.dumps(DETECTIONS[0]) + '\n{"id": "x"}\n')
    assert "detections.jsonl, line 2: time_s is missing" in refusal(exported, folder, "csv")
    assert (folder / "export.csv").read_bytes() == before
    assert "has no summary.json" in refusal(exported, folder / "elsewhere", "csv")
