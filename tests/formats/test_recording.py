import json
import os
import pickle
import tarfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import sigmf

from stream_proc.formats.recording import Recording, RecordingWriter
from stream_proc.radar.integrators import Integrators
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses
from tests.formats.support import SAMPLES, ramp, refusal, save, scanning_log

DATATYPES = {
    f"c{kind}{bits}{suffix}": f"{order}{kind}{bits // 8}"
    for kind, bits in [("f", 32), ("f", 64), ("i", 32), ("i", 16), ("u", 32), ("u", 16)]
    for suffix, order in [("_le", "<"), ("_be", ">")]
} | {"ci8": "i1", "cu8": "u1"}
CAPTURE = {"core:sample_start": 0, "core:frequency": 1e10}


def as_pairs(samples):
    return samples if samples.dtype == np.int16 else np.stack([samples.real, samples.imag], axis=-1)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype_is_read_and_written(tmp_path, datatype):
    kind, values = np.dtype(DATATYPES[datatype]), ramp(channels=2)
    stored = (values.astype(np.int64) + (2 ** (8 * kind.itemsize - 1) if kind.kind == "u" else 0)).astype(kind)
    keys = {"core:datatype": datatype, "core:num_channels": 2, "stream_proc:channel_offsets_m": [0, 0.1]}
    recording = Recording(save(tmp_path, data=stored.tobytes(), keys=keys))
    part = recording.read(7, 30)
    assert part.samples.dtype == (np.int16 if kind.itemsize <= 2 else np.complex64)
    np.testing.assert_array_equal(as_pairs(part.samples), values[7:30])

    with RecordingWriter(tmp_path / "copy", recording.radar, datatype) as writer:
        writer.write(recording.read())
    assert (tmp_path / "copy.sigmf-data").read_bytes() == stored.tobytes()


@pytest.mark.parametrize("ending", ["", ".", ".sigmf", ".sigmf-", ".sigmf-meta", ".sigmf-data"])
def test_any_name_opens_the_pair(tmp_path, ending):
    save(tmp_path, name="flight 2.5")
    assert len(Recording(f"{tmp_path}/flight 2.5{ending}")) == 100


@pytest.mark.parametrize("log_inside", [True, False])
def test_an_archive_is_read_in_place(tmp_path, log_inside):
    expected = Recording(save(tmp_path)).read().navigation.table
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for name in ["rec.sigmf-data", "rec.sigmf-meta", "rec.csv"][: 2 + log_inside]:
            archive.add(tmp_path / name, f"rec/{name}")
            (tmp_path / name).unlink()
    pulses = Recording(tmp_path / "all.sigmf").read()
    np.testing.assert_array_equal(pulses.samples, ramp())
    np.testing.assert_array_equal(pulses.navigation.table, expected)


def test_bad_archives_are_refused(tmp_path):
    path = tmp_path / "all.sigmf"
    with tarfile.open(path, "w") as archive:
        archive.add(save(tmp_path, name="a"), "a.sigmf-meta")
        archive.add(save(tmp_path, name="b"), "b.sigmf-meta")
    assert "holds 2 recordings" in refusal(Recording, path)
    path.write_bytes(path.read_bytes()[:700])
    assert "not a whole, uncompressed tar" in refusal(Recording, path)
    assert "unpack it first" in refusal(Recording, path.rename(tmp_path / "all.sigmf.gz"))


def test_header_bytes_are_skipped_wherever_they_fall(tmp_path):
    raw, cut = ramp().tobytes(), 5 * SAMPLES + 3  # within a pulse
    captures = [CAPTURE | {"core:header_bytes": 7}, {"core:sample_start": cut, "core:header_bytes": 5}]
    (tmp_path / "raw.bin").write_bytes(b"header." + raw[: 4 * cut] + b"again" + raw[4 * cut :] + b"end")
    keys = {"core:trailing_bytes": 3, "core:dataset": "raw.bin"}
    recording = Recording(save(tmp_path, data=b"", captures=captures, keys=keys))
    assert not recording.warnings
    np.testing.assert_array_equal(np.concatenate([batch.samples for batch in recording.batches(3)]), ramp())


