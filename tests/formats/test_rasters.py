import resource
import subprocess

import numpy as np
import pymap3d
import pytest
import rasterio
from rasterio import Affine, warp

from stream_proc.context import ground_of
from stream_proc.formats import terrain as terrain_files
from stream_proc.formats.terrain import MAX_SIDE, load_terrain
from stream_proc.output.blocks import BLOCK
from stream_proc.output.folder import OutputFolder
from stream_proc.output.geotiff import Map, read_map, write_map
from stream_proc.output.map_files import MapFiles, MapName
from stream_proc.radar.header import Origin
from stream_proc.settings import Settings
from tests.formats.support import ORIGIN, program, refusal
from tests.output.support import read_raster
from tests.support import radar

POWER = np.random.default_rng(1).random((2 * BLOCK, 3 * BLOCK), np.float32)
BLOCKS = {(j, i): POWER[j * BLOCK :, i * BLOCK :][:BLOCK, :BLOCK] for j in range(2) for i in range(3)}


def geodetic(origin, east_m, north_m, up_m=0.0):
    return pymap3d.enu2geodetic(east_m, north_m, up_m, origin.latitude_deg, origin.longitude_deg, origin.height_m)


def square(rows, columns, pixel_m):
    return Map({"power": {(j, i): BLOCKS[0, 0] for j in rows for i in columns}}, pixel_m)


def test_a_map_reads_back_and_its_missing_blocks_take_no_room(tmp_path):
    block, path = BLOCKS[0, 0], tmp_path / "map.tif"
    image = Map({"power": {(1, -3): block, (-1, 0): 2 * block}}, 0.5)
    write_map(path, image, ORIGIN)
    np.testing.assert_equal(read_map(path)[:2], image[:2])
    np.testing.assert_equal(read_raster(path), (np.kron([[0, 0, 0, 2], [0] * 4, [1, 0, 0, 0]], block), -384, 128, 0.5))
    assert path.stat().st_size < 3 * block.nbytes


def test_a_cloud_optimised_map_has_overviews_of_its_lit_pixels(tmp_path):
    path, power = tmp_path / "map.tif", np.where(POWER > 0.3, POWER, 0)
    blocks = {(j - 1, i + 5): power[j * BLOCK :, i * BLOCK :][:BLOCK, :BLOCK] for j, i in BLOCKS}
    bands = {"power": blocks, "twice": {index: 2 * block for index, block in blocks.items()}}
    write_map(path, Map(bands, 2.0), ORIGIN, cloud_optimised=True)
    info = subprocess.run([program("gdalinfo"), "-checksum", path], capture_output=True, text=True)
    assert info.stderr == "" and "LAYOUT=COG" in info.stdout and "Overviews: 384x256, 192x128" in info.stdout
    np.testing.assert_array_equal(read_raster(path, 2).power, 2 * power)
    squares = np.ma.masked_equal(power, 0).reshape(BLOCK, 2, -1, 2)
    np.testing.assert_allclose(read_raster(path, overview_level=0).power, squares.mean(axis=(1, 3)).filled(0), 1e-6)


def test_a_failed_write_raises_and_keeps_the_old_map(tmp_path):
    files, name = MapFiles(OutputFolder(tmp_path)), MapName(0, 0, 0)
    files.write(name, ".tif", lambda path: write_map(path, square([0], [0], 1), ORIGIN))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            files.write(name, ".tif", lambda path: write_map(path, Map({"power": BLOCKS}, 1), ORIGIN))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [read_raster(path).power.shape for path in files.folder.images.iterdir()] == [(BLOCK, BLOCK)]


