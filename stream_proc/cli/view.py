"""`stream-proc view`."""

import contextlib
import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from stream_proc.cli.options import Config, Overrides


def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="A simulator's NAME.truth.jsonl, to draw.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Where to serve the page. 0 takes any free port.")] = 0,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Open a finished run in the browser's page, with a time slider."""
    from stream_proc.runtime.keys import http_token
    from stream_proc.settings.load import load_settings
    from stream_proc.web.archive import Archive
    from stream_proc.web.server import Server
    from stream_proc.web.truth import Truth

    settings = load_settings(config, overrides or [])
    archive = Archive(folder)
    if truth:
        archive.truth = Truth.from_file(truth)
    host, token = settings.network.bind_host or settings.network.http_host, http_token(settings.access)
    server = Server(host, port, folder, archive, lambda: archive.summary, token=token)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with server, contextlib.suppress(KeyboardInterrupt):
        print(f"{server.link}  (Ctrl-C to stop)", flush=True)
        while True:
            time.sleep(3600)
