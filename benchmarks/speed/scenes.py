"""The scenario `wide` and its variants, recorded once."""

import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

import sim_radar
from sim_radar.front_end import digitised
from sim_radar.scenario import Scenario, load_scenario
from sim_radar.simulator import Simulator
from stream_proc.formats.recording import Recording, RecordingWriter


def cache() -> Path:
    folder = Path(tempfile.gettempdir(), "stream-proc-benchmarks")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():  # programs are run from it
        sys.exit(f"{folder} belongs to another user; set TMPDIR to a folder of your own")
    return folder


def wide(duration_s: float, movers: int | None = None, **tables: dict) -> Scenario:
    """The bundled scenario, with the keys in `tables` changed."""
    scenario = load_scenario("wide").model_dump() | {"duration_s": duration_s}
    for name, changes in tables.items():
        scenario[name] |= changes
    if movers:
        (population,) = scenario["populations"]
        population["count"] = movers // len(population["snr_db"])
    return Scenario(**scenario)


def recorded(scenario: Scenario) -> Recording:
    """As 16-bit integers. Recordings made by any other version of the simulator are deleted."""
    sources = sorted(Path(sim_radar.__file__).parent.rglob("*.py"))
    shelf = cache() / f"recordings-{_digest(b''.join(path.read_bytes() for path in sources))}"
    for stale in set(cache().glob("recordings-*")) - {shelf}:
        shutil.rmtree(stale)
    folder = shelf / _digest(scenario.model_dump_json().encode())
    if not folder.exists():
        simulator, draft = Simulator(scenario), folder.with_suffix(".part")
        draft.mkdir(parents=True, exist_ok=True)
        with RecordingWriter(draft / "scene", simulator.radar, "ci16_le") as writer:
            for batch in digitised(simulator.batches(), simulator):
                writer.write(batch)
        draft.rename(folder)
        os.sync()  # or the disk would be written while something is timed
    return Recording(folder / "scene.sigmf-meta")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
