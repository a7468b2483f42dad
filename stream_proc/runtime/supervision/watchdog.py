"""A stage's heartbeat, which shows that it has not hung, and the signals and orders that stop it."""

import ctypes
import faulthandler
import os
import shutil
import signal
import socket
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stream_proc.settings import Settings

DRAIN, STOP = b"d", b"s"  # what a supervisor writes to a stage's standard input
_START_UP_S = 900.0  # compiling every kernel, on a slow and crowded machine
_SLOW_FACTOR = 10  # times `faults.hang_s`, for building a stage or writing a stream's last maps
_SLACK_S = 1.0  # the deadline is moved only by at least this, so that most heartbeats cost nothing
_DUMP_S = 0.2  # from printing a hung stage's stack to ending it
_SIGEV_THREAD = 2


def health_file(settings: Settings, stage: str, lane: int) -> Path:
    """The heartbeat file. It holds the time of the last heartbeat and the deadline for the next.

    Both are on the host's monotonic clock, since the wall clock steps when it is first set from GPS or NTP. For
    scripts, the file's mtime is the same deadline on the wall clock.
    """
    return (settings.faults.health_folder or Path(tempfile.gettempdir())) / f"stream-proc-{stage}-{lane}.health"


def overdue_s(path: Path) -> float | None:
    """How late the next heartbeat is: negative while the stage is well, and None if it has not started."""
    try:
        beat, deadline = map(float, path.read_bytes().split())
    except FileNotFoundError:
        return None
    except ValueError:  # it has only just been made, or the disk is full
        return 0.0
    now = time.monotonic()
    from_before_a_reboot = beat > now + _SLACK_S
    return None if from_before_a_reboot else now - deadline


def _kill_timer() -> Callable[[float], None]:
    """A function that sets how soon this process prints its stack and exits with status 1, even from inside a kernel.

    `faulthandler` has such a timer, but a Python built without `sem_clockwait` runs it on the wall clock, and a step of
    that would end every stage. Linux's own timers are monotonic.
    """
    if sys.platform != "linux":
        return lambda seconds: faulthandler.dump_traceback_later(seconds, exit=True)
    timers, timer = ctypes.CDLL("librt.so.1", use_errno=True), ctypes.c_void_p()
    exit_address = ctypes.cast(ctypes.CDLL(None)._exit, ctypes.c_void_p).value
    event = struct.pack("PiiP40x", 1, 0, _SIGEV_THREAD, exit_address)  # a sigevent: call _exit(1) in a new thread
    if timers.timer_create(time.CLOCK_MONOTONIC, event, ctypes.byref(timer)):
        raise OSError(ctypes.get_errno(), "the watchdog cannot make its timer")
    faulthandler.register(signal.SIGALRM)

    def set_timer(seconds: float) -> None:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        timers.timer_settime(timer, 0, struct.pack("4l", 0, 0, *divmod(int((seconds + _DUMP_S) * 1e9), 10**9)), None)

    return set_timer


class Watchdog:
    """Ends this process if it misses a heartbeat, and listens for the order to stop."""

    def __init__(self, settings: Settings, stage: str, lane: int, supervisor_folder: Path | None) -> None:
        self.stopping = self.draining = False
        self._hang_s, self._supervisor_folder = settings.faults.hang_s, supervisor_folder
        self._orphaned = False
        self._deadline = 0.0
        self._file = health_file(settings, stage, lane)
        self._file.unlink(missing_ok=True)
        faulthandler.enable()
        self._kill_in = _kill_timer()
        self._kill_in(_START_UP_S)

        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        signal.set_wakeup_fd(self._waker.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "stopping", True))
        self.descriptors = [self._woken.fileno(), *([0] if supervisor_folder else [])]

    def beat(self, slow: bool = False) -> None:
        """Set the next deadline, further off before `slow` work. Past it, the process ends."""
        allowed_s = self._hang_s * (_SLOW_FACTOR if slow else 1) + _SLACK_S
        if abs(time.monotonic() + allowed_s - self._deadline) < _SLACK_S:
            return
        self._deadline = time.monotonic() + allowed_s
        self._kill_in(allowed_s)
        flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW  # in place, so that a reader never finds it empty
        # A full disk, or a folder that has gone with the supervisor, is no reason to stop.
        with suppress(OSError), os.fdopen(os.open(self._file, flags, 0o644), "wb", buffering=0) as file:
            file.write(f"{self._deadline - allowed_s:16.3f} {self._deadline:16.3f}\n".encode())
            os.utime(file.fileno(), (time.time() + allowed_s,) * 2)

    def listen(self, readable: dict) -> None:
        """Take any signal or order from those of `descriptors` that a poll found readable."""
        if self._woken.fileno() in readable:
            self._woken.recv(64)
        if self._supervisor_folder and 0 in readable:
            order = os.read(0, 1)
            self.draining |= order == DRAIN
            self.stopping |= order != DRAIN
            self._orphaned = not order

    def close(self) -> None:
        self._file.unlink(missing_ok=True)
        if self._orphaned and self._supervisor_folder:
            shutil.rmtree(self._supervisor_folder, ignore_errors=True)
