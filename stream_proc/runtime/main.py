"""The entry point of one stage's process."""

import ctypes
import gc
import logging
import os
from contextlib import suppress
from typing import Any

from stream_proc.errors import InputError
from stream_proc.runtime.supervision.launch import Launch
from stream_proc.runtime.supervision.watchdog import Watchdog
from stream_proc.runtime.telemetry.logs import start_logging

_MALLOC_OPTIONS = {-1: 32 << 20, -3: 16 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes


def _tune_process(live: bool) -> None:
    """Both only save time, and are skipped where the system lacks them."""
    with suppress(OSError, AttributeError):
        # glibc would hand each batch's arrays back and fault them in again: a fifth of the time of a live `compress`.
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)
    with suppress(OSError, AttributeError):
        if not live:  # stages that do not interrupt each other keep their caches: 7% of a recording's time
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def run_stage(launch: Launch, stage: str, lane: int) -> None:
    """Be that stage until told to stop. A failure ends the process."""
    from stream_proc.runtime.transport.sockets import Sockets

    settings = launch.settings
    start_logging(settings.log, stage, lane, alone=launch.supervisor_folder is None)
    watchdog, failed = Watchdog(settings, stage, lane, launch.supervisor_folder), True
    _tune_process(live=launch.serves)
    try:
        sockets = Sockets(settings.access.keys)
        process: Any
        if stage == "sink":
            from stream_proc.runtime.sink.collector import Collector

            process = Collector(launch, sockets, watchdog)
        else:
            from stream_proc.runtime.worker.loop import Worker

            process = Worker(stage, lane, launch, sockets, watchdog)
        gc.freeze()  # what start-up made is never garbage, and walking it would stall a batch
        gc.enable()  # the `stage` command turned it off
        process.run()
        process.close()
        sockets.close()
        failed = False
    except (InputError, OSError) as error:
        if not launch.leave_error(stage, lane, str(error)):
            logging.getLogger(__name__).error("%s", error)
    except Exception:
        logging.getLogger(__name__).exception("Stopped by an error")
    watchdog.close()
    if failed:
        os._exit(1)  # nothing was closed, so an orderly exit could wait for ever on a socket or a thread
