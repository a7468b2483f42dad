"""Corners of each format, in which a plain reading gives other numbers than the file's maker meant."""

import gzip
import json
import struct
import tarfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from stream_proc.formats.importers.wav import read_wav
from tests.formats.importers.support import imported
from tests.formats.importers.test_arrays import PAIRS, RAW, SAMPLES, THREE, matlab_73
from tests.formats.support import refusal

ONE = SAMPLES[:, :, :1]
MATLAB = {"5": lambda path, cube: savemat(path, {"echo": cube}), "7.3": matlab_73}


@pytest.mark.parametrize("version", MATLAB)
@pytest.mark.parametrize(
    ("order", "axes"),
    [
        ((2, 1, 0, 3), ["sample", "pulse", "pulse"]),
        ((2, 1, 0, 3), ["sample", "pulse", "frame"]),
        ((0, 1, 2, 3), ["frame", "pulse", "sample"]),
        ((2, 3, 1, 0), ["sample", "channel", "pulse", "frame"]),
    ],
)
def test_both_matlab_versions_give_a_cube_in_the_same_order(tmp_path, version, order, axes):
    MATLAB[version](path := tmp_path / "a.mat", ONE.reshape(4, 25, 16, 1).transpose(order))
    recording = imported(path, file={"axes": axes})
    np.testing.assert_array_equal(recording.read().samples, ONE)
    assert ("as in MATLAB" in recording.warnings[0]) == ("frame" not in axes)


@pytest.mark.parametrize(("bits", "offset"), [(12, 0), (12, 4), (16, 0)])
def test_hdf5_integers_may_use_only_some_of_their_bits(tmp_path, bits, offset):
    kind, values = h5py.h5t.STD_I16LE.copy(), 16 * PAIRS
    kind.set_precision(bits)
    kind.set_offset(offset)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        h5py.Dataset(h5py.h5d.create(file.id, b"echo", kind, h5py.h5s.create_simple(values.shape)))[...] = values
    np.testing.assert_array_equal(imported(path, **RAW).read().samples, values)


STEREO = PAIRS.reshape(-1, 2)


def wav(data, width=2, counted=None, tag=1, order="<", start=b"RIFF", before=b"", after=b""):
    form = struct.pack(f"{order}HHIIHH", tag, 2, 48000, 96000 * width, 2 * width, 8 * width)
    form += struct.pack("<HHII12x", 22, 8 * width, 3, 1) if tag == 0xFFFE else b""
    body = b"WAVE" + before + struct.pack(f"{order}4sI", b"fmt ", len(form)) + form
    body += struct.pack(f"{order}4sI", b"data", len(data) if counted is None else counted) + data + after
    return start + struct.pack(f"{order}I", len(body)) + body


