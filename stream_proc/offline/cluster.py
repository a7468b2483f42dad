"""A recording's spans as tasks on a Dask cluster."""

import itertools
import logging
import math
import time
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from stream_proc.conditioning.pointing import PointingCalibrator
from stream_proc.errors import InputError, optional
from stream_proc.formats.recording import Recording
from stream_proc.messages import Repairs
from stream_proc.offline.span import Part, context_of, process_span, reach, survey
from stream_proc.output.merge import BEGINNING, END
from stream_proc.settings import Settings

log = logging.getLogger(__name__)

Paths = tuple[Path, ...]

# A task is at least this long, so that neither its overlaps nor its warm-up add more than a quarter to its cost.
_LEAST_OVERLAPS, _LEAST_WARM_UPS = 8, 1.5
_TASKS_AHEAD = 2  # for each of the cluster's threads
_CONNECT_S = 10
_LOOK_EVERY_S, _WORKERS_S = 5.0, 300.0  # a batch system may take minutes to start workers


def on_cluster(recording: Recording, settings: Settings, scheduler: str) -> Iterator[Part]:
    """In order, with few tasks ahead, so that memory does not grow with the recording. Dask redoes a dead worker's."""
    context = context_of(recording, settings)
    overlap, warm_up = reach(context, recording)
    spans, calibrator = list(_spans(recording, overlap, warm_up)), PointingCalibrator(context)
    # Absolute, but with links left as they are: a recording's files must still be found beside each other.
    paths = tuple(path.absolute() for path in recording.paths)
    files = {key: value.absolute() for key, value in settings.terrain if isinstance(value, Path)}
    settings = settings.model_copy(update={"terrain": settings.terrain.model_copy(update=files)})
    with _client(scheduler) as client:
        # The pointing at any pulse depends on all the clutter before it. So that is measured first, span by span.
        unsurveyed = iter(spans[:-1] if settings.pointing.calibrate else [])
        surveys, pending, blocks = deque[Any](), deque[Any](), deque[Repairs]()
        for start, stop in spans:
            ahead = max(_TASKS_AHEAD * sum(client.nthreads().values()), 1)
            for span in itertools.islice(unsurveyed, max(ahead - len(surveys), 0)):
                surveys.append(client.submit(_survey, paths, client.id, settings, *span, pure=False))
            if start > 0 and surveys:
                blocks += _result(client, surveys.popleft(), scheduler)
            while blocks and blocks[0].pulse < start - overlap:
                calibrator.add(blocks.popleft())
            pending.append(
                client.submit(_task, paths, client.id, settings, start, stop, calibrator.state(), pure=False)
            )
            while len(pending) >= ahead:
                yield from _result(client, pending.popleft(), scheduler)
        while pending:
            yield from _result(client, pending.popleft(), scheduler)


def _spans(recording: Recording, overlap: int, warm_up: int) -> Iterator[tuple[int, int]]:
    """Whole sweeps' worth of pulses."""
    sweep = max(round(recording.radar.clock.pulses(recording.radar.sweep_s)), 1)
    least = max(_LEAST_OVERLAPS * overlap, _LEAST_WARM_UPS * warm_up)
    length = sweep * math.ceil(least / sweep - 0.5) or sweep
    return itertools.pairwise([BEGINNING, *range(length, len(recording), length), END])


def _result(client: Any, task: Any, scheduler: str) -> list:
    """Wait for as long as the cluster has workers."""
    deadline = None
    while True:
        try:
            return task.result(_LOOK_EVERY_S)
        except TimeoutError:
            if task.done():
                return task.result()
        if client.nthreads():
            deadline = None
        elif deadline is None:
            deadline = time.monotonic() + _WORKERS_S
            log.warning("The Dask scheduler at %s has no workers; waiting up to %.0f s for one", scheduler, _WORKERS_S)
        elif time.monotonic() > deadline:
            raise InputError(f"the Dask scheduler at {scheduler!r} has no workers; start some with `dask worker`")


@lru_cache(maxsize=1)
def _reopened(paths: Paths, run: str) -> Recording:
    """A worker reads the navigation log once a run, not once a task."""
    return Recording(*paths)


def _task(paths: Paths, run: str, settings: Settings, own_start: int, own_stop: int, calibration: dict) -> list[Part]:
    return list(process_span(_reopened(paths, run), settings, own_start, own_stop, calibration))


def _survey(paths: Paths, run: str, settings: Settings, own_start: int, own_stop: int) -> list[Repairs]:
    return survey(_reopened(paths, run), settings, own_start, own_stop)


def _client(scheduler: str) -> Any:
    connect = optional("distributed", "dask", "--scheduler").Client
    if scheduler == "local":
        any_port = {"dashboard_address": "127.0.0.1:0"}  # even with no dashboard, the scheduler would take port 8787
        return connect(threads_per_worker=1, dashboard_address=None, host="127.0.0.1", scheduler_kwargs=any_port)
    try:
        return connect(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {scheduler!r}; start one there, or give 'local'") from None
