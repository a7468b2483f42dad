"""From tiles to the files of the maps, and their mosaic."""

import errno
import os
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from stream_proc.messages import Reports, Tiles
from stream_proc.output import maps as maps_module
from stream_proc.output.blocks import Box
from stream_proc.output.folder import OutputFolder
from stream_proc.output.map_files import list_maps
from stream_proc.output.maps import Maps
from stream_proc.output.mosaic import Mosaic
from stream_proc.settings.processing import ImageSettings
from tests.output.support import read_raster
from tests.support import wait_for
from tests.web.support import PIXEL_M, RADAR, SWEEP_PULSES, detection, sweep_tiles, tile

STARING = RADAR.model_copy(update={"scan_rate_deg_s": 0})
RECEDING, APPROACHING = (255, 150, 50), (60, 200, 255)


@pytest.fixture
def images(tmp_path):
    return tmp_path / "images"


@pytest.fixture
def start(tmp_path):
    """Starts a writer on the test's folder, as a new sink would."""
    started = []

    def start(stream=0, radar=RADAR, live=False, folder=tmp_path, **settings):
        started.append(Maps(OutputFolder(folder), ImageSettings(**settings), live))
        started[-1].begin(stream, radar)
        return started[-1]

    yield start
    for maps in started:
        maps.close()


def add_sweeps(maps, *sweeps, reports=True):
    for sweep in sweeps:
        until = (sweep + 1) * SWEEP_PULSES
        maps.add(Tiles(until, sweep_tiles(sweep)))
        if reports:
            maps.mark(Reports(until))


def settle(maps):
    wait_for(lambda: maps.queued_bytes == 0)


def centre_of(picture, colour):
    rows, columns = np.nonzero((np.asarray(picture.convert("RGB"))[50:-50] == colour).all(axis=-1))
    return np.array([columns.mean(), rows.mean()])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.tuples(*[st.integers(-300, 200)] * 2, *[st.integers(1, 300)] * 2), min_size=1, max_size=4))
def test_overlapping_looks_are_averaged_as_a_plain_array_would(places):
    random = np.random.default_rng(1)
    mosaic, total, looks = Mosaic(PIXEL_M, looks={}), np.zeros((1024, 1024)), np.zeros((1024, 1024))
    for row, column, rows, columns in places:
        power = np.where(random.random((rows, columns)) < 0.3, np.nan, 1 + random.random((rows, columns)))
        mosaic.paint(row, column, power)
        where = np.s_[row + 512 : row + 512 + rows, column + 512 : column + 512 + columns]
        total[where] += np.nan_to_num(power)
        looks[where] += np.isfinite(power)
    painted = np.block([[mosaic.blocks.get((j, i), np.zeros((256, 256))) for i in range(-2, 2)] for j in range(-2, 2)])
    np.testing.assert_allclose(painted, total / np.maximum(looks, 1), rtol=1e-5)


def test_a_coarse_rendering_is_the_mean_power_in_decibels():
    power = np.random.default_rng(2).exponential(1e-9, (64, 320))
    mosaic = Mosaic(PIXEL_M)
    mosaic.paint(-32, -40, power)
    levels = mosaic.render(Box(-8, -10, 9, 70), step=4, black_db=-100, db_per_level=0.1)
    expected_db = 10 * np.log10(power.reshape(16, 4, 80, 4).mean(axis=(1, 3)))
    np.testing.assert_allclose(-100 + 0.1 * levels[:16], expected_db, atol=0.051)
    assert not levels[16].any()


def test_the_edge_of_a_half_painted_sweep_is_not_dark():
    mosaic = Mosaic(PIXEL_M)
    mosaic.paint(0, 0, np.ones((4, 5)))
    assert mosaic.render(Box(0, 0, 1, 3), 4, -10, 0.1, even_edges=True).tolist() == [[100, 100, 0]]


