"""Python calls in each stage. Unlike a time, their number does not depend on how busy the machine is."""

import cProfile
import pstats
from collections import defaultdict
from collections.abc import Iterator

from benchmarks.speed.effort import Effort
from benchmarks.speed.report import Table
from benchmarks.speed.scenes import recorded, wide
from benchmarks.speed.stages import run_stages
from stream_proc.runtime.transport.control import STAGES
from stream_proc.settings import Settings


def measure(effort: Effort) -> Iterator[Table]:
    recording = recorded(wide(duration_s := 12 * effort.share))
    run_stages(recording, Settings(), lambda name, work, *arguments: work(*arguments))  # so that no import is counted
    profiles: dict[str, cProfile.Profile] = defaultdict(cProfile.Profile)
    run_stages(recording, Settings(), lambda name, work, *arguments: profiles[name].runcall(work, *arguments))
    calls = [pstats.Stats(profiles[name]).total_calls / duration_s for name in STAGES[:-1]]
    yield Table(
        "Python calls",
        f"For each second of `wide`, as `cProfile` counts them over {duration_s:g} s in the batches of `process`.",
        [*(f"`{name}`" for name in STAGES[:-1]), "All five"],
        [[f"{round(each, -1):,.0f}" for each in (*calls, sum(calls))]],
    )
