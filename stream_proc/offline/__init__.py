"""Recordings without the service: in this process, or span by span on a Dask cluster."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from stream_proc.errors import InputError
from stream_proc.formats.recording import Recording
from stream_proc.inspection.outcome import refuse_blank
from stream_proc.inspection.recording import recording_warnings
from stream_proc.messages import Detection
from stream_proc.offline.cluster import on_cluster
from stream_proc.offline.span import fill, process_span
from stream_proc.output.checkpoint import claim_unused
from stream_proc.output.folder import OutputFolder
from stream_proc.output.json_log import read_records
from stream_proc.output.merge import BEGINNING, END
from stream_proc.settings import Settings
from stream_proc.stages.sink import Sink

log = logging.getLogger(__name__)


def process(
    recording: Recording | Path | str,
    out: Path | str,
    settings: Settings | None = None,
    *,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda pulses: None,
) -> list[Detection]:
    """Process a recording, and fill an output folder as the service would.

    Args:
        recording: An open recording, or any of its file names.
        out: The output folder. It must hold no results yet.
        settings: The defaults, if none are given.
        scheduler: The address of a Dask scheduler, or "local" for workers on this machine. The workers must see
            the recording and any terrain file under the same paths.
        progress: Called with the number of pulses that have been done since the last call.

    Returns:
        The detections, as dictionaries equal to the lines of `detections.jsonl`.

    Raises:
        InputError: If the recording or the settings cannot be used, or the results cannot be stored.
    """
    recording = recording if isinstance(recording, Recording) else Recording(recording)
    folder, settings = OutputFolder(Path(out)), settings or Settings()
    claim_unused(folder)
    notices = recording_warnings(recording, settings)
    for notice in notices:
        log.warning(notice)
    store(recording, folder, settings, scheduler, progress, notices)
    refuse_blank(folder.read_summary())
    return [detection for detection, _ in read_records(folder.detections)]


def store(
    recording: Recording,
    folder: OutputFolder,
    settings: Settings,
    scheduler: str | None,
    progress: Callable[[int], None],
    notices: Sequence[str] = (),
) -> None:
    """The same into a folder already claimed, without holding the detections in memory."""
    parts = (
        on_cluster(recording, settings, scheduler) if scheduler else process_span(recording, settings, BEGINNING, END)
    )
    with Sink(folder.path, settings) as sink:
        sink.begin(recording.path.name, recording.radar, notices=notices)
        fill(sink, parts, progress)
    if sink.disk_error:
        raise InputError(f"the results are incomplete: {sink.disk_error}")