@pytest.mark.parametrize(("latitude_deg", "longitude_deg"), [(48, 11), (0, 180), (-70, 300), (90, 0)])
@pytest.mark.parametrize("height_m", [0, 4000])
@pytest.mark.parametrize(("west_m", "side_m", "limit_m"), [(-20e3, 40e3, 0.1), (40e3, 10e3, 0.1), (95e3, 10e3, 0.5)])
def test_pixels_lie_where_the_tangent_plane_puts_them(
    tmp_path, latitude_deg, longitude_deg, height_m, west_m, side_m, limit_m
):
    origin = Origin(latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=height_m)
    column = round(2 * west_m / side_m)
    write_map(tmp_path / "map.tif", square([-1, 0], [column, column + 1], side_m / 2 / BLOCK), origin)
    steps = np.linspace(0, side_m, 9)
    plane_m = np.reshape(np.meshgrid(west_m + steps, steps - side_m / 2), (2, -1))
    latitude, longitude, _ = geodetic(origin, *plane_m)
    with rasterio.open(tmp_path / "map.tif") as image:
        assert np.hypot(*(warp.transform("EPSG:4326", image.crs, longitude, latitude) - plane_m)).max() < limit_m


def test_gdal_finds_a_pixel_by_latitude_and_longitude(tmp_path):
    far = {(175 + j, 300 + i): block for (j, i), block in BLOCKS.items()}
    write_map(tmp_path / "map.tif", Map({"power": far}, 0.2), ORIGIN)
    latitude, longitude, _ = geodetic(ORIGIN, (300 * BLOCK + 400.5) * 0.2, -(175 * BLOCK + 270.5) * 0.2)
    command = [program("gdallocationinfo"), "-valonly", "-wgs84", tmp_path / "map.tif", str(longitude), str(latitude)]
    assert float(subprocess.check_output(command)) == pytest.approx(POWER[270, 400])
    info = subprocess.run([program("gdalinfo"), "-checksum", tmp_path / "map.tif"], capture_output=True, text=True)
    assert (info.returncode, info.stderr) == (0, "")
    assert "Type=Float32" in info.stdout


ON_THE_HILLS = ORIGIN.model_copy(update={"height_m": 850.0})


def hills_m(origin, latitude_deg, longitude_deg):
    east_deg = (longitude_deg - origin.longitude_deg + 180) % 360 - 180
    return 700 + 200 * np.sin(40 * east_deg) + 150 * np.cos(50 * (latitude_deg - origin.latitude_deg))


def save_model(path, origin=ORIGIN, crs="EPSG:4326", pixel=1e-3, side=400, turn_deg=0, spoil=None, **profile):
    """Hills, centred on the origin."""
    (x,), (y,) = warp.transform("EPSG:4326", crs, [origin.longitude_deg], [origin.latitude_deg])
    place = Affine.translation(x, y) @ Affine.rotation(turn_deg) @ Affine.scale(pixel, -pixel)
    place @= Affine.translation(-side / 2, -side / 2)
    centres = np.reshape(np.meshgrid(np.arange(side), np.arange(side)), (2, -1)) + 0.5
    longitude, latitude = np.array(warp.transform(crs, "EPSG:4326", *(place @ tuple(centres))))
    height_m = hills_m(origin, latitude, longitude).reshape(side, side).astype(np.float32)
    with rasterio.open(path, "w", "GTiff", side, side, 1, crs, place, "float32", **profile) as model:
        model.write(spoil(height_m, model) if spoil else height_m, 1)
    return path


def ground(path, **settings):
    return ground_of(radar(origin=ON_THE_HILLS), Settings(terrain={"file": path, **settings}))


def worst_error_m(terrain, origin):
    """How far the terrain's surface lies above or below the hills."""
    east_m, north_m = np.random.default_rng(2).uniform(-10e3, 10e3, (2, 500))
    latitude, longitude, height_m = geodetic(origin, east_m, north_m, terrain.height_m(east_m, north_m))
    return np.abs(height_m - hills_m(origin, latitude, longitude)).max()


