"""What extension 1.1.0 and the rest of SigMF add to a plain pair of files."""

import hashlib
import json
import tarfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import sigmf

from stream_proc.formats.recording import Recording, RecordingWriter
from stream_proc.formats.sigmf.channels import check_sha512
from stream_proc.formats.sigmf.extension import VERSION, Extension
from stream_proc.formats.timescales import from_utc, parse_utc, to_utc
from stream_proc.radar.pulses import Pulses
from tests.formats.support import SAMPLES, ramp, refusal, save, scanning_log

FIRST = {"core:sample_start": 0, "core:frequency": 1e10}
DATED = FIRST | {"core:datetime": "2026-06-01T10:00:00Z"}
FIXED = {"stream_proc:navigation": None}
TICKS = 10_000  # of the converter, from one pulse to the next


def capture(stored, **marks):
    return {"core:sample_start": stored * SAMPLES} | {f"core:{key}": value for key, value in marks.items()}


def at(seconds, digits=6):
    return f"2026-06-01T10:00:{seconds:0{3 + digits if digits else 2}.{digits}f}Z"


@pytest.mark.parametrize(
    "captures",
    [
        [DATED, capture(40, datetime=at(0.47))],
        [FIRST, capture(40, global_index=47 * SAMPLES)],
        [FIRST | {"core:global_index": 5}, capture(40, global_index=5 + 47 * SAMPLES)],
        [DATED, capture(40, global_index=47 * TICKS, datetime=at(0.47))],
        [FIRST | capture(n, global_index=(n + 7 * (n >= 40)) * TICKS) for n in range(100)],
        [DATED, *(capture(n, datetime=at((n + 7 * (n >= 40)) / 100)) for n in range(1, 100))],
        [FIRST | {"core:datetime": "2016-12-31T23:59:59.9Z"}, capture(40, datetime="2016-12-31T23:59:60.37Z")],
        [FIRST | {"core:datetime": "2016-12-31T23:59:60.9Z"}, capture(40, datetime="2017-01-01T00:00:00.37Z")],
    ],
    ids=["time", "count", "count from 5", "ticks", "ticks a pulse", "time a pulse", "into a leap", "out of a leap"],
)
def test_missing_pulses_keep_their_numbers(tmp_path, captures):
    recording = Recording(save(tmp_path, captures=captures, log=scanning_log(1.1)))
    assert (len(recording), recording.bursts, recording.warnings) == (107, [(0, 40), (47, 107)], [])
    assert [(batch.first_pulse, len(batch)) for batch in recording.batches(50, 30)] == [(30, 10), (47, 50), (97, 10)]
    np.testing.assert_array_equal(recording.read().samples, np.insert(ramp(), [40] * 7, 0, axis=0))
    assert not recording.read(41, 45).samples.any()
    assert recording.read(47, 48).navigation.position_m[0, 1] == pytest.approx(80 * 0.47 - 40.5)


@pytest.mark.parametrize(
    "captures",
    [
        [FIRST | {"core:datetime": at(0, 0)}, capture(70, datetime=at(1, 0))],
        [DATED, capture(40, global_index=40 * SAMPLES, datetime=at(0.42))],
        [DATED, capture(100, global_index=10**6, frequency=9e9)],
        [FIRST | capture(n, global_index=n * TICKS) for n in range(100)],
    ],
    ids=["times to the second", "a count beats a late stamp", "past the end", "a capture a pulse"],
)
def test_captures_that_show_no_gap(tmp_path, captures):
    recording = Recording(save(tmp_path, captures=captures))
    assert (recording.bursts, recording.warnings) == ([(0, 100)], [])


def test_a_jittery_clock_makes_no_gaps(tmp_path):
    captures = [DATED, *(capture(n, datetime=at(n / 100 + 0.02 * (n % 40 > 0))) for n in (20, 40, 60, 80))]
    recording = Recording(save(tmp_path, captures=captures))
    assert recording.bursts == [(0, 100)]
    assert "capture 2: core:datetime is 0.02 s too early" in recording.warnings[0]


def test_samples_lost_within_a_pulse_cost_only_the_pulses_that_they_touch(tmp_path):
    samples = ramp().reshape(-1, 2)
    captures = [FIRST, {"core:sample_start": 165, "core:global_index": 195}]
    recording = Recording(save(tmp_path, data=np.delete(samples, range(165, 195), 0).tobytes(), captures=captures))
    assert recording.bursts == [(0, 10), (13, 100)]
    np.testing.assert_array_equal(recording.read(13).samples, ramp()[13:])


