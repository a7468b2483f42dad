"""What a stage's process is started with, and the files through which it answers its supervisor."""

import os
from pathlib import Path

from pydantic import BaseModel

from stream_proc.radar.header import Radar
from stream_proc.settings import Settings

SUPERVISOR_VARIABLE = "STREAM_PROC_SUPERVISOR"


class Launch(BaseModel):
    """What a stage is started with. A supervisor leaves it in its private folder, where the stages answer it."""

    settings: Settings
    serves: bool = True  # false for a recording, which has no subscribers and no HTTP
    notices: list[str] = []  # known before the stream starts, for its summary
    radars: list[Radar] = []  # if they are known too, only the kernels that they need are compiled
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

    def leave_error(self, stage: str, lane: int, error: str) -> bool:
        return self._leave(f"{stage}-{lane}.error", error)

    def collect_error(self, stage: str, lane: int) -> str | None:
        return self._collect(f"{stage}-{lane}.error", remove=True)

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