def in_scaled_feet(height_m, model):
    model.units, model.scales, model.offsets = ["ft"], [0.5], [100]
    return (height_m / 0.3048 - 100) / 0.5


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"crs": "EPSG:32632", "pixel": 100, "side": 300, "turn_deg": 20},
        {"origin": Origin(latitude_deg=-17, longitude_deg=179.98)},
        {"origin": Origin(latitude_deg=40, longitude_deg=255, height_m=1600)},
        {"spoil": in_scaled_feet},
    ],
)
def test_terrain_in_any_crs_lands_on_the_tangent_plane(tmp_path, model):
    origin = model.get("origin", ORIGIN)
    terrain = load_terrain(save_model(tmp_path / "hills.tif", **model), origin)
    assert worst_error_m(terrain, origin) < 0.3  # the Earth's curve alone is 16 m at the corners


@pytest.mark.parametrize(("void", "nodata"), [(0, 0), (np.nan, None), (-32768, None)])
def test_voids_take_the_nearest_height(tmp_path, void, nodata):
    def holed(height_m, _):
        height_m[195:205, 195:205] = void
        return height_m

    terrain = load_terrain(save_model(tmp_path / "hills.tif", spoil=holed, nodata=nodata), ORIGIN)
    assert worst_error_m(terrain, ORIGIN) < 50


def test_only_the_near_part_of_a_huge_model_is_read(tmp_path):
    place = Affine(0.001, 0, -40, 0, -0.001, 80)  # a continent of 6 billion heights
    layout = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True, "compress": "deflate"}
    with rasterio.open(
        tmp_path / "big.tif", "w", "GTiff", 100_000, 60_000, 1, "EPSG:4326", place, "int16", **layout
    ) as model:
        model.write(np.full((200, 200), 800, np.int16), 1, window=rasterio.windows.Window(50_900, 31_900, 200, 200))
    terrain = load_terrain(tmp_path / "big.tif", ORIGIN)
    assert max(terrain.up_m.shape) <= MAX_SIDE
    assert terrain.height_m([0, 30e3], [0, 0]) == pytest.approx([300, -500 - 30e3**2 / 2 / 6.39e6], abs=0.2)


@pytest.mark.parametrize(
    ("unit", "size_m"), [("cm", 0.01), ("Decimetre", 0.1), ("mm", 1e-3), ("US survey foot", 0.3048)]
)
def test_the_unit_of_the_heights_is_honoured_or_can_be_given(tmp_path, unit, size_m):
    def stated(height_m, model):
        model.units = [unit]
        return height_m / size_m

    for spoil, settings in ((stated, {}), (lambda height_m, _: height_m / size_m, {"unit_m": size_m})):
        terrain = ground(save_model(tmp_path / "hills.tif", side=150, pixel=2e-3, spoil=spoil), **settings)
        assert worst_error_m(terrain, ON_THE_HILLS) < 1 and not terrain.notices


def test_heights_in_an_unstated_unit_get_a_notice(tmp_path):
    path = save_model(tmp_path / "hills.tif", side=20, spoil=lambda height_m, _: 10 * height_m)
    assert ["m above the origin" in each for each in ground(path).notices] == [True]
    in_feet = save_model(path, crs="+proj=utm +zone=32 +datum=WGS84 +units=us-ft", pixel=300, side=20)
    assert ["give terrain.unit_m" in each for each in ground(in_feet).notices] == [True]
    assert not ground(in_feet, unit_m=1).notices


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_a_model_over_the_geoid_is_raised_to_the_ellipsoid_or_gets_a_notice(tmp_path, version):
    path = save_model(tmp_path / "a.tif", crs="EPSG:4326+5773", spoil=lambda h, _: h - 47, geotiff_version=version)
    assert ["EGM96" in each and "terrain.geoid_height_m" in each for each in ground(path).notices] == [True]
    raised = ground(path, geoid_height_m=47)
    assert worst_error_m(raised, ON_THE_HILLS) < 0.3 and not raised.notices