def test_tiles_that_abut_along_a_slant_leave_no_seam(start, images):
    power = np.random.default_rng(3).uniform(1, 2, (300, 300)).astype(np.float32)
    west = np.tri(300, dtype=bool)
    maps = start()
    maps.add(Tiles(9, [tile(1, 0, -100, -20, np.where(side, power, np.nan)) for side in (west, ~west)]))
    maps.finish()
    found = read_raster(next(images.glob("*.tif")))
    row, column = round(found.north_m / PIXEL_M) - 100, -20 - round(found.west_m / PIXEL_M)
    np.testing.assert_array_equal(found.power[row : row + 300, column : column + 300], power)
    assert np.count_nonzero(found.power) == power.size


def test_nothing_of_an_old_sweep_shows_in_a_new_one(start, images):
    maps = start()
    add_sweeps(maps, 0, 1)
    maps.add(Tiles(5000, [tile(4500, sweep=2)]))
    maps.finish()
    assert [np.count_nonzero(read_raster(path).power) for path in sorted(images.glob("*.tif"))] == [
        240_000,
        240_000,
        16,
    ]


def test_a_staring_antenna_averages_its_looks(start, images):
    maps = start(radar=STARING)
    maps.add(Tiles(9, [tile(1, power=[[1, 1]]), tile(2, power=[[3, np.nan]])]))
    maps.finish()
    path = next(images.glob("*.tif"))
    assert [read_raster(path).at(east_m, -1) for east_m in (1, 3)] == [2, 1]


def test_the_picture_waits_for_late_detections_and_marks_them_in_place(start, images):
    maps = start()
    add_sweeps(maps, 0, 1, reports=False)
    settle(maps)
    assert (len(list_maps(images)), list_maps(images, ".png"), maps.durable) == (1, [], 250)

    movers = [detection(1900, 100, 50), detection(1950, -300, -150, radial_speed_mps=-9), detection(2100, 400, 300)]
    maps.mark(Reports(2300, movers))
    settle(maps)
    assert maps.durable == SWEEP_PULSES + 250
    with Image.open(next(images.glob("*.png"))) as picture:
        bright, receding, approaching = (centre_of(picture, ink) for ink in [(255, 255, 255), RECEDING, APPROACHING])
    np.testing.assert_allclose(receding, bright, atol=1)
    np.testing.assert_allclose(approaching - receding, np.array([-400, 200]) / PIXEL_M, atol=1)


def test_names_sort_in_time_order_across_streams(start, images):
    maps = start(stream=9)
    add_sweeps(maps, 9, 10)
    maps.begin(10, RADAR)
    add_sweeps(maps, 0)
    maps.finish()
    names = sorted(path.name for path in images.iterdir())
    stems = ["00009-000000019750-sweep9", "00009-000000021750-sweep10", "00010-000000001750-sweep0"]
    assert names == [stem + suffix for stem in stems for suffix in (".png", ".tif")]
    assert (maps.counts["maps_written"], maps.durable) == (3, SWEEP_PULSES)


def test_a_replay_after_a_crash_neither_repeats_nor_spoils_a_map(start, images):
    before = start()
    add_sweeps(before, 0, 1)
    before.finish()
    whole = {path.name: path.read_bytes() for path in images.iterdir()}
    last = max(images.glob("*.png"))
    last.rename(last.with_name(f".{last.name}.123.tmp"))  # killed while it wrote this

    after = start()
    after.add(Tiles(SWEEP_PULSES, sweep_tiles(0)[2:]))
    add_sweeps(after, 1, 1)
    after.finish()
    assert {path.name: path.read_bytes() for path in images.iterdir()} == whole
    assert after.counts["maps_written"] == 1


def test_the_oldest_maps_make_way_and_other_files_stay(start, images):
    unlimited = start(mosaic_megapixels=0)
    add_sweeps(unlimited, 0)
    unlimited.finish()
    pair_bytes = sum(path.stat().st_size for path in images.iterdir())
    (images / "0-mine.tif").write_text("not a map")

    maps = start(stream=1, live=True, budget_mb=2.5e-6 * pair_bytes, mosaic_megapixels=0)
    add_sweeps(maps, 0, 1, 2)
    maps.finish()
    assert [(name.stream, name.sweep) for name in list_maps(images)] == [(1, 1), (1, 2)]
    assert list_maps(images, ".png") == list_maps(images)
    assert maps.counts["maps_deleted"] == 2
    assert (images / "0-mine.tif").exists()


