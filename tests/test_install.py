"""The two ways to install, with the oldest dependencies and with the newest, each used from outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import urllib.request
import venv
from pathlib import Path

import pytest

from tests.support import free_ports

ROOT = Path(__file__).parents[1]
EXTRAS = ("analysis", "cphd", "dask", "geo", "hdf5", "ulog")
TESTS_OF_EXTRAS = ("analysis", "formats/importers", "formats/test_inertial.py", "settings", "test_offline.py")

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]


def wheel_with_oldest(folder):
    """Every direct dependency, the extras' too, at exactly the lowest version that pyproject.toml admits."""
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], check=True, capture_output=True
    )
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for name in EXTRAS for each in project["optional-dependencies"][name] if "stream-proc" not in each]
    declared = project["dependencies"] + extras
    assert all(">=" in requirement for requirement in declared)
    return [*folder.glob("*.whl"), "--only-binary=:all:", *(each.replace(">=", "==") for each in declared)]


def git_with_newest(_):
    return [f"git+{ROOT.as_uri()}"]


@pytest.mark.parametrize("source", [wheel_with_oldest, git_with_newest])
def test_an_installation_runs_the_demo_and_processes_a_recording(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(program, *arguments):
        subprocess.run([tmp_path / "env/bin" / program, *arguments], cwd=tmp_path, env=environment, check=True)

    run("pip", "install", "--quiet", *source(tmp_path))
    pulses, results, http = free_ports(3)
    network = [f"pulses=tcp://127.0.0.1:{pulses}", f"results=tcp://127.0.0.1:{results}", f"http_port={http}"]
    command = [tmp_path / "env/bin/stream-proc", "demo", *(f"--set=network.{each}" for each in network)]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            printed = [demo.stdout.readline() for _ in range(40)]  # the link, and some sweeps' detections
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            page = direct.open(f"http://127.0.0.1:{http}/", timeout=10).read()
        finally:
            demo.terminate()
            demo.communicate(timeout=60)
    assert demo.returncode == 0
    assert any(f":{http}" in line for line in printed) and b"<canvas" in page
    assert json.loads((tmp_path / "demo-out/summary.json").read_text())["detections"] >= 30
    assert list((tmp_path / "demo-out/images").glob("*.png"))

    for command in ("stream-proc", "stream-proc process", "sim-radar", "sim-radar record"):
        run(*command.split(), "--help")
    run("sim-radar", "record", "airport", "--duration", "3", "--out", "flight")
    run("stream-proc", "process", "flight.sigmf-meta", "--out", "out")
    for kind in ("csv", "geojson", "stanag4607"):
        run("stream-proc", "export", "out", "--format", kind, "--to", kind)
    assert json.loads((tmp_path / "geojson").read_text())["features"]

    if source is wheel_with_oldest:
        run("pip", "install", "--quiet", "hypothesis", "pytest", "pytest-timeout", "sigmf")
        (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = --import-mode=importlib\npythonpath = .\n")
        for folder in ("tests", "examples", "docs"):  # copied, so that the tests import the installed packages
            shutil.copytree(ROOT / folder, tmp_path / folder)
        run("pytest", "--quiet", *(f"tests/{each}" for each in TESTS_OF_EXTRAS))
