"""The service at real time: latency at a subscriber, memory, start-up, and the cost of standing idle."""

import gc
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.rig import Rig
from benchmarks.speed.effort import Effort
from benchmarks.speed.lanes import flat_out
from benchmarks.speed.report import Table
from benchmarks.speed.scenes import recorded, wide
from sim_radar.front_end import batch_pulses
from sim_radar.pacing import paced
from stream_proc import detection
from stream_proc.client import Sender, Subscriber
from stream_proc.context import Context
from stream_proc.detection.base import Timing
from stream_proc.formats.recording import Recording
from stream_proc.settings import Settings

_PERCENTILES = {"Least": 0, "Median": 50, "90%": 90, "99%": 99, "Most": 100}
_TARGETS_S = {"The beam's crossing": 0.75, "The last pulse needed": 0.1}


@dataclass(frozen=True)
class _Run:
    latencies_s: tuple[np.ndarray, np.ndarray]  # from each of `_TARGETS_S`
    unheard: int  # detections
    lost: int  # pulses
    figures: dict[str, float]  # by row of the footprint


def measure(effort: Effort) -> Iterator[Table]:
    duration_s = 24 * effort.share
    recording = recorded(wide(duration_s))
    size = batch_pulses(recording.radar.prf_hz, recording.radar.samples_per_pulse)
    gc.freeze()  # or a full collection in this process would hold up the stream, and count as the service's delay
    with _service():  # the first start may compile
        pass
    runs = [_run(recording, size, idle_s=4 * effort.share) for _ in range(effort.repeats)]

    def latency_row(name: str, latencies_s: Sequence[np.ndarray]) -> list[str]:
        percentiles_s = np.percentile(np.concatenate(latencies_s), list(_PERCENTILES.values()))
        shares = ", ".join(f"{np.mean(each <= _TARGETS_S[name]):.1%}" for each in latencies_s)
        return [name, *(f"{1e3 * each:.0f}" for each in percentiles_s), f"{shares} within {1e3 * _TARGETS_S[name]:.0f}"]

    yield Table(
        "Latency",
        f"Milliseconds until a ZeroMQ subscriber has a detection, in {len(runs)} runs of {duration_s:g} s of `wide` at "
        f"real time, with {len(runs[0].latencies_s[0])} detections in each. The clock is the radar's, so the wait for "
        f"a batch of {size} pulses to fill is included. The last pulse needed is the last one read by the last search "
        f"that could find a rival of the detection. The subscriber missed {sum(run.unheard for run in runs)} "
        f"detections, and {sum(run.lost for run in runs)} pulses were lost.",
        ["From", *_PERCENTILES, "In each run"],
        [latency_row(name, [run.latencies_s[row] for run in runs]) for row, name in enumerate(_TARGETS_S)],
    )
    yield Table(
        "Footprint",
        "Of the supervisor and the six stages together: the median of the same runs. Memory is the proportional set "
        "size, read once a second. The sender and its backlog are not counted.",
        ["Quantity", "Measured"],
        [[name, f"{statistics.median(run.figures[name] for run in runs):.3g}"] for name in runs[0].figures],
    )


def _run(recording: Recording, size: int, idle_s: float) -> _Run:
    radar = recording.radar
    with _service() as rig, Subscriber(rig.results) as subscriber, ThreadPoolExecutor() as threads:
        idle, cpu_s = rig.cores_used(idle_s), rig.cpu_s()
        sending = threads.submit(_send, rig, recording, size)
        memory = threads.submit(_watch_memory, rig, sending)
        heard = list(_listen(subscriber, sending))
        start_s, (_, early_mb, _, late_mb) = sending.result(), np.array_split(memory.result(), 4)
        cores, summary = (rig.cpu_s() - cpu_s) / radar.clock.seconds(len(recording)), rig.summary()
        flat_out(rig, recording)  # the first makes room for the larger batches
        figures = {
            "Most memory in the stream's second quarter, MB": early_mb.max(),
            "Most memory in its last quarter, MB": late_mb.max(),
            "From the command to `/readyz`, s": rig.ready_s,
            "Cores used at real time": cores,
            "That CPU time over the same stream's when it is sent flat out": cores / flat_out(rig, recording)[1],
            "Cores used when idle": idle,
        }
    timing = detection.detector(detection.choose(radar, "auto"))(Context(radar, Settings())).timing
    heard_s, crossing_s, anchor = np.array([(at_s - start_s, each["time_s"], each["pulse"]) for at_s, each in heard]).T
    needed = _pulses_needed(anchor, timing)
    due = needed <= len(recording)  # the others were let go early, by the end of the stream
    latencies_s = (heard_s - crossing_s)[due], (heard_s - radar.clock.seconds(needed))[due]
    return _Run(latencies_s, summary["detections"] - len(heard), summary["pulses_lost"], figures)


def _pulses_needed(anchor: np.ndarray, timing: Timing) -> np.ndarray:
    """How many pulses of the stream must have come before a detection can be reported.

    `locate` holds a crossing until it knows all rivals within `dwell`. A search finds crossings within `spread` of
    itself, searches are at multiples of `hop`, and each reads `overlap` pulses ahead.
    """
    return (anchor + timing.dwell + timing.spread) // timing.hop * timing.hop + timing.overlap


@contextmanager
def _service() -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as out, Rig(Path(out)) as rig:
        yield rig


def _send(rig: Rig, recording: Recording, size: int) -> float:
    """Play the recording, and return the time at which its first pulse began."""
    with Sender(recording.radar, rig.pulses) as sender:
        if not sender.wait_until_ready(60):
            raise TimeoutError("the service does not take the stream")
        recording.read(0, size)  # the first read is slow, and would come between this clock and the pacer's
        start_s = time.monotonic()
        for batch in paced(recording.batches(size), recording.radar):
            sender.send(batch)
        sender.close(60)
    return start_s


def _listen(subscriber: Subscriber, sending: Future) -> Iterator[tuple[float, dict]]:
    while (received := subscriber.receive(0.5)) or not sending.done():
        if received:
            yield time.monotonic(), received[1]


def _watch_memory(rig: Rig, sending: Future) -> list[float]:
    readings_mb = []
    while not sending.done():
        readings_mb.append(rig.memory_mb())
        time.sleep(1)
    return readings_mb