def test_a_fixed_radar_needs_no_log_and_its_bursts_have_their_own_times(tmp_path):
    captures = [DATED, *(capture(25 * n, datetime=at(19.003 * n)) for n in (1, 2, 3))]
    keys = FIXED | {"stream_proc:origin": None, "stream_proc:bearing_deg": -90, "stream_proc:prf_hz": 1000}
    recording = Recording(save(tmp_path, captures=captures, keys=keys))
    assert recording.bursts == [(19_003 * n, 19_003 * n + 25) for n in range(4)]
    assert (recording.radar.burst_pulses, recording.radar.fixed, recording.radar.located) == (25, True, False)
    assert "without stream_proc:origin" in recording.warnings[0]
    *_, last = recording.batches()
    assert last.navigation.complete
    np.testing.assert_array_equal(last.navigation.table[:, :5], [[0, 0, 0, 270, 15000]] * 25)

    with RecordingWriter(tmp_path / "copy", recording.radar, "ci16_le") as writer:
        for batch in recording.batches(10):
            writer.write(batch)
    sigmf.fromfile(writer.path).validate()
    copy = Recording(writer.path)
    assert (copy.bursts, copy.radar.burst_pulses, copy.radar.located) == (recording.bursts, 25, False)
    np.testing.assert_array_equal(copy.read(last.first_pulse).samples, last.samples)
    np.testing.assert_allclose(copy.read(last.first_pulse).navigation.table, last.navigation.table)


def test_a_long_or_scanning_recording_is_no_burst(tmp_path):
    assert Recording(save(tmp_path, pulses=500, keys=FIXED)).radar.burst_pulses is None
    assert Recording(save(tmp_path)).radar.burst_pulses is None


@pytest.mark.parametrize(("datatype", "kind"), [("ri16_be", ">i2"), ("rf64_le", "<f8"), ("ru8", "u1")])
def test_real_samples_and_every_added_key_survive_a_copy(tmp_path, datatype, kind):
    values = ramp()[..., 0]
    pattern = {"angle_deg": [-3, 0, 3], "gain_db": [-12, 0, -12]}
    added = {"intermediate_hz": 2.5e5, "conjugate": True, "unit_echo_db": -5, "bearing_pattern": pattern}
    keys = {"core:datatype": datatype} | {f"stream_proc:{key}": value for key, value in added.items()}
    recording = Recording(save(tmp_path, data=(values + 128 * (kind == "u1")).astype(kind).tobytes(), keys=keys))
    assert recording.radar.real_samples
    assert recording.radar.model_dump(mode="json", include=set(added)) == added
    np.testing.assert_array_equal(recording.read().samples, values)
    with RecordingWriter(tmp_path / "copy", recording.radar) as writer:
        writer.write(recording.read())
        assert "complex" in refusal(writer.write, Pulses(100, values * 1j, recording.read().navigation))
    copy = Recording(writer.path)
    assert (copy.radar, copy.datatype) == (recording.radar, "rf32_le")
    np.testing.assert_array_equal(copy.read().samples, values)


@pytest.mark.parametrize(("datatype", "zero"), [("cu16_le", 2048), ("ci16_le", 8192), ("cu16_le", 337)])
def test_an_offset_zero_is_found_and_can_be_declared(tmp_path, datatype, zero):
    values = np.rint(np.random.default_rng(1).normal(0, 8, ramp().shape)).astype(np.int16)
    keys, data = {"core:datatype": datatype}, (values + zero).astype("<u2").tobytes()
    found = Recording(save(tmp_path, data=data, keys=keys))
    np.testing.assert_array_equal(found.read().samples, values)
    assert f"set stream_proc:sample_zero to {zero}" in found.warnings[0]
    declared = Recording(save(tmp_path, data=data, keys=keys | {"stream_proc:sample_zero": zero - 1}))
    np.testing.assert_array_equal(declared.read().samples, values + 1)
    assert not declared.warnings


def collection(folder, keys=None, **second):
    save(folder, name="left", data=ramp(channels=2)[:, :, 0].tobytes())
    save(folder, name="right", **{"data": ramp(channels=2)[:, :, 1].tobytes()} | second)
    described = {"core:version": "1.2.0", "core:streams": [{"name": "left", "hash": ""}, ["right", ""]]}
    offsets = {"stream_proc:channel_offsets_m": [-0.1, 0.1]}
    (path := folder / "both.sigmf-collection").write_text(json.dumps({"collection": described | (keys or offsets)}))
    return path


def test_a_collection_opens_as_channels(tmp_path):
    collection(tmp_path)
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for path in sorted(tmp_path.glob("[blr]*")):
            archive.add(path, path.name if "both" in path.name else f"{path.stem}/{path.name}")
    for name in ("both", "both.sigmf-collection", "all.sigmf"):
        recording = Recording(tmp_path / name)
        assert (recording.radar.channel_offsets_m, recording.warnings) == ((-0.1, 0.1), [])
        np.testing.assert_array_equal(recording.read().samples, ramp(channels=2))


