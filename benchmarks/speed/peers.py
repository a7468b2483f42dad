"""The same work in other libraries from PyPI. They are under the GPL, so they get an environment of their own."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft, signal

from benchmarks.speed import plain
from benchmarks.speed.effort import Effort
from benchmarks.speed.report import NOTHING, Table
from benchmarks.speed.scenes import cache, recorded, wide
from benchmarks.speed.stages import reusing_buffers
from stream_proc.dsp import cfar
from stream_proc.dsp.doppler import fft_plan, power_map
from stream_proc.settings import Settings
from stream_proc.stages.compress import Compress
from stream_proc.stages.walk import Walk

_RAD_LAB, _PYAPRIL = "rad-lab==0.0.6", "pyapril==1.7.6"
_PULSES = 128
_PATIENCE_S = 300


class PeerError(Exception):
    """Why a peer has no figure."""


def measure(effort: Effort) -> Iterator[Table]:
    effort = replace(effort, repeats=10 * effort.repeats)  # each takes milliseconds
    recording = recorded(wide(1.0))
    radar, pulses = recording.radar, recording.read(0, _PULSES)
    compress, walk = (stage(reusing_buffers(radar, Settings())) for stage in (Compress, Walk))
    ring = walk.push(compress.whole(pulses)).samples
    rows, unshifted, plan = np.arange(_PULSES), np.zeros(_PULSES, np.int64), fft_plan(_PULSES)
    taper = signal.windows.hann(_PULSES, sym=False).astype(np.complex64)
    maps = np.empty((1, _PULSES, ring.shape[2]), np.float32)
    maxima = np.empty((1, _PULSES, -(-ring.shape[2] // cfar.BLOCK)), np.float32)

    def detect() -> None:
        thresholds = np.float32(plain.THRESHOLD) * cfar.noise_level(cfar.block_means(maps[0], maxima[0]))
        cfar.exceedances(maps, maxima, np.zeros(1, np.int64), np.zeros((2, 1), np.int64), 1, 1.0, thresholds)

    work = {
        "raw": plain.as_complex(pulses.samples),
        "chirp": plain.Plain(radar).chirp,
        "sample_rate_hz": radar.sample_rate_hz,
        "window": ring[:, 0],
        "spectrum": fft.fft(ring[:, 0] * taper[:, None], axis=0),
        "cfar_cells": [plain.GUARD_CELLS, plain.TRAINING_CELLS],
        "threshold": plain.THRESHOLD,
    }
    jobs = [
        ("Matched filter", "matched_filter", _RAD_LAB, lambda: walk.push(compress.push(pulses))),
        ("Doppler processing", "doppler", _RAD_LAB, lambda: power_map(ring, rows, unshifted, taper, *plan, maps[0])),
        ("CFAR", "cfar", _PYAPRIL, detect),
    ]
    table = []
    for title, job, requirement, ours in jobs:
        ours_s = effort.least_cpu_s(ours)
        try:
            peer_s = _peer_cpu_s(requirement, job, work, effort.repeats)
            figures = [f"{1e3 * peer_s:.2f}", f"{peer_s / ours_s:.1f}"]
        except PeerError as error:
            figures = [str(error), NOTHING]
        table.append([title, requirement.replace("==", " "), f"{1e3 * ours_s:.2f}", *figures])
    yield Table(
        "Peers",
        f"CPU milliseconds for {_PULSES} pulses of `wide` in complex64, the best of {effort.repeats}. Our matched "
        "filter is `compress` and `walk`, so it also unpacks integers, tests for faults and corrects "
        "range walk; rad-lab's is its FFT "
        "version. Our Doppler processing also tapers and takes the power, which pyAPRiL does in its CFAR. That one "
        f"averages a sliding {2 * plain.TRAINING_CELLS} cells of range; ours takes the median of four blocks of "
        f"{cfar.BLOCK}, and marks the peaks.",
        ["Work", "Peer", "stream-proc, ms", "Peer, ms", "Times as fast"],
        table,
    )


def _peer_cpu_s(requirement: str, job: str, work: dict, repeats: int) -> float:
    environment = cache() / "peers"
    python = environment / "bin" / "python"
    if not (environment / "bin" / "pip").exists():
        _run("does not install", sys.executable, "-m", "venv", environment)
    _run("does not install", python, "-m", "pip", "install", "--quiet", requirement, "scipy")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "work.npz")
        np.savez(path, **work)
        return float(_run("does not run", python, "-I", Path(__file__).with_name("peer_job.py"), job, path, repeats))


def _run(failure: str, *command: object) -> str:
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=_PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise PeerError(f"{failure} in {_PATIENCE_S} s") from None
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        raise PeerError(failure)
    return done.stdout
