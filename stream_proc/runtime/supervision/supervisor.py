"""Starts the stages as child processes, starts them again when they die or hang, and stops them in order."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from stream_proc.errors import InputError
from stream_proc.radar.header import Radar
from stream_proc.runtime.supervision.forking import Forked
from stream_proc.runtime.supervision.launch import SUPERVISOR_VARIABLE, Launch
from stream_proc.runtime.supervision.watchdog import DRAIN, STOP, health_file, overdue_s
from stream_proc.runtime.transport import memory
from stream_proc.runtime.transport.control import members
from stream_proc.settings import Settings

log = logging.getLogger(__name__)

_POLL_EVERY_S = 0.1
_HUNG_AFTER_S = 1.0  # past the time by which a stage should have ended itself
_MOST_FAILED_STARTS = 5
_MOST_RESTARTS_OF_A_RECORDING = 10  # replaying the pulses that crash a stage would go on for ever
_DRAIN_S, _STOP_S = 8.0, 30.0
_LONGEST_FOLDER = 70  # a socket's path holds about 100 characters
_RECORDING_HANG_S = 600.0  # no one is waiting for a recording's results by the second


@dataclass
class _Child:
    stage: str
    lane: int
    process: subprocess.Popen | Forked
    failed_starts: int = 0

    def __str__(self) -> str:
        return f"{self.stage}-{self.lane}" if self.lane else self.stage

    def order(self, order: bytes) -> None:
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.write(order)

    def end(self, within_s: float) -> None:
        try:
            self.process.wait(max(within_s, 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        assert self.process.stdin
        self.process.stdin.close()


class Supervisor:
    """Runs the service for the length of a `with` block. If `serves` is false, it opens no TCP port.

    Each child's standard input is a pipe from here, so the children also stop if this process is killed.
    """

    def __init__(
        self, settings: Settings, serves: bool = True, notices: Sequence[str] = (), radars: Sequence[Radar] = ()
    ) -> None:
        """`notices` go into the summary of each stream. `radars` are those to expect, if they are known."""
        self.failure: str | None = None  # why the service cannot go on
        self._asked = Launch(settings=settings, serves=serves, notices=list(notices), radars=list(radars))
        self._serves = serves
        self._children: list[_Child] = []
        self._restarts = 0
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    def __enter__(self) -> Self:
        if os.name != "posix":
            raise InputError("the stages need Linux or another Unix; here, use stream_proc.process from Python")
        short_enough = len(tempfile.gettempdir()) + len("/stream-proc-12345678") <= _LONGEST_FOLDER
        self._folder = Path(tempfile.mkdtemp(prefix="stream-proc-", dir=None if short_enough else "/tmp"))
        self.settings = _with_private_links(self._asked.settings, self._folder, self._serves)
        self._launch = self._asked.model_copy(update={"settings": self.settings, "supervisor_folder": self._folder})
        self._launch.save()
        forks = not self._serves and sys.platform == "linux" and threading.active_count() == 1
        start = partial(Forked, self._launch) if forks else self._start
        self._children = [_Child(*member, start(*member)) for member in members(self.settings.replicas.count)]
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._watcher.join()
        compress = self._children[0]
        if self.url is not None and not self.failure:
            compress.order(DRAIN)
            compress.end(_DRAIN_S)
        for child in self._children:
            if self._overdue_s(child) is None:  # still starting: it has nothing to save, and is not yet listening
                child.process.kill()
            elif child.process.poll() is None:
                child.order(STOP)
        deadline = time.monotonic() + _STOP_S
        for child in self._children:
            child.end(deadline - time.monotonic() if child.stage == "sink" else 1.0)
        memory.remove_abandoned()
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def url(self) -> str | None:
        """Where HTTP is served. None until every stage has been ready."""
        return self._launch.ready_url()

    def check(self) -> None:
        if self.failure:
            raise InputError(self.failure)

    def _start(self, stage: str, lane: int) -> subprocess.Popen:
        command = [sys.executable, "-P", "-m", "stream_proc", "stage", stage, *(["--lane", str(lane)] if lane else [])]
        environment = os.environ | {SUPERVISOR_VARIABLE: str(self._folder)}
        # In a session of its own it is spared the terminal's Ctrl-C, and waits to be stopped in order.
        return subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, env=environment, start_new_session=True)

    def _watch(self) -> None:
        while not self.failure and not self._stopping.wait(_POLL_EVERY_S):
            for child in self._children:
                if child.process.poll() is not None:
                    self._restart(child)
                elif (self._overdue_s(child) or 0) > _HUNG_AFTER_S:
                    log.warning("%s has hung", child)
                    child.process.kill()

    def _restart(self, child: _Child) -> None:
        child.end(0)
        code, error = child.process.returncode or 0, self._launch.collect_error(child.stage, child.lane)
        fate = error or (f"signal {-code}" if code < 0 else f"exit status {code}")
        had_started = code == 0 or self._overdue_s(child) is not None
        child.failed_starts = 0 if had_started else child.failed_starts + 1
        self._restarts += 1
        if self.failure:
            return
        if code > 0 and not had_started and self.url is None:
            self.failure = error or f"the {child} stage could not start ({fate})"
        elif child.failed_starts >= _MOST_FAILED_STARTS:
            self.failure = f"the {child} stage cannot be started again: {fate}"
        elif not self._serves and self._restarts > _MOST_RESTARTS_OF_A_RECORDING:
            self.failure = f"the {child} stage keeps failing: {fate}"
        else:
            log.warning("%s has stopped (%s); starting it again", child, fate)
            health_file(self.settings, child.stage, child.lane).unlink(missing_ok=True)
            child.process = self._start(child.stage, child.lane)

    def _overdue_s(self, child: _Child) -> float | None:
        return overdue_s(health_file(self.settings, child.stage, child.lane))


def _with_private_links(settings: Settings, folder: Path, serves: bool) -> Settings:
    """Move the links between the stages, unless the user has placed them, to sockets that only this user can reach."""
    network, faults = settings.network, settings.faults
    inner = ["walk", "dbs", "mti", "locate", "sink"]
    moved = [name for name in inner if name not in network.model_fields_set] if serves else ["pulses", *inner]
    changes: dict[str, object] = {"health_folder": folder}
    if not serves and "hang_s" not in faults.model_fields_set:
        changes["hang_s"] = _RECORDING_HANG_S
    return settings.model_copy(
        update={
            "network": network.model_copy(update={name: f"ipc://{folder}/{name}" for name in moved}),
            "faults": faults.model_copy(update=changes),
            "access": settings.access if serves else type(settings.access)(),
        }
    )
