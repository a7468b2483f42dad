"""CPHD files that sarkit writes and checks, imported and imaged."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.warp import transform

from sim_radar.scenario import Scenario
from sim_radar.simulator import Simulator
from stream_proc import Pulses, Recording, Settings, process
from stream_proc.formats.importers import import_file
from stream_proc.radar.frames import from_geodetic
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.header import LIGHT_SPEED_MPS
from tests.formats.importers.support import inconsistencies, write_cphd
from tests.formats.support import refusal


@cache
def simulated():
    simulator = Simulator(
        Scenario(
            duration_s=0.2,
            radar={"receiver": "deskewed", "samples_per_pulse": 128, "pulse_width_s": 16e-6, "sample_rate_hz": 8e6},
            antenna={"look_deg": 70, "scan_rate_deg_s": 0},
            targets=[{"snr_db": 60, "time_s": 0.1, "range_m": 15560}],
        )
    )
    return simulator.radar, simulator.pulses(0, 500)


def miss_m(recording, out, target_m, within_m, **settings):
    """How far from a target the map's brightest pixel around it lies."""
    process(recording, out, Settings(**settings))
    with rasterio.open(next((out / "images").glob("*.tif"))) as image:
        power = np.nan_to_num(image.read(1))
        rows, columns = np.nonzero(power > 1e-3 * power.max())
        longitude, latitude = np.array(transform(image.crs, "EPSG:4326", *image.xy(rows, columns)))
    origin = recording.radar.origin
    east_m, north_m, _ = from_geodetic(origin, latitude, longitude, origin.height_m)
    away_m = np.hypot(east_m - target_m[0], north_m - target_m[1])
    return away_m[(power[rows, columns] * (away_m < within_m)).argmax()]


def test_a_consistent_file_gives_the_same_picture_as_its_pulses(tmp_path):
    radar, pulses = simulated()
    path = write_cphd(tmp_path / "strip.cphd", radar, pulses)
    assert not inconsistencies(path)
    recording = import_file(path, None, tmp_path / "rec")
    assert recording.radar.range_resolution_m == pytest.approx(radar.range_resolution_m)
    assert recording.radar.start_time.isoformat() == "2026-06-01T00:00:00+00:00"
    read = recording.read()
    np.testing.assert_array_equal(read.samples, pulses.samples)
    np.testing.assert_allclose(read.navigation.table[:, :5], pulses.navigation.table[:, :5], atol=1e-4)

    antenna_m, bearing_deg = pulses.navigation.position_m[250], pulses.navigation.bearing_deg[250]
    target_m = ground_point(antenna_m, bearing_deg, 15560.0)[:2]
    assert miss_m(recording, tmp_path / "out", target_m, np.inf, image={"pixel_m": 3}) < 4


@pytest.mark.parametrize("drift", [0, 0.5])
def test_a_swath_need_not_be_centred_on_the_reference_point(tmp_path, drift):
    radar, pulses = simulated()
    step_hz, log = radar.chirp_rate_hz_per_s / radar.sample_rate_hz, pulses.navigation[:40]
    frequencies_hz, late = radar.carrier_hz + step_hz * np.arange(-64, 64), np.linspace(0, drift, 40)

    def echo(beyond_m):
        return np.exp(-4j * np.pi * frequencies_hz * np.reshape(beyond_m, (-1, 1)) / LIGHT_SPEED_MPS)[..., None]

    span_m = LIGHT_SPEED_MPS / (2 * step_hz)
    pulses = Pulses(0, echo(np.full(40, 0.6 * span_m)).astype(np.complex64), log)
    path = write_cphd(tmp_path / "a.cphd", radar, pulses, swath=(late - 0.1, late + 0.7) if drift else (-0.1, 0.7))
    assert drift or not inconsistencies(path)
    read = import_file(path, None, tmp_path / "rec").read()
    moved_m = read.navigation.reference_range_m - log.reference_range_m
    np.testing.assert_allclose(moved_m, (0.3 + late) * span_m, atol=1e-5)
    np.testing.assert_allclose(read.samples, echo(0.6 * span_m - moved_m), atol=5e-3)


def test_the_other_sign_and_missing_vectors(tmp_path):
    radar, pulses = simulated()
    kept = np.delete(np.arange(500), [200, 201, 202])
    recording = import_file(write_cphd(tmp_path / "a.cphd", radar, pulses, sign=1, kept=kept), None, tmp_path / "rec")
    samples = recording.read().samples
    np.testing.assert_array_equal(samples[kept], pulses.samples[kept])
    assert not samples[200:203].any() and "3 vectors are missing" in recording.warnings[0]


def test_an_uneven_prf_is_resampled(tmp_path):
    """A tone in slow time, sampled at a PRF that drifts by a twentieth."""
    radar, pulses = simulated()
    even_s = radar.clock.seconds(np.arange(500))
    sent_s = even_s * (0.975 + 0.025 * even_s / even_s[-1])

    def tone(time_s):
        return np.exp(2j * np.pi * 600 * time_s)[:, None, None] * np.ones((128, 1))

    pulses = Pulses(0, tone(sent_s).astype(np.complex64), pulses.navigation)
    recording = import_file(write_cphd(tmp_path / "a.cphd", radar, pulses, sent_s=sent_s), None, tmp_path / "rec")
    np.testing.assert_allclose(recording.read().samples[20:-20], tone(even_s)[20:-20], atol=3e-3)


def test_a_file_cut_short_is_refused_and_leaves_nothing(tmp_path):
    path = write_cphd(tmp_path / "a.cphd", *simulated())
    path.write_bytes(path.read_bytes()[:-5000])
    assert "copy it again" in refusal(import_file, path, None, tmp_path / "rec")
    assert list(tmp_path.iterdir()) == [path]


def test_gotcha_as_a_cphd_shows_its_reflector(tmp_path):
    files = sorted(Path(os.environ.get("GOTCHA_DIR", "absent")).glob("data_3dsar_pass1_az00[12]_HH.mat"))
    if not files:
        pytest.skip("GOTCHA_DIR does not name a folder with the AFRL Gotcha files")
    subprocess.run(
        [sys.executable, "-m", "sim_radar", "import", "gotcha", *files, "--out", tmp_path / "gotcha"], check=True
    )
    gotcha = Recording(tmp_path / "gotcha")
    path = write_cphd(tmp_path / "gotcha.cphd", gotcha.radar, gotcha.read(), spot=True)
    assert not inconsistencies(path)
    recording = import_file(path, None, tmp_path / "rec")
    reflector_m = -15.60, 21.62  # where backprojection puts it
    assert miss_m(recording, tmp_path / "out", reflector_m, 15, image={"pixel_m": 0.1}, dbs={"pulses": 117}) < 0.3
