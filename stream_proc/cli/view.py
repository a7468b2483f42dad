"""`stream-proc view`: the page, for a run that has finished."""

import sys
import zlib
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from stream_proc.cli.options import Config, Overrides, settings_from
from stream_proc.cli.signals import stop_requested
from stream_proc.errors import InputError

_PORTS = range(20_000, 30_000)  # below those that systems hand out


def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="A simulator's NAME.truth.jsonl, to draw.")] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="0 takes any free port. Default: the same for a folder each time."),
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Open a finished run in the browser's page, with a time slider."""
    from stream_proc.runtime.transport.keys import http_token
    from stream_proc.runtime.transport.sockets import listening_interface
    from stream_proc.web.archive import Archive
    from stream_proc.web.server import Server
    from stream_proc.web.truth import Truth

    settings = settings_from(config, overrides)
    archive = Archive(folder)
    if truth:
        archive.truth = Truth.from_file(truth)
    token = http_token(settings.access)
    host = listening_interface(settings.network.http_host, "network.http_host", settings)
    serve = partial(Server, host, folder=folder, scene=archive, status=lambda: archive.summary, token=token)
    usual = _PORTS[zlib.crc32(bytes(folder.resolve())) % len(_PORTS)]  # so that links outlive a restart
    try:
        server = serve(usual if port is None else port)
    except InputError:
        if port is not None:
            raise
        server = serve(0)
        print(f"warning: this folder's usual port, {usual}, is taken, so older links will not work", file=sys.stderr)
    with server:
        stop = stop_requested()
        print(f"{server.link}  (Ctrl-C stops it)", flush=True)
        stop.wait()
