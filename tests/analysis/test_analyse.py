"""`analyse` and `Result`, against the folder that the same pulses fill."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.figure import Figure

from sim_radar import simulate
from sim_radar.scenario import BUNDLED
from stream_proc import InputError, Navigation, Pulses, Recording, RecordingWriter, Result, analyse, process
from stream_proc.settings import Settings
from tests.analysis.support import two_prfs
from tests.detection.fixed import two_cars
from tests.detection.plugin import EXAMPLE

SETTINGS = {"image": {"pixel_m": 20}, "roads": {"file": BUNDLED / "airport.osm"}}


@pytest.fixture(scope="module")
def flight():
    movers = [{"count": 12, "snr_db": [13, 30]}]
    return simulate(duration_s=2.7, antenna={"scan_half_width_deg": 6}, populations=movers, clutter={"cnr_db": 15})


@pytest.fixture(scope="module")
def folder(flight, tmp_path_factory):
    """Of a recording with a short gap, which is bridged, and a long one, which ends a segment."""
    path = tmp_path_factory.mktemp("analysis")
    with RecordingWriter(path / "flight", flight.radar) as writer:
        for start, stop in ((0, 2000), (2010, 4000), (4400, 7000)):
            writer.write(flight.pulses.between(start, stop))
    process(writer.path, path / "out", Settings(**SETTINGS, locate={"log_rejected": True}))
    return path / "out"


@pytest.fixture(scope="module")
def result(folder):
    recording = Recording(folder.with_name("flight"))
    return analyse(recording.batches(333), recording.radar, SETTINGS)


def test_the_result_in_memory_is_that_of_the_folder(result, folder):
    opened = Result.open(folder)
    assert len(result.detections) > 10 and len(result.tracks) > 5 and len(result.traffic)
    assert result.logs == opened.logs and result.summary["pulses_lost"] == opened.summary["pulses_lost"] == 410
    assert (result.notices, result.repairs, repr(result)) == (opened.notices, opened.repairs, repr(opened))
    pd.testing.assert_frame_equal(result.detections, opened.detections)
    assert set(result.detections) >= set(opened.logs["detections"][0]) and "reason" in result.rejected
    assert result.map.identical(opened.map)


@pytest.mark.parametrize("name", ["images/*sweep1.tif", "mosaics/*.tif"])
def test_a_map_has_the_values_and_places_of_its_geotiff(name, result, folder):
    [path], power = folder.glob(name), result.sweep_map(1) if "sweep" in name else result.map
    with rasterio.open(path) as image:
        stored = image.read(1)
        rows, columns = np.nonzero(stored)
        east_m, north_m = image.xy(rows, columns)
    assert power.count() == len(rows) > 100
    indices = power.indexes["north_m"].get_indexer(north_m), power.indexes["east_m"].get_indexer(east_m)
    np.testing.assert_array_equal(power.values[indices], stored[rows, columns])
    with pytest.raises(InputError, match="those of sweeps 0 to"):
        result.sweep_map(99)


def test_without_the_map_the_rest_is_the_same_and_nothing_is_written(result, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = analyse(Recording(folder.with_name("flight")), settings=SETTINGS, map=False)
    assert quick.logs == result.logs and quick.map is None and not list(tmp_path.iterdir())


def test_tables_go_on_the_earth_and_into_a_picture(result):
    points, roads = result.to_geopandas(), result.to_geopandas("traffic")
    assert points.crs == roads.crs == "EPSG:4326" and list(points.geometry.y) == list(result.detections.latitude_deg)
    assert len(roads) == len(result.traffic) and roads.geom_type.str.endswith("LineString").all()
    axes = result.plot(Figure().subplots())
    np.testing.assert_array_equal(axes.collections[0].get_offsets(), result.detections[["east_m", "north_m"]])
    assert len(axes.images) == 1 and len(axes.lines) == result.tracks.track_id.nunique()


def test_an_array_with_its_navigation_is_enough_and_is_left_as_it_was(flight):
    pulses = flight.pulses.between(0, 2500)
    samples, log = pulses.samples[..., 0].copy(), pulses.navigation
    navigation = Navigation.of(log.position_m, log.bearing_deg, log.reference_range_m)
    found = analyse(samples, flight.radar, navigation=navigation, map=False)
    assert found.logs["detections"] and found.logs == analyse(pulses, flight.radar, map=False).logs
    assert np.array_equal(samples, pulses.samples[..., 0]) and np.isnan(navigation.sweep).all()
    assert flight.score(found).found and not flight.score(found).false_reports


@pytest.mark.parametrize("count", [64, 3000])
def test_a_fixed_radar_needs_only_an_array_however_short(count):
    radar, pulses = two_cars()
    found = analyse(pulses.samples[:count].astype(complex), radar)
    assert set(found.detections.radial_speed_mps.mul(2).round() / 2) == {4, -2.5}
    assert found.plot(Figure().subplots()).get_ylabel() == "Range (m)"
    with pytest.raises(InputError, match="no origin"):
        found.to_geopandas()


def test_a_change_of_mode_keeps_the_clock_and_the_track():
    radar, batches = two_prfs()
    found = analyse(batches, radar)
    assert found.detections.time_s.max() > 1.8 and found.tracks.track_id.nunique() == 1
    np.testing.assert_allclose(found.detections.range_m, 20 + 4 * found.detections.time_s, atol=0.2)
    assert found.logs["modes"][-1]["mode"]["prf_hz"] == 1500


def test_a_short_array_is_checked_against_its_header(flight):
    pulses = flight.pulses.between(0, 1500)
    found = analyse(replace(pulses, samples=pulses.samples.conj()), flight.radar, map=False)
    assert "conjugate" in " ".join(found.notices) and "conjugate" in repr(found)


def test_an_empty_table_has_its_columns(flight):
    found = analyse(flight.pulses.between(0, 1500), flight.radar, {"locate": {"threshold_db": 60}})
    assert found.detections.range_m.empty and found.tracks.track_id.empty and found.traffic.speed_mps.empty
    assert found.to_geopandas().empty and found.to_geopandas("traffic").empty
    assert len(found.plot(Figure().subplots()).images) == 1


def test_a_detector_is_given_as_a_class_with_its_options(flight, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    from pulse_pair import PulsePair

    radar, pulses = two_cars()
    assert list(analyse(pulses, radar, detector=PulsePair).detections.method) == ["PulsePair"] * 10
    assert analyse(pulses, radar, detector=PulsePair, options={"threshold_db": 30}).detections.empty
    with pytest.raises(InputError, match="did you mean pulses"):
        analyse(pulses, radar, detector=PulsePair, options={"pulse": 30})
    with pytest.raises(InputError, match="PulsePair needs a radar that stands still"):
        analyse(flight.pulses, flight.radar, detector=PulsePair)


def test_a_bar_shows_the_progress_and_leaves_nothing_behind(capsys):
    radar, pulses = two_cars()
    analyse(pulses, radar, map=False)
    assert not capsys.readouterr().err
    analyse(pulses, radar, map=False, progress=True)
    *_, bar, blank, rest = capsys.readouterr().err.split("\r")
    assert "100%: 6,000 pulses" in bar and blank == " " * len(bar) and not rest


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p, r: analyse(p.samples, r), "needs navigation="),
        (lambda p, r: analyse(p), "radar must be the Radar"),
        (lambda p, r: analyse(r, p), "a batch must be Pulses|radar must be"),
        (lambda p, r: analyse("flight.sigmf-meta", r), "or a Recording"),
        (lambda p, r: analyse(iter([]), r), "no pulses"),
        (lambda p, r: analyse([p, p], r), "out of order"),
        (lambda p, r: analyse([p.samples], r), "a batch must be Pulses"),
        (lambda p, r: analyse(p.samples.real, r, navigation=p.navigation), "must be complex"),
        (lambda p, r: analyse(p.samples[..., 0].T, r, navigation=p.navigation), r"must be complex \[pulse, "),
        (lambda p, r: analyse(p.samples, r, navigation=p.navigation[:5]), "as many rows"),
        (lambda p, r: analyse(p, r, navigation=p.navigation), "have their own"),
        (lambda p, r: analyse(Pulses(0, p.samples * 0, p.navigation), r), "every pulse was blanked"),
        (lambda p, r: analyse(p, r, {"locate": {"treshold_db": 9}}), "did you mean locate.threshold_db"),
        (lambda p, r: analyse(p, r, detector="stap"), "with mti.method"),
        (lambda p, r: Navigation.of([0, 0, 0], 0, 1e3), r"position_m \[pulse, 3\]"),
        (lambda p, r: simulate("traffic"), "no end"),
        (lambda p, r: simulate(radar={"prf": 3}), "did you mean radar.prf_hz"),
        (lambda p, r: Result.open("nowhere"), "has no summary.json"),
    ],
)
def test_bad_input_is_named(call, words, flight):
    with pytest.raises(InputError, match=words):
        call(flight.pulses.between(0, 300), flight.radar)


def test_a_missing_library_says_how_to_install_it(folder, monkeypatch):
    for name in ("pandas", "xarray"):
        monkeypatch.setitem(sys.modules, name, None)
    opened = Result.open(folder)
    assert "detections" in repr(opened)
    for name in ("detections", "map"):
        with pytest.raises(InputError, match=r"pip install 'stream-proc\[analysis\]'"):
            getattr(opened, name)


def test_no_module_imports_the_notebooks_libraries_until_they_are_used():
    script = """if True:
        import importlib, pkgutil, sys, stream_proc
        for each in pkgutil.walk_packages(stream_proc.__path__, "stream_proc."):
            if each.name.split(".")[1] in ("analysis", "cli", "runtime", "stages", "web"):
                importlib.import_module(each.name)
        sys.exit(", ".join({"pandas", "xarray", "matplotlib", "geopandas"} & set(sys.modules)) or 0)"""
    subprocess.run([sys.executable, "-c", script], check=True)