def test_a_cut_last_pulse_is_left_out_with_a_warning(tmp_path):
    recording = Recording(save(tmp_path, data=ramp().tobytes()[:-5]))
    np.testing.assert_array_equal(recording.read().samples, ramp()[:99])
    assert "last pulse is cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("spoilt", "message"),
    [
        ({"keys": {"core:extensions": [{"name": "other", "version": "1", "optional": False}]}}, "requires 'other'"),
        ({"keys": {"stream_proc:origin": None}}, "origin is missing"),
        ({"captures": [CAPTURE | {"core:datetime": "01/02/2026 10:00"}]}, "core:datetime: must be a date and time"),
        ({"keys": {"core:datatype": "ci16"}}, "is unknown"),
        ({"keys": {"core:sample_rate": None}}, "core:sample_rate is missing"),
        ({"keys": {"core:sample_rate": float("nan")}}, "finite"),
        ({"keys": {"core:num_channels": 2}}, "one offset a channel"),
        ({"keys": {"core:num_channel": 2}}, "did you mean core:num_channels?"),
        ({"keys": {"core:num_channels": 33}}, "less than or equal to 32"),
        ({"keys": {"stream_proc:samples_per_pulse": 10**9}}, "less than or equal to 262144"),
        ({"keys": {"stream_proc:prf_hz": None, "stream_proc:prf": 100}}, "did you mean stream_proc:prf_hz?"),
        ({"keys": {"stream_proc:prf_hz": True}}, "cannot be true or false"),
        ({"keys": {"stream_proc:origin": {"latitude": 1, "longitude_deg": 2}}}, "did you mean origin.latitude_deg?"),
        ({"keys": {"stream_proc:pulse_width_s": 0.5}}, "check their units"),
        ({"keys": {"stream_proc:reference_range_m": 15}}, "does not reach the ground"),
        ({"keys": {"stream_proc:navigation": "other.csv"}}, "'other.csv' is missing"),
        ({"keys": {"core:extensions": [{"name": "stream_proc", "version": "2.0.0"}]}}, "upgrade"),
        ({"captures": [{"core:sample_start": 0}]}, "core:frequency is missing"),
        ({"captures": [CAPTURE | {"core:sample_start": 9}]}, "unclear where the first pulse starts"),
        ({"captures": [CAPTURE, {"core:sample_start": 64, "core:global_index": 48}]}, "global_index goes back"),
        ({"captures": [CAPTURE, {"core:sample_start": 64, "core:global_index": 10**15}]}, "over a day ahead"),
        ({"data": b""}, "no whole pulse"),
    ],
)
def test_a_spoilt_recording_is_refused_by_name(tmp_path, spoilt, message):
    text = refusal(Recording, save(tmp_path, **spoilt))
    assert message in text
    assert "rec.sigmf-" in text


@pytest.mark.parametrize("key", ["stream_proc:navigation", "core:dataset"])
def test_a_name_cannot_lead_out_of_the_folder(tmp_path, key):
    save(tmp_path)
    (inner := tmp_path / "inner").mkdir()
    for name in ["../rec.csv", str(tmp_path / "rec.csv"), "..\\rec.csv", "..", "C:rec.csv"]:
        assert "must be a file name" in refusal(Recording, save(inner, keys={key: name}))


def test_navigation_is_the_same_wherever_reading_starts(tmp_path):
    path = save(tmp_path, pulses=40_000)
    whole = Recording(path).read().navigation
    assert whole.complete
    assert whole.sweep[-1] == 799
    logged = Navigation.of(whole.position_m, whole.bearing_deg, whole.reference_range_m)
    np.testing.assert_array_equal(Integrators(Recording(path).radar).complete(0, logged).table, whole.table)
    recording = pickle.loads(pickle.dumps(Recording(path)))
    for start in (39_000, 16_000, 3, 32_700):
        np.testing.assert_array_equal(recording.read(start, start + 999).navigation.table, whole.table[start:][:999])


def test_reading_stops_at_the_ends(tmp_path):
    recording = Recording(save(tmp_path))
    assert [(batch.first_pulse, len(batch)) for batch in recording.batches(40, 10, 500)] == [
        (10, 40),
        (50, 40),
        (90, 10),
    ]
    assert len(recording.read(100, 120)) == len(recording.read(100, 120).navigation) == 0


def test_a_written_recording_reads_back_exactly_and_is_valid_sigmf(tmp_path):
    source = Recording(save(tmp_path))
    start_time = datetime.fromisoformat("2026-03-01T00:30:00.25+02:00")
    radar = source.radar.model_copy(update={"simulated": True, "start_time": start_time})
    with RecordingWriter(tmp_path / "new" / "copy", radar) as writer:
        for batch in source.batches(33):
            writer.write(batch)
    copy = Recording(writer.path)
    assert copy.radar == radar
    np.testing.assert_allclose(copy.read().navigation.table, source.read().navigation.table, rtol=0, atol=1e-9)
    theirs = sigmf.fromfile(writer.path)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), copy.read().samples.ravel())


def test_an_excerpt_keeps_its_time(tmp_path):
    source = Recording(save(tmp_path, captures=[CAPTURE | {"core:datetime": "2026-06-01T10:00:00Z"}]))
    with RecordingWriter(tmp_path / "part", source.radar) as writer:
        writer.write(source.read(50, 70))
        assert len(Recording(writer.path).read(0, 9).navigation) == 9  # readable before it is closed
        assert "pulse 60 is out of order" in refusal(writer.write, source.read(60, 90))
    assert Recording(writer.path).radar.start_time == datetime(2026, 6, 1, 10, tzinfo=UTC) + timedelta(seconds=0.5)


def test_values_beyond_an_integer_type_are_clipped_and_counted(tmp_path):
    source = Recording(save(tmp_path))
    samples = np.full((100, SAMPLES, 1), 2.6 - 1.4j, np.complex64)
    samples[3, 4] = 1e6 - 1e6j
    with RecordingWriter(tmp_path / "loud", source.radar, "ci16_le") as writer:
        writer.write(Pulses(0, samples, source.read().navigation))
    assert writer.clipped == 2
    assert Recording(writer.path).read(3, 4).samples[0, 3:5, 0].tolist() == [[3, -1], [32767, -32768]]


def test_a_file_cut_after_opening_is_an_input_error(tmp_path):
    recording = Recording(save(tmp_path, log=scanning_log()))
    os.truncate(tmp_path / "rec.sigmf-data", 100)
    assert "cut short" in refusal(recording.read)


def test_a_key_with_two_values_is_ambiguous(tmp_path):
    path = save(tmp_path)
    path.write_text(
        path.read_text().replace('"core:version"', json.dumps("stream_proc:prf_hz") + ': 5, "core:version"')
    )
    assert "has two values" in refusal(Recording, path)
