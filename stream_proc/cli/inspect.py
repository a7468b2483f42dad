"""`stream-proc inspect`: what a recording holds, and whether its echoes agree with its header."""

from pathlib import Path
from typing import Annotated

import typer

from stream_proc.cli.options import Config, Overrides


def inspect(
    path: Annotated[Path, typer.Argument(metavar="REC", help="A recording, by any of its names.")],
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Summarise a recording, and warn where its data contradict its header."""
    from stream_proc.cli.report import leg_rows, mode_rows, print_table, print_warnings, recording_rows
    from stream_proc.formats.recording import Recording
    from stream_proc.inspection.recording import check_hashes, inspect_recording
    from stream_proc.settings.load import load_settings

    settings, recording = load_settings(config, overrides), Recording(path)
    findings, pulses = inspect_recording(recording, settings)
    print_table("Recording", recording_rows(recording))
    if legs := leg_rows(recording):
        print_table("Legs", legs)
    if len(recording.modes) > 1:
        print_table("Modes", mode_rows(recording))
    findings += check_hashes(recording)
    rows = [(each.subject, each.verdict, "see below" if each.verdict == "warning" else str(each)) for each in findings]
    print_table(f"Checks on {pulses} pulses", rows)
    print_warnings(recording.warnings + [str(each) for each in findings if each.verdict == "warning"])
