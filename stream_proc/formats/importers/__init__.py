"""`stream-proc import`: from a radar's own data file, and a short description, to a recording."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from stream_proc.errors import InputError
from stream_proc.formats.importers.arrays import read_array
from stream_proc.formats.importers.cphd import read_cphd
from stream_proc.formats.importers.description import load_description
from stream_proc.formats.importers.files import kind_of
from stream_proc.formats.importers.source import Track
from stream_proc.formats.importers.writing import check_free, write_recording
from stream_proc.formats.recording import Recording
from stream_proc.formats.sigmf.files import META, prefix_of


def import_file(
    path: Path | str,
    radar: Path | str | dict[str, Any] | None = None,
    out: Path | str | None = None,
    copy: bool = False,
    track: Track = lambda steps, _: steps,
) -> Recording:
    """Make a recording of a data file, which is left as it is.

    Args:
        path: The data file.
        radar: Its description, as in docs/import.md: a TOML file, or a dictionary whose files are beside the data.
            Only a CPHD file can do without one.
        out: The recording's name, with or without an ending. By default, the file's.
        copy: Whether to copy samples that could be pointed at.
        track: Shows the progress of each long task.

    Returns:
        The recording. Its warnings begin with those of the import.
    """
    path, description = Path(path), load_description(radar)
    if not path.name or (out and (not Path(out).name or Path(out).is_dir())):
        raise InputError(f"{out or path}: is a folder; give a file, and with --out a name such as flights/first")
    prefix, cphd = Path(prefix_of(out or path.with_suffix(""))), kind_of(path) == "cphd"
    folder = Path(radar if isinstance(radar, str | Path) else path).parent
    if radar is None and not cphd:
        raise InputError(f"{path}: does not say what radar it is from; describe that with --radar (see docs/import.md)")
    check_free(prefix, path)
    with ExitStack() as opened:
        source = read_cphd(path, description, opened) if cphd else read_array(path, description, folder, opened, track)
        write_recording(source, prefix, path, folder, copy, track)
    recording = Recording(f"{prefix}{META}")
    recording.warnings[:0] = source.warnings
    return recording
