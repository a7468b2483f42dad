"""The tutorials, followed block by block."""

import json
import os
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from tests.runtime.support import Service, logged
from tests.support import wait_for

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]

DOCS = Path(__file__).parents[2] / "docs"


def shell(script, folder):
    done = subprocess.run(["bash", "-e", "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def page_of(script, folder):
    with subprocess.Popen(script.split(), cwd=folder, stdout=subprocess.PIPE, text=True) as view:
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return opener.open(view.stdout.readline().split()[0], timeout=30).read().decode()
        finally:
            view.terminate()


@pytest.fixture(autouse=True)
def _activated(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def follow(blocks, folder):
    printed = ""
    for kind, text in blocks:
        if kind == "text":  # lines of what the last commands printed; "..." stands for anything
            for line in text.splitlines():
                assert re.search(".*".join(map(re.escape, line.split("..."))), printed), printed
        elif kind != "sh":  # a file, which its first line names
            (folder / text.split()[1]).write_text(text)
        elif text.startswith("stream-proc view"):
            assert "<canvas" in page_of(text, folder)
        else:
            printed = shell(text, folder)


def test_the_tutorial(tmp_path):
    (tmp_path / "docs").symlink_to(DOCS)
    (folder := tmp_path / "tutorial").mkdir()
    blocks = blocks_of("tutorial.md")
    live = blocks.index(("sh", "stream-proc run --out live-run\n"))
    follow(blocks[:live], folder)
    assert not (folder / "flight.sigmf-data").exists() and list(folder.glob("first-run/images/*.png"))

    # The equipment's form costs nothing: the movers are those of the tidy recording.
    shell("stream-proc process simulated --out tidy-run", folder)
    wanted = logged(folder / "tidy-run/detections.jsonl")
    assert len(wanted) > 50

    def assert_same_movers(run):
        found = logged(run / "detections.jsonl", 0)
        places = [complex(each["east_m"], each["north_m"]) for each in found]
        near = [min(abs(complex(each["east_m"], each["north_m"]) - place) for place in places) < 3 for each in wanted]
        assert sum(near) >= 0.95 * max(len(wanted), len(found))

    assert_same_movers(folder / "first-run")

    (_, front_end), (_, command) = blocks[live + 1 :]
    with Service(tmp_path, faults__shed_after_s=60) as service:
        front_end = front_end.replace("tcp://127.0.0.1:5550", service.pulses)
        (folder / "front_end.py").write_text(front_end)
        shell(command, folder)
        assert service.wait_for_end(0)["notices"] == []
        assert_same_movers(service.folder)

        # Without the cure of step 4, the service finds the same fault.
        shell(f"stream-proc import flight.bin --radar radar.toml; {command}", folder)
        wait_for(lambda: "set conjugate to true" in json.dumps(service.status()["notices"]), "the finding")


def test_from_a_map_extract_to_a_table_of_speeds(tmp_path):
    follow(blocks_of("tutorial-roads.md"), tmp_path)
    score = json.loads(shell("sim-radar score run flight.truth.jsonl --json", tmp_path))
    assert score["roads"]["position_median_m"] < 3 and score["traffic"]["speed_median_mps"] < 1
    features = json.loads((tmp_path / "speeds.geojson").read_text())["features"]
    jam = next(each["properties"] for each in features if each["properties"]["way_id"] == 113)
    assert jam["speed_mps"] == pytest.approx(10, abs=0.3)


def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(DOCS)
    from run_notebook import CELL, PAGE, run

    _, cells = run(tmp_path)
    assert len(CELL.findall(PAGE.read_text())) == PAGE.read_text().count("```python")
    assert sorted(each.name for each in tmp_path.iterdir()) == sorted(
        each.name for each in DOCS.glob("images/notebook-*")
    )
    false_per_sweep, share_found = cells["curve"].T
    assert false_per_sweep[0] > 1 > false_per_sweep[-1] and share_found[0] > share_found[-1] + 0.1
    assert cells["miss"].candidate in cells["result"].logs["rejected"]
    assert len(cells["own"].false_reports) < 20 < len(cells["own"].found) < len(cells["score"].found)


def test_the_readmes_python(capsys):
    [code] = re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.DOTALL)
    exec(code, {})
    assert re.search(r"Score: \d{2,} found", capsys.readouterr().out)