DATA, DS64 = STEREO.tobytes(), struct.pack("<4sIQQQI", b"ds64", 28, 0, STEREO.nbytes, len(STEREO), 0)
WAVS = {
    "a note at each end": (wav(DATA, before=b"JUNK\3\0\0\0abc\0", after=b"LIST\4\0\0\0INFO"), STEREO, None),
    "big-endian": (wav(STEREO.byteswap().tobytes(), order=">", start=b"RIFX"), STEREO, None),
    "RF64": (wav(DATA, counted=2**32 - 1, start=b"RF64", before=DS64), STEREO, None),
    "24 bits": (wav(STEREO.astype("<i4")[..., None].view("u1")[..., :3].tobytes(), 3, tag=0xFFFE), 256 * STEREO, None),
    "cut short": (wav(DATA)[: -len(DATA) * 3 // 4 + 1], STEREO[:1200], "cut short, so 1200 samples"),
    "a quarter counted": (wav(DATA, counted=len(DATA) // 4), STEREO, "not finished, so 4800 samples"),
    "none counted": (wav(DATA, counted=0), STEREO, "not finished, so 4800 samples"),
}


@pytest.mark.parametrize("form", WAVS)
def test_a_wav_gives_all_the_samples_that_it_holds(tmp_path, form):
    content, expected, complaint = WAVS[form]
    (path := tmp_path / "a.wav").write_bytes(content)
    values, rate_hz, warnings = read_wav(path)
    np.testing.assert_array_equal(values, expected)
    assert rate_hz == 48000 and [complaint in each for each in warnings] == ([True] if complaint else [])


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_a_wav_that_scipy_wrote(tmp_path, kind):
    wavfile.write(path := tmp_path / "a.wav", 48000, STEREO[:-1, 0].astype(kind))
    values, _, warnings = read_wav(path)
    assert values.dtype == kind and not warnings and (values == STEREO[:-1, :1].astype(kind)).all()


def test_the_import_of_a_damaged_wav_says_so(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(WAVS["a quarter counted"][0])
    radar = {"receiver": "fmcw", "pulse_width_s": 0.01, "chirp_rate_hz_per_s": 5e9, "sample_rate_hz": None}
    recording = imported(path, **radar, file={"channels": [0]}, cut={"by": "clock"})
    assert len(recording) == 10 and "header was not finished" in recording.warnings[0]


def sdr(folder, captures, **core):
    PAIRS.tofile(folder / "sdr.sigmf-data")
    core = {f"core:{key}": value for key, value in ({"datatype": "ci16_le", "num_channels": 3} | core).items()}
    (path := folder / "sdr.sigmf-meta").write_text(json.dumps({"global": core, "captures": captures}))
    return path


@pytest.mark.parametrize("captures", [[], [{"core:sample_start": 0, "core:frequency": 0}]])
def test_sigmf_may_leave_its_rate_and_carrier_to_the_description(tmp_path, captures):
    recording = imported(sdr(tmp_path, captures), **RAW)
    np.testing.assert_array_equal(recording.read().samples, PAIRS)
    assert (recording.radar.sample_rate_hz, recording.radar.carrier_hz) == (1e6, 1e10)


def test_sigmf_that_needs_an_unknown_extension_is_refused(tmp_path):
    path = sdr(tmp_path, [], extensions=[{"name": "packed", "version": "1.0.0", "optional": False}])
    assert "requires 'packed'" in refusal(lambda: imported(path, **RAW))


def test_an_archive_is_never_taken_for_samples(tmp_path):
    sdr(tmp_path, [])
    with tarfile.open(path := tmp_path / "all.sigmf", "w") as archive:
        for part in sorted(tmp_path.glob("sdr.*")):
            archive.add(part, f"sdr/{part.name}")
            part.unlink()
    np.testing.assert_array_equal(imported(path, **RAW).read().samples, PAIRS)
    raw = RAW | {"file": {"datatype": "ci16_le"}}
    assert "describes its own bytes" in refusal(lambda: imported(path, **raw))
    for name, content in (("a.bin", path.read_bytes()), ("a.bin.gz", gzip.compress(PAIRS.tobytes()))):
        (tmp_path / name).write_bytes(content)
        assert "unpack it" in refusal(lambda name=name: imported(tmp_path / name, **raw))


def test_the_rising_half_of_a_triangle_can_be_kept(tmp_path):
    np.save(path := tmp_path / "a.npy", np.concatenate([SAMPLES[:, :3], SAMPLES, SAMPLES[:, ::-1]], axis=1))
    sweep = THREE | {"receiver": "fmcw", "pulse_width_s": None, "samples_per_pulse": 35}
    recording = imported(path, **sweep, file={"samples": [3, 19]})
    np.testing.assert_array_equal(recording.read().samples, SAMPLES)
    assert recording.radar.pulse_width_s == 16e-6
    assert "of its 35 samples" in refusal(lambda: imported(path, **sweep, file={"samples": [19, 36]}))


def test_one_of_several_transmitters_is_kept(tmp_path):
    np.save(path := tmp_path / "a.npy", SAMPLES)
    recording = imported(path, **RAW, file={"transmitters": 2, "frame_pulses": 50, "frame_period_s": 1})
    assert (recording.radar.prf_hz, recording.bursts) == (50, [(0, 25), (50, 75)])
    np.testing.assert_array_equal(recording.read(50, 75).samples, SAMPLES[50::2])
    np.testing.assert_array_equal(imported(path, **RAW, file={"transmitters": 3}).read().samples, SAMPLES[::3])


@pytest.mark.parametrize("receiver", ["matched", "fmcw", "dechirp"])
def test_a_cw_radar_is_told_that_it_is_not_supported(tmp_path, receiver):
    np.save(path := tmp_path / "a.npy", SAMPLES)
    steady = {"receiver": receiver, "chirp_rate_hz_per_s": 0, "pulse_width_s": 0.01}
    assert "CW radar" in refusal(lambda: imported(path, **RAW, **steady))
