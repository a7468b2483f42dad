import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from sim_radar.cli.files import gotcha
from sim_radar.gotcha import read_gotcha
from stream_proc.errors import InputError
from stream_proc.formats.recording import Recording
from tests.sim.support import C, db, formula_echo, mismatch_db

POINT_M = np.array([-6.0, 9.0, 0.0])


def write_degree(folder, degree, **spoilt):
    """One degree of a circle round a point, laid out and rounded as the data set is."""
    azimuth = np.radians(degree + (np.arange(20) + 0.5) / 20)
    position_m = np.column_stack([7089 * np.cos(azimuth), 7089 * np.sin(azimuth), np.full(20, 7275.0)])
    range_m, frequency_hz = np.linalg.norm(position_m, axis=1), np.linspace(9.288e9, 9.381e9, 64)[:, None]
    history = np.exp(-4j * np.pi * frequency_hz * (np.linalg.norm(position_m - POINT_M, axis=1) - range_m) / C)
    columns = {"freq": frequency_hz, "r0": range_m, **dict(zip("xyz", position_m.T, strict=True))}
    data = {name: values.astype(np.float32) for name, values in columns.items()} | {"fp": history.astype(np.complex64)}
    path = folder / f"az{degree:03}.mat"
    savemat(path, {"data": {name: values for name, values in (data | spoilt).items() if values is not None}})
    return path


@pytest.mark.parametrize("degrees", [(0,), (41, 40, 42), (0, 359)])
def test_an_import_obeys_the_recording_formats_formula(tmp_path, degrees):
    gotcha([write_degree(tmp_path, degree) for degree in degrees], str(tmp_path / "pass"))
    recording = Recording(tmp_path / "pass")
    pulses = recording.read()
    assert (len(pulses), recording.radar.scanning, recording.radar.simulated) == (20 * len(degrees), False, False)
    assert np.linalg.norm(np.diff(pulses.navigation.position_m, axis=0), axis=1) == pytest.approx(6.19, abs=0.01)
    assert mismatch_db(pulses.samples, formula_echo(recording.radar, pulses.navigation, POINT_M)) < -50


@pytest.mark.parametrize(
    ("degree", "spoilt", "told"),
    [
        (2, {}, "does not begin where"),
        (0, {}, "each once"),
        (1, {"r0": None}, "data.r0 is missing"),
        (1, {"x": np.zeros(19)}, "data.x must hold 20"),
        (1, {"z": np.full(20, np.nan)}, "finite"),
        (1, {"fp": np.ones((64, 20))}, "not a complex matrix"),
        (1, {"freq": np.linspace(1e9, 2e9, 64)}, "other frequencies"),
    ],
)
def test_files_that_do_not_fit_are_refused(tmp_path, degree, spoilt, told):
    with pytest.raises(InputError, match=told):
        read_gotcha([write_degree(tmp_path, 0), write_degree(tmp_path, degree, **spoilt)])


def test_a_cut_file_is_refused(tmp_path):
    path = write_degree(tmp_path, 0)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"az000\.mat: not a MATLAB file"):
        read_gotcha([path])


def test_the_real_car_parks_reflectors_focus_in_their_places():
    files = sorted(Path(os.environ.get("GOTCHA_DIR", "absent")).glob("data_3dsar_pass1_az00[12]_HH.mat"))
    if not files:
        pytest.skip("set GOTCHA_DIR to a folder with the AFRL Gotcha files of pass 1, HH, azimuths 1 and 2")
    radar, pulses = read_gotcha(files)

    def brightness_db(east_m, north_m):
        return db(abs(np.vdot(formula_echo(radar, pulses.navigation, [east_m, north_m, 0]), pulses.samples)) ** 2)

    for east_m, north_m in ((-15.60, 21.62), (-27.80, 38.82)):
        elsewhere = [(-east_m, -north_m), (east_m + 1, north_m), (east_m - 1, north_m), (east_m, north_m + 2)]
        assert brightness_db(east_m, north_m) > max(brightness_db(*place) for place in elsewhere) + 10
