"""Standing in for a radar: batches for the pipeline, and the truth for where it is wanted."""

import contextlib
import http.client
import json
import math
import threading
import urllib.request
from collections.abc import Generator, Iterable, Iterator
from dataclasses import asdict, replace
from typing import TextIO

import numpy as np

from sim_radar.kernels import digitise
from sim_radar.observer import follow
from sim_radar.simulator import Simulator
from stream_proc.radar.header import Radar
from stream_proc.radar.pulses import Pulses

_BATCH_S = 0.025
_TRUTH_SPAN_S = 1.0
_PAGE_AHEAD_S = 3.0
LEAST_NOISE_COUNTS = 4.0  # with this many, rounding adds under 0.05 dB to the noise


def batch_pulses(prf_hz: float, pulse_samples: int) -> int:
    """Few enough to add little delay, and to stay in the cache."""
    return max(min(round(_BATCH_S * prf_hz), (1 << 18) // pulse_samples), 1)


def amplified(radar: Radar, gain: float) -> Radar:
    """The header for samples that are multiplied by a voltage gain, which a calibration must follow."""
    if radar.unit_echo_db is None:
        return radar
    return radar.model_copy(update={"unit_echo_db": radar.unit_echo_db + 20 * math.log10(gain)})


def digitiser_gain(simulator: Simulator) -> float | None:
    """The gain at which 16-bit integers hold both the noise and the strongest echo, if there is one."""
    gain = np.iinfo(np.int16).max / simulator.full_scale
    return gain if simulator.scenario.radar.noise and gain >= LEAST_NOISE_COUNTS else None


def digitised(batches: Iterable[Pulses], simulator: Simulator) -> Iterator[Pulses]:
    """As 16-bit integers, half the bytes, if there is a `digitiser_gain`. The header must be `amplified` by it."""
    gain = digitiser_gain(simulator)
    for batch in batches:
        yield replace(batch, samples=digitise(batch.samples, gain)) if gain else batch


def with_truth(batches: Iterable[Pulses], simulator: Simulator, file: TextIO) -> Generator[Pulses, None, None]:
    """Pass the batches on, and write the truth of those that were taken."""
    written_s = taken_s = 0.0

    def write(stop_s: float) -> float:
        file.write(simulator.truth(written_s, stop_s).line())
        file.flush()
        return stop_s

    try:
        for batch in batches:
            yield batch
            taken_s = batch.mode.time_s(batch.first_pulse + len(batch), simulator.radar)
            while written_s + _TRUTH_SPAN_S <= taken_s:
                written_s = write(written_s + _TRUTH_SPAN_S)
    finally:
        if taken_s > written_s:
            write(taken_s)


def tell_page(url: str, token: str | None, vehicles: list[dict]) -> None:
    """Post some vehicles' paths, or with none, say that a simulator is starting. The page may be away, or slow."""
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # the token is for the page alone
    body = json.dumps({"vehicles": vehicles}).encode()
    with contextlib.suppress(OSError, http.client.HTTPException):
        opener.open(urllib.request.Request(f"{url}/api/truth", body, headers), timeout=2).close()


def with_page(batches: Iterable[Pulses], simulator: Simulator, url: str, token: str | None) -> Iterator[Pulses]:
    """Pass the batches on, and tell the page where the vehicles are about to be."""

    def post(time_s: float) -> None:
        paths = follow(simulator.targets, max(time_s - _TRUTH_SPAN_S, 0), time_s + _PAGE_AHEAD_S)
        tell_page(url, token, [asdict(path) for path in paths])

    posted_s, poster = -math.inf, threading.Thread()
    for batch in batches:
        time_s = batch.mode.time_s(batch.first_pulse, simulator.radar)
        if time_s >= posted_s + _TRUTH_SPAN_S and not poster.is_alive():
            posted_s, poster = time_s, threading.Thread(target=post, args=[time_s], daemon=True)
            poster.start()
        yield batch
