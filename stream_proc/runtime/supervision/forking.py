"""Starts a stage as a copy of this process, which spares it a second of imports. For recordings, on Linux."""

import ctypes
import gc
import os
import signal
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

from stream_proc.runtime.main import run_stage
from stream_proc.runtime.supervision.launch import Launch

_SHARED = ("stream_proc.runtime.worker.loop", "stream_proc.cpi.geometry", "scipy.special")  # most stages import these
_SET_NAME = 15  # of `prctl`


class Forked:
    """As much of `subprocess.Popen` as the supervisor uses. Make it before this process starts any thread."""

    def __init__(self, launch: Launch, stage: str, lane: int) -> None:
        for name in _SHARED:
            import_module(name)
        sys.stdout.flush()
        orders, writer = os.pipe()
        self.returncode: int | None = None
        self.pid = os.fork()
        if not self.pid:
            try:
                gc.freeze()  # or the parent's garbage could close files here
                gc.disable()
                os.setsid()
                os.dup2(orders, 0)
                # The parent's files are let go, but their numbers stay taken: PROJ closes its database after a fork.
                null = os.open(os.devnull, os.O_RDWR)
                for number in {int(each.name) for each in Path("/proc/self/fd").iterdir()} - {0, 1, 2}:
                    os.dup2(null, number)
                ctypes.CDLL(None).prctl(_SET_NAME, stage.encode())  # for `top`
                run_stage(launch, stage, lane)
                os._exit(0)
            finally:
                os._exit(1)
        os.close(orders)
        self.stdin = os.fdopen(writer, "wb", buffering=0)

    def poll(self) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout: float = float("inf")) -> None:
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("stage", timeout)
            time.sleep(0.005)

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)
