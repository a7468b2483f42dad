"""The two ways to install, each running the demo from outside the checkout."""

import json
import os
import subprocess
import sys
import urllib.request
import venv
from pathlib import Path

import pytest

from tests.support import free_ports

ROOT = Path(__file__).parents[1]

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]


def wheel(folder):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], check=True, capture_output=True
    )
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", [wheel, lambda _: f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_the_installed_demo_detects_and_serves_its_page(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "--quiet", source(tmp_path)], check=True)
    pulses, results, http = free_ports(3)
    network = [f"pulses=tcp://127.0.0.1:{pulses}", f"results=tcp://127.0.0.1:{results}", f"http_port={http}"]
    command = [tmp_path / "env/bin/stream-proc", "demo", *(f"--set=network.{each}" for each in network)]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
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
