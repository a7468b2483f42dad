"""`stream-proc process` from outside: all its processes and all its outputs."""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.rig import STREAM_PROC
from benchmarks.speed.effort import Effort
from benchmarks.speed.scenes import recorded
from sim_radar.scenario import Scenario
from sim_radar.score import Score, score
from sim_radar.simulator import Simulator
from stream_proc.formats.recording import Recording
from stream_proc.output.folder import OutputFolder
from stream_proc.output.json_log import read_records

LEAD_IN_S = 1.0


@dataclass(frozen=True)
class Whole:
    """Costs are in seconds for each second of the stream."""

    wall: float
    cpu: float
    score: Score


def process(scenario: Scenario, effort: Effort, setting: str = "mti.method=auto") -> Whole:
    """What the recording costs beyond its first second, which takes out the starting and stopping."""
    full, lead_in = recorded(scenario), recorded(scenario.model_copy(update={"duration_s": LEAD_IN_S}))
    runs = [(run(lead_in, setting), run(full, setting)) for _ in range(effort.rounds)]
    # Not the best: a difference is also smallest when the start-up that it takes out was slow.
    extra_s = np.median([full_s - lead_in_s for (lead_in_s, _), (full_s, _) in runs], axis=0)
    wall, cpu = extra_s / (scenario.duration_s - LEAD_IN_S)
    if min(wall, cpu) <= 0:
        print("the start-up varied by more than the recording costs: is the machine idle?", file=sys.stderr)
        wall = cpu = np.nan
    _, (_, detections) = runs[-1]
    return Whole(wall, cpu, score(detections, Simulator(scenario).truth()))


def run(recording: Recording, setting: str = "mti.method=auto") -> tuple[np.ndarray, list[dict]]:
    """The wall and CPU seconds, and the detections."""
    with tempfile.TemporaryDirectory() as out:
        command = [*STREAM_PROC, "process", recording.path, "--out", out, "--set", setting]
        before_s = _clocks_s()
        subprocess.run([*command, "--set", "log.level=error"], check=True, stdout=subprocess.DEVNULL)
        spent_s = _clocks_s() - before_s
        return spent_s, [detection for detection, _ in read_records(OutputFolder(Path(out)).detections)]


def _clocks_s() -> np.ndarray:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.monotonic(), children.ru_utime + children.ru_stime])
