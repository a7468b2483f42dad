import numpy as np
import pytest
import rasterio
from scipy import ndimage

from sim_radar.faults import Equipment
from sim_radar.scenario import Scenario
from stream_proc import analyse
from stream_proc.errors import InputError
from stream_proc.formats.terrain import load_terrain
from stream_proc.imaging.autofocus import phase_error
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.geometry import bearing_of
from stream_proc.stages.dbs import UNRESOLVED, Dbs
from tests.stages.support import context, half_power_width, profiles, run, simulator

FINE = {"pixel_m": 1.0}
NARROW = {"noise": False, "samples_per_pulse": 320, "pulse_width_s": 2e-6}


def mapped(sim, pulses=None, **settings):
    """The power [row, column], which is 0 where unlit, and each column's east and row's north."""
    power = analyse(pulses or sim.batches(), sim.radar, settings).map
    return power.fillna(0).values, power.east_m.values, power.north_m.values


def spots(sim, **settings):
    """For each fixed target: the error of its place, and its widths along and across the line of sight."""
    power, east_m, north_m = mapped(sim, image=FINE, **settings)
    pixel_m, steps_m, found = east_m[1] - east_m[0], np.arange(-40, 40.01, 0.25), []
    for crossing in sim.truth().crossings:
        sine, cosine = np.sin(np.radians(crossing.bearing_deg)), np.cos(np.radians(crossing.bearing_deg))
        along, across = np.meshgrid(steps_m, steps_m, indexing="ij")
        rows = (north_m[0] - crossing.north_m - along * cosine + across * sine) / pixel_m
        columns = (crossing.east_m + along * sine + across * cosine - east_m[0]) / pixel_m
        patch = ndimage.map_coordinates(power, [rows, columns], order=1)
        i, j = np.unravel_index(patch.argmax(), patch.shape)
        found.append(
            [np.hypot(steps_m[i], steps_m[j]), half_power_width(patch[:, j], 0.25), half_power_width(patch[i], 0.25)]
        )
    return np.array(found)


def reflectors(*times_s):
    return [{"time_s": time_s, "range_m": 15_420 + 40 * number} for number, time_s in enumerate(times_s)]


@pytest.mark.parametrize(
    ("flight", "look_deg"),
    [
        ({}, 90),
        ({"sway_m": 3, "sway_period_s": 2, "heading_deg": 75}, -80),
        ({"path": "orbit", "heading_deg": 268}, 90),
    ],
)
def test_points_are_sharp_and_in_place_on_any_path(flight, look_deg):
    sim = simulator(
        radar=NARROW, flight=flight, antenna={"look_deg": look_deg}, targets=reflectors(0.2, 0.35, 0.52, 0.8)
    )
    error_m, along_m, across_m = spots(sim).max(0)
    assert error_m < 1.5 and along_m < 3.8 and across_m < 14


def test_without_walk_correction_a_squinted_point_is_blurred():
    sim = simulator(
        radar=NARROW, antenna={"look_deg": 50, "scan_half_width_deg": 5}, targets=reflectors(0.3), duration_s=0.6
    )
    (_, sharp_m, _), (_, blurred_m, _) = (spots(sim, walk={"enabled": on})[0] for on in (True, False))
    assert sharp_m < 3.8 and blurred_m > 1.8 * sharp_m


@pytest.mark.parametrize("times_eq_7", [1, 3])
def test_a_staring_cpi_resolves_as_eq_9_says_even_beyond_eq_7(times_eq_7):
    antenna = {"scan_rate_deg_s": 0, "beamwidth_deg": 1.0, "spotlight": True}
    sim = simulator(radar=NARROW, antenna=antenna, targets=[{"time_s": 0.5}])
    look = BeamGeometry.at_centre(sim.radar)
    pulses = round(times_eq_7 * look.unfocused_pulses)
    power, east_m, north_m = mapped(sim, image={"pixel_m": 0.5}, dbs={"pulses": "auto" if times_eq_7 == 1 else pulses})
    row, column = np.unravel_index(power.argmax(), power.shape)
    np.testing.assert_allclose([east_m[column], north_m[row]], sim.targets.position_m(np.zeros(1))[0, 0, :2], atol=1)
    assert half_power_width(power[:, column], 0.5) == pytest.approx(1.17 * look.cross_resolution_m(pulses), rel=0.06)


def test_a_terrain_model_puts_a_hilltop_in_its_place(tmp_path):
    place = rasterio.Affine(0.02, 0, 1.98, 0, -0.02, 47.02)
    with rasterio.open(hill := tmp_path / "hill.tif", "w", "GTiff", 2, 2, 1, "EPSG:4326", place, "float32") as model:
        model.write(np.array([[230, 290], [200, 260]], np.float32), 1)
    sim = simulator(terrain=load_terrain(hill, Scenario().origin), radar=NARROW, targets=reflectors(0.4, 0.55))
    assert spots(sim, terrain={"file": hill})[:, 0].max() < 1.5
    power, east_m, _ = mapped(sim, image=FINE)
    assert abs(east_m[power.max(0).argmax()] - np.array([c.east_m for c in sim.truth().crossings])).min() > 3


