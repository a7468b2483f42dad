"""Input that would exhaust the memory is refused in one line, by a process that may have only 2 GiB."""

import io
import json
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.formats.importers.support import FIXED_RADAR, toml
from tests.formats.support import save

CAPPED = """
import json, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
from stream_proc import Recording, Settings, process
from stream_proc.context import Context
from stream_proc.errors import InputError
from stream_proc.formats.importers import import_file
from stream_proc.settings.load import load_settings
from stream_proc.stages.compress import Compress

def imported(name, description="radar.toml"):
    import_file(Path(name), Path(description), Path("imported"))

for call in sys.argv[1:]:
    try:
        eval(call)
        print("accepted")
    except InputError as error:
        print(error)
"""
CASES = {
    "process('long', 'out')": "pulse_width_s is 2500 times the interval",
    "process('wide', 'out')": "GiB of memory, and there are 2.0",
    "Compress(Context(Recording('wide').radar, Settings()))": "keep fewer samples or channels",
    "imported('a.mat')": "unpacked, it needs 3.0 GiB",
    "imported('a.npz')": "unpacked, it needs 3.0 GiB",
    "imported('samples.h5')": "one pulse or frame of it needs",
    "imported('pulses.h5')": "numbering its 2000000000 pulses needs",
    "imported('flat.h5', 'flat.toml')": "its array needs",
    "load_settings(Path('deep.toml'))": "more than 16 dotted parts",
    "load_settings(Path('quoted.toml'))": "more than 16 dotted parts",
    "load_settings(None, ['image.pixel_m={' + 'a.' * 40000 + 'a=1}'])": "not a TOML value",
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    own = {"receiver": "matched", "prf_hz": 2500, "pulse_width_s": 1, "chirp_rate_hz_per_s": 1e5}
    save(folder, name="long", keys={f"stream_proc:{key}": value for key, value in own.items()})
    own = {"samples_per_pulse": 1 << 18, "channel_offsets_m": [0] * 32}
    save(
        folder,
        name="wide",
        keys={f"stream_proc:{key}": value for key, value in own.items()} | {"core:num_channels": 32},
    )
    with (folder / "wide.sigmf-data").open("wb") as file:
        file.truncate(100 << 25)

    savemat(content := io.BytesIO(), {"echo": np.ones((3, 5))})
    (folder / "a.mat").write_bytes(content.getvalue().replace(struct.pack("<2i", 3, 5), struct.pack("<2i", 3, 1 << 27)))
    with zipfile.ZipFile(folder / "a.npz", "w") as archive:
        archive.writestr("echo.npy", b"")
        archive.filelist[0].file_size = 3 << 30
    for name, shape in {"samples": (2, 2 * 10**9), "pulses": (2 * 10**9, 16), "flat": (2 * 10**9,)}.items():
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file.create_dataset("echo", shape, "c8", chunks=(16, 2)[-len(shape) :][::-1])[(0,) * len(shape)] = 1
    for name, keys in {"radar": {"file": {"axes": ["pulse", "sample"]}}, "flat": {"samples_per_pulse": 16}}.items():
        (folder / f"{name}.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in (FIXED_RADAR | keys).items()))
    (folder / "deep.toml").write_text("a." * 40_000 + "a = 1")
    (folder / "quoted.toml").write_text(f"[{(json.dumps(',=') + ' . ') * 40_000}a]")

    done = subprocess.run([sys.executable, "-c", CAPPED, *CASES], capture_output=True, text=True, cwd=folder)
    assert not done.returncode, done.stderr
    return dict(zip(CASES, done.stdout.splitlines(), strict=True))


@pytest.mark.parametrize("call", CASES)
def test_it_is_refused_with_its_cause(answers, call):
    assert CASES[call] in answers[call]
