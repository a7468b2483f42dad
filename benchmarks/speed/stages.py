"""Each stage and the whole service, beside plain SciPy and the FFT floor."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import whole
from benchmarks.speed.effort import Effort
from benchmarks.speed.plain import Plain, half_overlapping
from benchmarks.speed.report import NOTHING, Table
from benchmarks.speed.scenes import recorded, wide
from stream_proc.context import Context
from stream_proc.formats.recording import Recording
from stream_proc.output.merge import Share
from stream_proc.radar.header import Radar
from stream_proc.runtime.transport.control import STAGES
from stream_proc.runtime.transport.wire import batch_pulses
from stream_proc.settings import Settings
from stream_proc.stages.compress import Compress
from stream_proc.stages.dbs import Dbs
from stream_proc.stages.locate import Locate
from stream_proc.stages.mti import Mti
from stream_proc.stages.sink import Sink
from stream_proc.stages.walk import Walk

Costs = dict[str, float]  # by stage: CPU seconds for each second of the stream

_PLAIN_PULSES = 4096
_THREE_CHANNELS = {"channel_offsets_m": (-0.11, 0.0, 0.11), "mismatch_db": 1.0, "mismatch_deg": 20.0}


def measure(effort: Effort) -> Iterator[Table]:
    one, three = wide(12 * effort.share), wide(8 * effort.share, antenna=_THREE_CHANNELS)
    recording = recorded(one)
    radar = recording.radar
    ours, (plain, floor) = _our_costs(recording, "auto", effort), _yardsticks(recording, effort)
    service = whole.process(one, effort)

    def rate(cost: float | None) -> str:
        return f"{radar.prf_hz * radar.samples_per_pulse / cost / 1e6:.1f}" if cost else NOTHING

    def row(name: str, cost: float, plain: float | None, floor: float | None) -> list[str]:
        ratios = (f"{other / cost:.2f}" if other else NOTHING for other in (plain, floor))
        return [name, rate(cost), rate(plain), rate(floor), *ratios]

    totals = sum(plain.values()), sum(floor.values())
    yield Table(
        "Stages",
        f"Millions of input samples a second, on {one.duration_s:g} s of the scenario `wide` as 16-bit integers; real "
        f"time is {rate(1)}. All but the last row are by CPU time, so for one core. The plain version neither locates "
        "nor maps, and its `dbs` stops at range and Doppler. The floor is SciPy's FFTs for the plain version, alone "
        f"and in the cache. A stage's figure is the best of {effort.repeats}, and a command's the median of "
        f"{effort.rounds}.",
        ["Stage", "stream-proc", "Plain SciPy", "FFT floor", "Times plain", "Times the floor"],
        [
            *(row(f"`{name}`", ours[name], plain.get(name), floor.get(name)) for name in STAGES),
            row("All six in one process", sum(ours.values()), *totals),
            row("`stream-proc process`, by CPU time", service.cpu, *totals),
            row("`stream-proc process`, by the clock", service.wall, *totals),
        ],
    )
    stap_costs = _our_costs(recorded(three), "stap", effort)
    yield Table(
        "The whole service",
        f"`stream-proc process` with all outputs, less the same command on the first {whole.LEAD_IN_S:g} s, which "
        "takes out the start-up. The detections are those of a timed run. The stages' costs, in cores at real time, "
        "are measured in one process.",
        ["Stream", "Times real time", "Cores at real time", "Of which", "Found", "False a sweep", "Position error"],
        [
            _service_row(f"One channel, {one.duration_s:g} s", service, ours),
            _service_row(
                "The same with no shared memory", whole.process(one, effort, "network.shared_memory=false"), ours
            ),
            _service_row(
                f"Three channels, `stap`, {three.duration_s:g} s",
                whole.process(three, effort, "mti.method=stap"),
                stap_costs,
            ),
        ],
    )


def reusing_buffers(radar: Radar, settings: Settings) -> Context:
    """For one stage, which writes each batch over the last, as it does in the service's shared memory."""
    return Context(radar, settings, allocate=cache(partial(np.empty, dtype=np.complex64)), watched=False)