@pytest.mark.parametrize("victim", ["stream_proc.output.maps.write_map", "PIL.Image.Image.save"])
def test_a_full_disk_is_counted_and_outlived(start, images, monkeypatch, victim):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    maps = start()
    with monkeypatch.context() as patch:
        patch.setattr(victim, full)
        add_sweeps(maps, 0, 1)
        settle(maps)
    assert (maps.counts["maps_failed"], maps.disk_error) == (1, "No space left on device")
    assert maps.durable == SWEEP_PULSES + 250
    maps.finish()
    assert (maps.disk_error, [name.sweep for name in list_maps(images, ".png")]) == (None, [1])


def test_a_stalled_disk_sheds_tiles_and_never_holds_up_a_live_sink(start, monkeypatch):
    disk_is_back = threading.Event()
    write = maps_module.write_map
    monkeypatch.setattr(
        maps_module, "write_map", lambda *given, **named: disk_is_back.wait() and write(*given, **named)
    )
    monkeypatch.setattr(maps_module, "QUEUE_BYTES", 4_000_000)
    maps = start(live=True)
    add_sweeps(maps, *range(20))
    queued_bytes = maps.queued_bytes
    disk_is_back.set()
    maps.finish()
    assert queued_bytes < 5_100_000
    assert maps.counts["tiles_shed"] == 4 * (20 - maps.counts["maps_written"]) > 0
    assert maps.durable == 20 * SWEEP_PULSES


def test_a_tile_past_the_size_limit_is_refused_and_the_rest_is_kept(start, images, caplog, monkeypatch):
    monkeypatch.setattr("stream_proc.output.mosaic.MAX_HELD_PIXELS", 100_000)
    maps = start()
    maps.add(Tiles(9, [tile(1), tile(2, row=40_000, column=40_000), tile(3, column=300), tile(4, column=600)]))
    maps.finish()
    assert maps.counts["tiles_oversize"] == 2
    assert caplog.text.count("Raise image.pixel_m") == 1
    assert np.count_nonzero(read_raster(next(images.glob("*.tif"))).power) == 32


def test_a_live_map_is_synced_before_it_counts_as_stored(start, images, monkeypatch):
    maps, synced = start(live=True), {}
    monkeypatch.setattr(os, "fsync", lambda file: synced.update({os.fstat(file).st_ino: maps.durable}))
    add_sweeps(maps, 0)
    maps.finish()
    files = [images, *images.iterdir()]
    assert len(files) == 3 and all(synced[path.stat().st_ino] < SWEEP_PULSES <= maps.durable for path in files)


def test_the_map_of_a_radar_with_no_origin_has_metres_but_no_place_on_earth(start, images):
    maps = start(radar=RADAR.model_copy(update={"located": False}))
    add_sweeps(maps, 0)
    maps.finish()
    with rasterio.open(next(images.glob("*.tif"))) as image:
        assert image.crs.to_wkt().startswith("LOCAL_CS") and image.res == (PIXEL_M, PIXEL_M)


@pytest.mark.parametrize(("unit_echo_db", "quantity"), [(None, "power"), (0.0, "sigma nought")])
def test_a_map_says_what_it_holds(start, images, unit_echo_db, quantity):
    maps = start(radar=RADAR.model_copy(update={"unit_echo_db": unit_echo_db}))
    add_sweeps(maps, 0)
    maps.finish()
    with rasterio.open(next(images.glob("*.tif"))) as image:
        assert image.descriptions == (quantity,)


def speckle(sweep, row=0, column=0, side=300, pixel_m=PIXEL_M, mean=1.0, **fields):
    power = np.random.default_rng(sweep).exponential(mean, (side, side))
    return replace(tile(sweep * SWEEP_PULSES, sweep, row, column, power), pixel_m=pixel_m, **fields)


def fly(maps, tiles):
    for each in tiles:
        maps.add(Tiles(each.pulse + 1, [each]))
        maps.mark(Reports(each.pulse + 1))
    settle(maps)


