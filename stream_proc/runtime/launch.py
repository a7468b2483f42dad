"""Starting one stage's process, on its own or under a supervisor."""

import ctypes
import gc
import logging
import os
from pathlib import Path
from typing import NoReturn, Protocol

from pydantic import BaseModel

from stream_proc.errors import InputError
from stream_proc.runtime.lifeline import Lifeline
from stream_proc.runtime.logs import start_logging
from stream_proc.settings import Settings

SUPERVISOR_VARIABLE = "STREAM_PROC_SUPERVISOR"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class Launch(BaseModel):
    """What a stage is started with. A supervisor leaves it in its private folder, where the stages answer it."""

    settings: Settings
    serves: bool = True  # false for a recording, which has no subscribers and no HTTP
    supervisor_folder: Path | None = None

    @classmethod
    def from_supervisor(cls) -> "Launch | None":
        folder = os.environ.get(SUPERVISOR_VARIABLE)
        return cls.model_validate_json(Path(folder, "launch.json").read_bytes()) if folder else None

    def save(self) -> None:
        self._leave("launch.json", self.model_dump_json())

    def announce_ready(self, url: str) -> None:
        self._leave("ready", url)

    def ready_url(self) -> str | None:
        return self._collect("ready")

    def leave_complaint(self, stage: str, lane: int, complaint: str) -> bool:
        return self._leave(f"{stage}-{lane}.complaint", complaint)

    def collect_complaint(self, stage: str, lane: int) -> str | None:
        return self._collect(f"{stage}-{lane}.complaint", remove=True)

    def _leave(self, name: str, text: str) -> bool:
        if self.supervisor_folder is None:
            return False
        draft = self.supervisor_folder / f"{name}.part"
        try:
            draft.write_text(text)
            draft.replace(self.supervisor_folder / name)
        except OSError:
            return False
        return True

    def _collect(self, name: str, remove: bool = False) -> str | None:
        if self.supervisor_folder is None or not (path := self.supervisor_folder / name).exists():
            return None
        text = path.read_text()
        if remove:
            path.unlink()
        return text


class _Process(Protocol):
    def run(self) -> None: ...
    def close(self) -> None: ...


def run_stage(launch: Launch, stage: str, lane: int) -> NoReturn:
    """Be that stage until told to stop, then end the process."""
    from stream_proc.runtime.sockets import Sockets

    settings = launch.settings
    start_logging(settings.log, stage, lane, alone=launch.supervisor_folder is None)
    lifeline, status = Lifeline(settings, stage, lane, launch.supervisor_folder), 1
    try:
        sockets = Sockets(settings.access.keys)
        process: _Process
        if stage == "sink":
            from stream_proc.runtime.collector import Collector

            process = Collector(launch, sockets, lifeline)
        else:
            from stream_proc.runtime.worker import Worker

            process = Worker(stage, lane, launch, sockets, lifeline)
        _keep_freed_memory()
        gc.freeze()  # what start-up made is never garbage, and walking it would stall a batch
        gc.enable()
        process.run()
        process.close()
        sockets.close()
        status = 0
    except (InputError, OSError) as error:
        if not launch.leave_complaint(stage, lane, str(error)):
            logging.getLogger(__name__).error("%s", error)
    except Exception:
        logging.getLogger(__name__).exception("Stopped by an error")
    lifeline.close()
    os._exit(status)  # everything is closed, and dismantling Numba would take longer than all the rest


def _keep_freed_memory() -> None:
    """By default glibc gives each batch's large arrays back to the kernel, and faults in new pages for the next."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