@pytest.mark.parametrize(
    ("index", "second", "late"), [(48, None, 3), (-48, None, -3), (30_000, "00.03", 3), (10_000_000 + 48, None, None)]
)
def test_the_channels_of_a_collection_are_paired_by_their_index(tmp_path, index, second, late):
    def captures(index, second):
        dated = {"core:datetime": f"2026-06-01T10:00:{second}Z"} if second else {}
        return [{"core:sample_start": 0, "core:frequency": 1e10, "core:global_index": 1000 + index} | dated]

    both = ramp(channels=2)
    path = collection(
        tmp_path, data=np.roll(both[:, :, 1], -(late or 0), 0).tobytes(), captures=captures(index, second)
    )
    save(tmp_path, name="left", data=both[:, :, 0].tobytes(), captures=captures(0, "00.00"))
    if late is None:
        assert "no pulse in common" in refusal(Recording, path)
        assert "whole number of pulses" in refusal(Recording, collection(tmp_path, captures=captures(1, None)))
        return
    recording, (start, stop) = Recording(path), (max(late, 0), 100 + min(late, 0))
    assert recording.bursts == [(start, stop)] and f"paired with pulse {late} " in recording.warnings[0]
    np.testing.assert_array_equal(recording.read(start, stop).samples, both[start:stop])


def test_the_channels_of_a_collection_must_agree(tmp_path):
    assert "its prf_hz differs" in refusal(Recording, with_other_prf(tmp_path))
    assert "channel_offsets_m for its 2 channels" in refusal(Recording, collection(tmp_path, {"core:author": "x"}))
    shorter = Recording(collection(tmp_path, data=ramp(90).tobytes()))
    assert (len(shorter), shorter.read().samples.shape[0]) == (90, 90)
    assert "not in all its recordings" in shorter.warnings[0]


@pytest.mark.parametrize("name", ["left", "right"])
@pytest.mark.parametrize(("key", "value"), [("conjugate", True), ("intermediate_hz", 1e5)])
def test_one_channel_of_a_collection_cannot_be_stored_another_way(tmp_path, name, key, value):
    keys, path = {f"stream_proc:{key}": value}, collection(tmp_path)
    save(tmp_path, name=name, keys=keys)
    assert f"its {key} differs" in refusal(Recording, path)
    for_both = collection(tmp_path, keys | {"stream_proc:channel_offsets_m": [-0.1, 0.1]})
    assert getattr(Recording(for_both).radar, key) == value


def with_other_prf(folder):
    path = collection(folder)
    save(folder, name="right", keys={"stream_proc:prf_hz": 101})
    return path


def test_the_hash_is_checked_on_request(tmp_path):
    assert check_sha512(save(tmp_path)) == {}
    keys, name = {"core:sha512": hashlib.sha512(ramp().tobytes()).hexdigest()}, str(tmp_path / "rec.sigmf-data")
    assert check_sha512(save(tmp_path, keys=keys)) == {name: True}
    assert check_sha512(save(tmp_path, keys=keys, data=(ramp() + 1).tobytes())) == {name: False}


def test_a_bare_data_file_gets_a_pointer_to_import(tmp_path):
    (tmp_path / "capture.bin").write_bytes(b"1234")
    assert "stream-proc import capture.bin" in refusal(Recording, tmp_path / "capture.bin")


@pytest.mark.parametrize(
    ("text", "week", "seconds"),
    [
        ("1980-01-06T00:00:00Z", 0, 0),
        ("1999-08-21T23:59:47Z", 1024, 0),  # the two rollovers of the week number
        ("2019-04-06T23:59:42Z", 2048, 0),
        ("2019-04-07 01:59:42.5+02:00", 2048, 0.5),
        ("2016-12-31T23:59:60Z", 1930, 17),
        ("2017-01-01T00:00:00", 1930, 18),
    ],
)
def test_utc_becomes_gps_time(text, week, seconds):
    assert parse_utc(text)[0] == int((week * 604_800 + seconds) * 2) * 500_000_000


def test_gps_time_becomes_utc_on_both_sides_of_a_leap():
    for moment in (datetime(2016, 12, 31, 23, 59, 59, 999_999, UTC), datetime(2017, 1, 1, tzinfo=UTC)):
        assert to_utc(from_utc(moment)) == moment


def test_the_extensions_document_defines_every_key():
    text = (Path(__file__).parents[2] / "docs/stream_proc.sigmf-ext.md").read_text()
    rows = "".join(line.split("|")[1] for line in text.splitlines() if line.startswith("|"))
    assert [key for key in Extension.model_fields if f"`{key}`" not in rows] == []
    assert VERSION in text.splitlines()[0]
