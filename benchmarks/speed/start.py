"""How long a user waits: for a first detection with nothing compiled, and for a short recording once all is."""

import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.rig import STREAM_PROC, Rig
from benchmarks.speed import whole
from benchmarks.speed.effort import Effort
from benchmarks.speed.report import Table
from benchmarks.speed.scenes import recorded, wide
from stream_proc.client import Subscriber

_SHORT_S = 0.1


def measure(effort: Effort) -> Iterator[Table]:
    short = recorded(wide(_SHORT_S))
    _, *warm = (whole.run(short)[0] for _ in range(effort.rounds + 1))  # the first may compile
    with tempfile.TemporaryDirectory() as cache:
        first, second = (_demo(cache) for _ in range(2))
    rows = {
        "`stream-proc demo` to its first detection, with nothing compiled": first,
        "The same a second time": second,
        f"`stream-proc process` on {_SHORT_S:g} s of `wide`": map(statistics.median, zip(*warm, strict=True)),
    }
    yield Table(
        "Start-up",
        f"Seconds from the command, over all its processes. The last row is the median of {effort.rounds}.",
        ["Command", "By the clock", "CPU time"],
        [[name, *(f"{each:.1f}" for each in spent_s)] for name, spent_s in rows.items()],
    )


def _demo(cache: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        rig, started_s = Rig(Path(out)), time.monotonic()
        environment = rig.environment | {"NUMBA_CACHE_DIR": cache}
        demo = psutil.Popen([*STREAM_PROC, "demo", "--out", out], env=environment, stdout=subprocess.DEVNULL)
        try:
            with Subscriber(rig.results) as subscriber:
                while not subscriber.receive(0.5):
                    if demo.poll() is not None:
                        raise RuntimeError("the demo has stopped")
            return time.monotonic() - started_s, sum(sum(each.cpu_times()[:4]) for each in (demo, *demo.children()))
        finally:
            demo.terminate()
            demo.wait()
