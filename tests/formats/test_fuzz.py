"""Whatever a file holds, a reader gives a sound result or a one-line InputError."""

import functools
import json
import tarfile
from collections import Counter

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sim_radar.scenario import Scenario
from stream_proc.errors import InputError
from stream_proc.formats.keys import dotted_keys
from stream_proc.formats.recording import Recording
from stream_proc.formats.text import load_toml
from stream_proc.settings import Settings
from stream_proc.settings.load import load_settings
from tests.formats.support import as_csv, ramp, save, scanning_log

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def seeded(examples=60):
    return settings(derandomize=True, max_examples=examples, deadline=None, database=None)


FRAGMENTS = [*(bytes([byte]) for byte in b'\0\n\r\t ,;.-"#=[]{}e9\xff'), b"nan", b"inf", b"1e308", b"9" * 30, b""]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 40), st.sampled_from(FRAGMENTS)), min_size=1, max_size=4
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a.9/\n\0", max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab\n", max_size=2), inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def edited(content, edits):
    for place, length, fragment in edits:
        place = place * 7919 % (len(content) + 1)
        content = content[:place] + fragment + content[place + length :]
    return content


OUTCOMES = Counter()


def attempt(reader, *arguments):
    try:
        result = reader(*arguments)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
        result = None
    OUTCOMES["refused" if result is None else "read"] += 1
    return result


def reads_some(test):
    """A reader that refused everything would otherwise pass."""

    @functools.wraps(test)
    def counted(**fixtures):
        OUTCOMES.clear()
        test(**fixtures)
        assert OUTCOMES["read"] and OUTCOMES["refused"], OUTCOMES

    return counted


def check_recording(path):
    if (recording := attempt(Recording, path)) is not None:
        pulses = recording.read()
        assert pulses.navigation.complete or any("no navigation" in line for line in recording.warnings)
        assert pulses.samples.shape[:3] == (len(recording), recording.radar.samples_per_pulse, recording.radar.channels)


@reads_some
@seeded()
@given(EDITS)
@example([])
def test_navigation(folder, edits):
    check_recording(save(folder, log=edited(as_csv(scanning_log()).encode(), edits)))


@reads_some
@seeded()
@given(st.data(), VALUES)
def test_metadata_values(folder, data, value):
    path = save(folder)
    document = json.loads(path.read_text())
    more = ["core:num_channels", "core:trailing_bytes", "core:offset", "core:extensions", "core:dataset"]
    places = [(document["global"], key) for key in [*document["global"], *more]]
    places += [(document["captures"][0], f"core:{key}") for key in ("frequency", "datetime", "header_bytes")]
    places += [(document, "captures"), (document, "global"), (document["global"]["stream_proc:origin"], "height_m")]
    table, key = places[data.draw(st.integers(0, len(places) - 1))]
    table[key] = value
    path.write_text(json.dumps(document))
    check_recording(path)


@reads_some
@seeded()
@given(EDITS)
@example([])
def test_archives(folder, edits):
    save(folder, data=ramp(10).tobytes())
    path = folder / "all.sigmf"
    with tarfile.open(path, "w", format=tarfile.USTAR_FORMAT) as archive:
        for name in ("rec.sigmf-meta", "rec.sigmf-data", "rec.csv"):
            archive.add(folder / name, name)
    content = path.read_bytes().rstrip(b"\0")
    in_place = [(place, len(fragment), fragment) for place, _, fragment in edits]
    path.write_bytes(edited(content, in_place) + bytes(2048))
    check_recording(path)


@reads_some
@seeded()
@given(EDITS)
@example([])
def test_toml(folder, edits):
    path = folder / "any.toml"
    path.write_bytes(edited(b'[image]\npixel_m = 2.5\n[mti]\nmethod = "stap"\n[terrain]\nfile = "a.tif"\n', edits))
    assert isinstance(attempt(load_settings, path), Settings | None)
    path.write_bytes(edited(b"seed = 3\n[antenna]\nchannel_offsets_m = [0, 0.1]\n[[targets]]\nsnr_db = 25\n", edits))
    assert isinstance(attempt(load_toml, path, Scenario), Scenario | None)


@reads_some
@seeded()
@given(st.sampled_from(list(dotted_keys(Settings))) | st.text("a.\n", max_size=4), st.integers(1, 20) | VALUES)
@example("image.pixel_m", 5)
def test_overrides(key, value):
    assert isinstance(attempt(load_settings, None, [f"{key}={value}"]), Settings | None)