def test_even_ground_gives_an_even_map_without_gaps_or_overlaps():
    radar = {"reference_range_m": 7000, "samples_per_pulse": 1536}
    sim = simulator(radar=radar, clutter={"cnr_db": 30})
    power, east_m, north_m = mapped(sim, image={"pixel_m": 5})
    dbs = Dbs(context(sim, image={"pixel_m": 5}))
    tiles = dbs.push(profiles(sim, 0, 2500)).tiles + dbs.finish().tiles
    assert sum(np.count_nonzero(tile.power > 0) for tile in tiles) == np.count_nonzero(power)
    antenna_m = sim.pulses(1250, 1251).navigation.position_m[0]
    east_m, north_m = np.meshgrid(east_m - antenna_m[0], north_m - antenna_m[1])
    bearing_deg, ground_m = bearing_of(np.stack([east_m, north_m], -1)), np.hypot(east_m, north_m)
    inside = (np.abs(bearing_deg - 90) < 5.5) & (np.abs(ground_m - 6250) < 1500)
    assert power[inside].all()
    for place, bins in ((bearing_deg, 33), (ground_m, 8)):
        total, pixels = (np.histogram(place[inside], bins, weights=each)[0] for each in (power[inside], None))
        assert np.ptp(10 * np.log10(total / pixels)) < 1.3


def test_a_stream_shorter_than_one_cpi_still_gives_a_picture():
    sim = simulator(radar=NARROW, antenna={"scan_rate_deg_s": 0}, targets=[{"time_s": 0.05}], duration_s=0.1)
    power, east_m, north_m = mapped(sim, image={"pixel_m": 2})
    row, column = np.unravel_index(power.argmax(), power.shape)
    np.testing.assert_allclose([east_m[column], north_m[row]], sim.targets.position_m(np.zeros(1))[0, 0, :2], atol=4)


@pytest.mark.parametrize("antenna", [{}, {"scan_rate_deg_s": 0, "beamwidth_deg": 1.5}])
def test_autofocus_restores_a_shaken_picture_and_leaves_a_sharp_one_alone(antenna):
    ground = {"clutter": {"cnr_db": 10}, "populations": [{"count": 60, "snr_db": [55], "radial_mps": [0, 0]}]}
    sim = simulator(radar={"samples_per_pulse": 448, "pulse_width_s": 1e-6}, antenna=antenna, duration_s=0.7, **ground)
    pulses = sim.pulses(0, 1750)
    shaken = Equipment(sim.scenario.with_faults(vibrations=[{"frequency_hz": 11, "amplitude_m": 0.004}])).spoil(pulses)

    def picture(pulses, on):
        return mapped(sim, [pulses], image={"pixel_m": 3, "autofocus": on})[0]

    sharp = picture(pulses, False)
    np.testing.assert_array_equal(picture(pulses, True), sharp)
    focused, blurred = (np.square(picture(shaken, on)).sum() / np.square(sharp).sum() for on in (True, False))
    assert focused > 0.85 and blurred < 0.6


def test_autofocus_finds_nothing_in_speckle():
    rng = np.random.default_rng(5)
    taper = np.roll(np.pad(np.hanning(64), 32), 64)[:, None]
    for _ in range(100):
        spectrum = np.fft.fft(taper * (rng.standard_normal((128, 300, 2)) @ [1, 1j]), axis=0).astype(np.complex64)
        assert phase_error(np.ascontiguousarray(spectrum), 1 / 1000, 500) is None


@pytest.mark.parametrize(
    ("radar", "antenna"),
    [
        ({}, {"look_deg": 55, "elevation_beamwidth_deg": 9, "pattern_in_header": True}),
        ({"receiver": "deskewed", "sample_rate_hz": 20e6, "pulse_width_s": 50e-6}, {"scan_rate_deg_s": 0}),
    ],
)
def test_a_calibrated_map_is_in_sigma_nought_at_every_range(radar, antenna):
    sim = simulator(
        radar={"reference_range_m": 6000, "samples_per_pulse": 1024, "noise": False} | radar, antenna=antenna,
        power={"peak_w": 2000, "gain_db": 30, "noise_figure_db": 4}, clutter={"sigma0_db": -15}, duration_s=0.5,
    )  # fmt: skip
    power, east_m, north_m = mapped(sim, image={"pixel_m": 8})
    antenna_m = sim.pulses(625, 626).navigation.position_m[0]
    ground_m = np.hypot(east_m - antenna_m[0], north_m[:, None] - antenna_m[1])[power > 0]
    edges_m = np.quantile(ground_m, np.linspace(0.05, 0.95, 6))
    total, pixels = (np.histogram(ground_m, edges_m, weights=each)[0] for each in (power[power > 0], None))
    np.testing.assert_allclose(10 * np.log10(total / pixels), -15, atol=0.5)


def imaged(look_deg, **flight):
    """The mean power of even ground, whether its tiles are resolved, and the notices."""
    antenna = {"look_deg": look_deg, "scan_half_width_deg": 3, "scan_rate_deg_s": 12}
    sim = simulator(radar=NARROW, antenna=antenna, flight=flight, clutter={"cnr_db": 20}, duration_s=0.5)
    dbs = Dbs(context(sim, image={"pixel_m": 10}))
    tiles = dbs.push(profiles(sim, 0, 1250)).tiles + dbs.finish().tiles
    power = np.concatenate([tile.power[tile.power > 0] for tile in tiles])
    return 10 * np.log10(power.mean()), {tile.resolved for tile in tiles}, dbs.notices


def test_the_map_keeps_its_brightness_up_to_the_nose_and_says_where_it_is_smeared():
    levels_db, resolved, notices = zip(*map(imaged, (90, 16, 6, 0)), strict=True)
    np.testing.assert_allclose(levels_db, levels_db[0], atol=2)
    assert resolved == ({True}, {True}, {False}, {False}) and notices == (set(), set(), {UNRESOLVED}, {UNRESOLVED})
    assert imaged(90, speed_mps=0.5)[1:] == ({False}, {UNRESOLVED})


def test_too_many_pixels_are_refused_with_a_size_that_works():
    with pytest.raises(InputError, match=r"image.pixel_m=0.02 would make maps of \d+ megapixels.*use 0.1\d or more"):
        run(simulator(), image={"pixel_m": 0.02})