def _service_row(name: str, run: whole.Whole, costs: Costs) -> list[str]:
    found = (f"{share.found}/{share.total} at {snr_db:g} dB" for snr_db, share in run.score.by_snr().items())
    return [
        name,
        f"{1 / run.wall:.2f}",
        f"{run.cpu:.2f}",
        ", ".join(f"{stage} {costs[stage]:.3f}" for stage in STAGES),
        ", ".join(found),
        f"{run.score.false_per_sweep:.1f}",
        f"{run.score.position_rms_m:.0f} m rms",
    ]


def _our_costs(recording: Recording, method: str, effort: Effort) -> Costs:
    settings = Settings.model_validate({"mti": {"method": method}})
    runs = [_stage_cpu_s(recording, settings) for _ in range(effort.repeats)]
    return {name: min(run[name] for run in runs) * recording.radar.prf_hz / len(recording) for name in STAGES}


def _stage_cpu_s(recording: Recording, settings: Settings) -> Counter:
    spent_s: Counter = Counter()

    def timed(name: str, work: Callable[..., Any], *arguments: object) -> Any:
        started_s = time.thread_time()
        result = work(*arguments)
        spent_s[name] += time.thread_time() - started_s
        return result

    other_threads_s = time.process_time() - time.thread_time()
    run_stages(recording, settings, timed)
    spent_s["sink"] += time.process_time() - time.thread_time() - other_threads_s  # they write its files
    return spent_s


def run_stages(recording: Recording, settings: Settings, call: Callable[..., Any]) -> None:
    """In the batches that `stream-proc process` sends, and each step as `call(stage, method, *arguments)`."""
    compress, walk, dbs, mti, locate = (
        stage(reusing_buffers(recording.radar, settings)) for stage in (Compress, Walk, Dbs, Mti, Locate)
    )
    with tempfile.TemporaryDirectory() as out, Sink(Path(out), settings) as sink:
        sink.begin("benchmark", recording.radar)
        for pulses in recording.batches(batch_pulses(recording.radar, live=False)):
            profiles = call("walk", walk.push, call("compress", compress.push, pulses))
            reports = call("locate", locate.push, call("mti", mti.push, profiles))
            for results in (reports, call("dbs", dbs.push, profiles)):
                call("sink", sink.add, results, Share(0, pulses.first_pulse + len(pulses)))
        reports = call("locate", locate.push, call("mti", mti.finish))
        call("sink", sink.add, reports, Share(0, len(recording)))
        for results in (call("locate", locate.finish), call("dbs", dbs.finish)):
            call("sink", sink.add, results, Share(0, len(recording), closes=True))


def _yardsticks(recording: Recording, effort: Effort) -> tuple[Costs, Costs]:
    """The plain version, and its FFTs alone."""
    plain, pulses = Plain(recording.radar), recording.read(0, _PLAIN_PULSES)
    closed_m, prf_hz = pulses.navigation.closed_m, recording.radar.prf_hz
    spectra = plain.compress(pulses.samples)
    profiles = plain.walk(spectra, closed_m)

    def hopped(window: int) -> int:
        """The pulses that whole windows account for: half a window each."""
        return window // 2 * len(half_overlapping(profiles, window))

    steps = {
        "compress": (partial(plain.compress, pulses.samples), len(pulses)),
        "walk": (partial(plain.walk, spectra, closed_m), len(pulses)),
        "dbs": (partial(plain.dbs, profiles), hopped(plain.look_pulses)),
        "mti": (partial(plain.mti, profiles), hopped(plain.subaperture_pulses)),
    }
    return (
        {name: effort.least_cpu_s(work) * prf_hz / count for name, (work, count) in steps.items()},
        {name: effort.least_cpu_s(partial(plain.transform_only, name, round(prf_hz))) for name in steps},
    )
