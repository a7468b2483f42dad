"""`stream-proc import`: a radar's own data file as a recording."""

import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer


def import_(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="Samples: raw binary, .npy, .npz, .mat, HDF5, WAV, SigMF or CPHD.")
    ],
    radar: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML description of the radar and the file (docs/import.md).")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="NAME", help="The recording's name. Default: FILE without its ending.")
    ] = None,
    copy: Annotated[bool, typer.Option("--copy", help="Copy the samples, even if they could stay in FILE.")] = False,
) -> None:
    """Make a recording of a radar's own data file."""
    from stream_proc.cli.report import print_table, print_warnings, recording_rows
    from stream_proc.formats.importers import import_file

    recording = import_file(path, radar, out, copy, _track)
    print_table("Recording", recording_rows(recording))
    if recording.warnings:
        print_warnings(recording.warnings)
    typer.echo(f"Check it against its echoes with: stream-proc inspect {shlex.quote(str(recording.path))}")


def _track(steps: Sequence[int], task: str) -> Iterable[int]:
    if not sys.stderr.isatty():
        return steps
    from rich.console import Console
    from rich.progress import track

    return track(steps, task, console=Console(stderr=True), transient=True)