@pytest.mark.parametrize(("name", "driver"), [("geoid.tif", "GTiff"), ("geoid.gtx", "GTX")])
def test_the_geoid_may_be_a_grid(tmp_path, name, driver):
    """It rises by 10 m with each degree of latitude."""

    def lowered(height_m, model):
        return height_m - 47 - 10 * ((model.transform @ (0, np.arange(400)[:, None] + 0.5))[1] - 48)

    path, place = save_model(tmp_path / "hills.tif", spoil=lowered), Affine(1, 0, -0.5, 0, -1, 52.5)
    with rasterio.open(tmp_path / name, "w", driver, 360, 9, 1, "EPSG:4326", place, "float32") as geoid:
        geoid.write(np.tile(np.linspace(87, 7, 9, dtype="f4")[:, None], 360), 1)
    assert worst_error_m(ground(path, geoid_file=tmp_path / name), ON_THE_HILLS) < 0.3
    assert "holds no geoid heights" in refusal(lambda: ground(path, geoid_file=path))


def test_a_model_far_from_the_origin_lands_where_it_is(tmp_path):
    latitude_deg, longitude_deg, _ = geodetic(ORIGIN, 150e3, 0)
    there = Origin(latitude_deg=latitude_deg, longitude_deg=longitude_deg)
    terrain = ground(save_model(tmp_path / "hills.tif", there))
    east_m, north_m = np.random.default_rng(2).uniform([140e3, -10e3], [160e3, 10e3], (500, 2)).T
    latitude, longitude, height_m = geodetic(ON_THE_HILLS, east_m, north_m, terrain.height_m(east_m, north_m))
    assert np.abs(height_m - hills_m(there, latitude, longitude)).max() < 1.5


def test_a_large_model_is_read_in_detail_and_only_where_it_is_needed(tmp_path, monkeypatch):
    (x,), (y,) = warp.transform("EPSG:4326", "EPSG:32632", [ORIGIN.longitude_deg], [ORIGIN.latitude_deg])
    place, layout = Affine(1, 0, x - 1e5, 0, -1, y + 1e5), {"tiled": True, "sparse_ok": True, "nodata": 0}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 200_000, 200_000, 1, "EPSG:32632", place, "int16", **layout
    ) as model:
        model.write(
            np.pad(np.full((100, 100), 900, np.int16), 200, constant_values=850), 1, window=((99_750, 100_250),) * 2
        )
    windows, read = [], terrain_files.heights_at
    monkeypatch.setattr(terrain_files, "heights_at", lambda *given: windows.append(given[1]) or read(*given))
    monkeypatch.setattr(terrain_files, "_MOST_TILES", 2)
    terrain, places_m = ground(tmp_path / "a.tif"), np.array([[0, 20, 100, 30e3], [0, -20, 0, 0]])
    heights_m = terrain.height_m(*places_m)
    assert heights_m == pytest.approx([50, 50, 0, -(30e3**2) / 2 / 6.39e6], abs=0.2)
    assert len(windows) < 20 and all(np.ptp(each[0]) < 3000 for each in windows)
    assert [terrain.height_m(*each) for each in places_m.T[::-1]] == list(heights_m[::-1])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_models_that_cannot_serve_are_refused(tmp_path):
    path = tmp_path / "hills.tif"
    assert "no such terrain model" in refusal(load_terrain, path, ORIGIN)
    for far in (Origin(latitude_deg=11, longitude_deg=48), Origin(latitude_deg=-48, longitude_deg=-169)):
        assert "from the stream's origin" in refusal(load_terrain, save_model(path, far, side=9), ORIGIN)
    assert "only voids" in refusal(load_terrain, save_model(path, side=9, spoil=lambda h, _: h * np.nan), ORIGIN)
    with rasterio.open(path, "w", "GTiff", 4, 4, 1, dtype="int16") as model:
        model.write(np.ones((1, 4, 4), np.int16))
    assert "give it a CRS" in refusal(load_terrain, path, ORIGIN)
    path.write_text("heights")
    assert "not a GeoTIFF" in refusal(load_terrain, path, ORIGIN)
