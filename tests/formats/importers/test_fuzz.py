"""Whatever a file or its description holds, `import` gives a sound recording or a one-line InputError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from stream_proc.formats.importers import import_file
from stream_proc.formats.importers.description import Description
from stream_proc.formats.keys import dotted_keys
from tests.formats.importers.support import imported, write_cphd
from tests.formats.importers.test_arrays import FORMS
from tests.formats.importers.test_cphd import simulated
from tests.formats.importers.test_cutting import SDR, capture
from tests.formats.test_fuzz import FRAGMENTS, attempt, reads_some

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)

CAPTURE = capture(1e-4 + np.arange(6) / 2500)
SAMPLES = FORMS | {
    "capture": ("a.npy", lambda path: np.save(path, CAPTURE), SDR | {"prf_hz": 2500, "cut": {"by": "transmit"}}, False),
    "wav": (
        "a.wav",
        lambda path: wavfile.write(path, 2_000_000, np.c_[np.abs(CAPTURE), CAPTURE.real]),
        SDR | {"prf_hz": None, "intermediate_hz": 5e5, "cut": {"by": "sync"}},
        False,
    ),
}
# Formats say most about themselves in their first bytes.
EDITS = st.lists(st.tuples(st.integers(0, 200) | st.integers(0, 9999), st.sampled_from(FRAGMENTS)), max_size=3)
NUMBERS = st.sampled_from([-1, 0, 1, 2, 3, 16, 17, 100, 10**6, 10**12, 1e-9, 1e-4, 0.5, 1e30])
WORDS = st.sampled_from(["pulse", "sample", "channel", "iq", "clock", "sync", "fmcw", "ru8", "cf64_be", "a.npy", ""])
VALUES = st.none() | NUMBERS | WORDS | st.lists(NUMBERS, max_size=4) | st.lists(WORDS, max_size=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def damage(path, edits, cut_short):
    content = bytearray(path.read_bytes())
    for place, fragment in edits:
        content[place : place + len(fragment)] = fragment
    path.write_bytes(content[: len(content) - cut_short])


def check(folder, recording):
    if recording is not None:
        radar = recording.radar
        assert recording.read(0, 50).samples.shape[1:3] == (radar.samples_per_pulse, radar.channels)
    assert not list(folder.glob(".*"))


@reads_some
@seeded
@given(st.sampled_from(sorted(SAMPLES)), EDITS, st.sampled_from([0, 0, 1, 700]))
def test_files(folder, form, edits, cut_short):
    name, write, keys, _ = SAMPLES[form]
    write(folder / name)
    damage(folder / name, edits, cut_short)
    check(folder, attempt(lambda: imported(folder / name, **keys)))


@reads_some
@seeded
@given(st.sampled_from(sorted(SAMPLES)), st.sampled_from(sorted(dotted_keys(Description))), VALUES)
def test_descriptions(folder, form, key, value):
    name, write, keys, _ = SAMPLES[form]
    write(folder / name)
    table, _, key = key.rpartition(".")
    changed = {table: keys.get(table, {}) | ({} if value is None else {key: value})} if table else {key: value}
    check(folder, attempt(lambda: imported(folder / name, **keys | changed)))


@pytest.fixture(scope="module")
def cphd(folder):
    radar, pulses = simulated()
    return write_cphd(folder / "a.cphd", radar, pulses.between(0, 20)).read_bytes()


@reads_some
@settings(seeded, max_examples=40)
@given(EDITS)
def test_cphd(folder, cphd, edits):
    (path := folder / "a.cphd").write_bytes(cphd)
    damage(path, edits, 0)
    check(folder, attempt(import_file, path, None, folder / "rec"))
