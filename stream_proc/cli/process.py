"""`stream-proc process`: the service's own processes on a recording, flat out."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_proc.cli.options import Config, Out, Overrides, settings_from
from stream_proc.errors import InputError

if TYPE_CHECKING:
    from stream_proc.formats.recording import Recording
    from stream_proc.output.folder import OutputFolder
    from stream_proc.settings import Settings


def process(
    recording: Annotated[
        list[Path], typer.Argument(metavar="REC...", help="A SigMF recording, or several of one flight.")
    ],
    out: Out = None,
    config: Config = None,
    overrides: Overrides = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the sweeps out on this Dask cluster, or on `local`.")
    ] = None,
) -> None:
    """Check a recording, then process it as fast as the machine allows, into a folder with no results yet."""
    started = time.monotonic()
    from stream_proc.formats.recording import Recording
    from stream_proc.inspection.outcome import refuse_blank, why_empty
    from stream_proc.inspection.recording import recording_warnings
    from stream_proc.output.checkpoint import claim_unused
    from stream_proc.output.folder import OutputFolder
    from stream_proc.runtime.telemetry.logs import start_logging

    settings, source = settings_from(config, overrides, out), Recording(*recording)
    start_logging(settings.log, "process")
    folder = OutputFolder(settings.output.folder)
    claim_unused(folder)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        notices = recording_warnings(source, settings)
        _warn(notices)
        if scheduler:
            from stream_proc.offline import store

            with _progress_bar(len(source)) as advance:
                store(source, folder, settings, scheduler, advance, notices)
        else:
            _stream(source, settings, notices)
    except (KeyboardInterrupt, SystemExit) as stop:
        stored = _closing_line(source, folder, started) if folder.summary.exists() else "nothing was stored"
        print(f"stopped before the end of the {len(source)} pulses: {stored}")
        raise SystemExit(stop.code if isinstance(stop, SystemExit) else 128 + signal.SIGINT) from None

    print(_closing_line(source, folder, started))
    summary = folder.read_summary()
    refuse_blank(summary)
    _warn(why_empty(source.radar, summary, _maps(folder)))


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _maps(folder: "OutputFolder") -> int:
    return len(list(folder.images.glob("*.tif")))


def _closing_line(source: "Recording", folder: "OutputFolder", started: float) -> str:
    summary = folder.read_summary()
    counts = {"lost": summary["pulses_lost"], "blanked": summary["pulses_blanked"]}
    spoilt = " and ".join(f"{count} of them {fate}" for fate, count in counts.items() if count)
    length_s = source.timeline.end_s(summary["pulses_in"])
    return (
        f"{summary['pulses_in']} pulses ({length_s:{'.1f' if length_s >= 1 else '.2g'}} s)"
        f"{spoilt and f', {spoilt} (see summary.json)'}, in {time.monotonic() - started:.1f} s: "
        f"{summary['detections']} detections and {_maps(folder)} maps in {folder.path}"
    )


def _stream(source: "Recording", settings: "Settings", notices: list[str]) -> None:
    from stream_proc.runtime.supervision.supervisor import Supervisor

    radars = list({mode.of(source.radar): None for mode in source.timeline.modes})
    with Supervisor(settings, False, notices, radars) as service, _progress_bar(len(source)) as advance:
        from stream_proc.client.sender import Sender
        from stream_proc.runtime.transport.wire import batch_pulses

        over = threading.Event()

        def relay_failure() -> None:
            while not over.wait(0.2):
                if service.failure:
                    return sender.abort(service.failure)

        try:
            with Sender.from_settings(source.radar, service.settings, live=False) as sender:
                threading.Thread(target=relay_failure, daemon=True).start()
                for pulses in source.batches(batch_pulses(source.radar, live=False)):
                    sender.send(pulses)
                    advance(len(pulses))
        except InputError as error:
            service.failure = str(error)  # there is nothing left to drain
            raise
        finally:
            over.set()


@contextlib.contextmanager
def _progress_bar(pulses: int) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        task = progress.add_task("Processing", total=pulses)
        yield lambda done: progress.advance(task, done)