def test_the_mosaic_is_the_mean_of_what_the_sweeps_resolved(start, tmp_path):
    tiles = [speckle(sweep, 40 * sweep, 70 * sweep) for sweep in range(4)]
    smear = replace(speckle(1, 40, 370, mean=50, resolved=False), pulse=SWEEP_PULSES + 1)
    maps = start()
    fly(maps, [*tiles[:2], smear, *tiles[2:], speckle(4, -900, resolved=False)])
    maps.finish()
    looks = np.zeros((4, 512, 512))
    for look, each in zip(looks, tiles, strict=True):
        look[each.row :, each.column :][:300, :300] = each.power
    power, sweeps = (read_raster(tmp_path / "mosaics/00000.tif", band) for band in (1, 2))
    np.testing.assert_array_equal(sweeps.power, np.count_nonzero(looks, axis=0))
    np.testing.assert_allclose(power.power, looks.sum(0) / np.maximum(sweeps.power, 1), rtol=1e-5)
    assert power[1:] == (0, 0, PIXEL_M)
    power, unresolved = (read_raster(next(tmp_path.glob("images/*sweep1.tif")), band) for band in (1, 2))
    assert [power.at(740, -80.5), unresolved.at(740, -81), unresolved.at(738, -81)] == [smear.power[0, 0], 1, 0]


def test_a_long_flight_coarsens_the_mosaic_and_keeps_it_all_in_place(start, tmp_path):
    maps, held = start(mosaic_megapixels=0.5), []
    for sweep in range(12):  # each 1200 m square, with pixels of its own size
        pixel_m = (2.0, 3.0, 1.5)[sweep % 3]
        side = round(1200 / pixel_m)
        fly(maps, [speckle(sweep, -side, side * (sweep - 4), side, pixel_m, mean=1 + sweep % 2)])
        held.append(len(maps.mosaic.blocks) if maps.mosaic else 0)
    maps.finish()
    found = read_raster(tmp_path / "mosaics/00000.tif")
    assert max(held) * 256**2 <= 0.5e6 and found.pixel_m == 16
    rows, columns = np.nonzero(found.power)
    assert [found.north_m - 16 * rows.min(), found.west_m + 16 * columns.min()] == [1200, -4800]
    assert len(rows) == 12 * 75**2
    means = found.power[rows, columns].reshape(75, 12, 75).mean(axis=(0, 2))
    np.testing.assert_allclose(means, [1, 2] * 6, rtol=0.02)


@pytest.mark.parametrize("settings", [{}, {"live": True, "budget_mb": 4}], ids=["from sweeps", "past the budget"])
def test_a_kill_after_any_sweep_leaves_the_same_mosaic(start, tmp_path, settings):
    tiles = [speckle(sweep, -100, 200 * sweep, resolved=sweep != 1) for sweep in range(7)]
    undisturbed = start(folder=tmp_path / "whole", mosaic_megapixels=0.5, **settings)
    for each in tiles:
        fly(undisturbed, [each])
        shutil.copytree(tmp_path / "whole", tmp_path / str(each.sweep))
    undisturbed.finish()
    assert undisturbed.mosaic.pixel_m > PIXEL_M and bool(undisturbed.counts["maps_deleted"]) == bool(settings)
    expected = (tmp_path / "whole/mosaics/00000.tif").read_bytes()
    for sweep in range(1, 7):
        max(tmp_path.glob(f"{sweep}/images/*.png")).unlink()  # so the replay brings that sweep again
        restarted = start(folder=tmp_path / str(sweep), mosaic_megapixels=0.5, **settings)
        fly(restarted, tiles[sweep - 1 :])
        restarted.finish()
        assert (tmp_path / f"{sweep}/mosaics/00000.tif").read_bytes() == expected


def test_mosaics_outlast_the_sweeps_but_keep_to_the_budget(start, tmp_path):
    maps = start(live=True, budget_mb=6)
    for stream in range(8):
        maps.begin(stream, RADAR)
        fly(maps, [speckle(sweep, side=200) for sweep in range(3)])
    maps.finish()
    assert sorted(path.stem for path in tmp_path.glob("mosaics/*")) == [f"0000{stream}" for stream in range(3, 8)]
    assert list_maps(tmp_path / "images")[0].stream > 5
    assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) < 6.6e6
