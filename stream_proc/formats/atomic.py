"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path, sole_writer: bool = False) -> Iterator[Path]:
    """A hidden file to write, which takes the place of `path` if the block succeeds.

    A `sole_writer` always uses the same one, so that a kill leaves nothing behind for long.
    """
    draft = path.with_name(f".{path.name}.tmp" if sole_writer else f".{path.name}.{os.getpid()}.tmp")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_durably(path: Path, text: str) -> None:
    """For a file's only writer. Readers see the old content or the new, even after a power cut."""
    with replacing(path, sole_writer=True) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
