"""A recording of extension 1.1.0, and descriptions for `import`, as release 0.2.0 (commit f5888dd) had them.

Never write them anew. Each `NAME.toml` describes the data file `NAME.*`, and `NAME-imported` is the recording that the
release made of the two. `written` is from its `RecordingWriter`. `NAME.as-read.npz` is what it read from each.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from stream_proc import Recording
from stream_proc.formats.importers import import_file

DATA_FILES = ["flight.bin", "frames.mat", "sound.wav"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    shutil.unpack_archive(Path(__file__).with_name("recording-1.1.0.tar.xz"), folder := tmp_path_factory.mktemp("old"))
    return folder


def assert_as_it_was(recording, path):
    then, pulses = np.load(path), recording.read()
    header = json.loads(str(then["header"]))
    assert (recording.radar.model_dump(mode="json"), list(map(list, recording.bursts))) == (
        header["radar"],
        header["bursts"],
    )
    assert len(recording.warnings) == header["warnings"]
    np.testing.assert_allclose(pulses.samples, then["samples"], rtol=1e-5, atol=1e-2)
    for name, values in zip(header["columns"], then["navigation"].T, strict=True):
        np.testing.assert_allclose(pulses.navigation.column(name), values, rtol=0, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", ["written", "flight-imported", "frames-imported", "sound-imported"])
def test_a_recording_reads_as_it_did(folder, name):
    assert_as_it_was(Recording(folder / name), folder / f"{name}.as-read.npz")


@pytest.mark.parametrize("name", DATA_FILES)
def test_a_description_gives_the_recording_that_it_did(folder, tmp_path, name):
    path = folder / name
    recording = import_file(path, path.with_suffix(".toml"), tmp_path / "again")
    assert_as_it_was(Recording(recording.path), folder / f"{path.stem}-imported.as-read.npz")
