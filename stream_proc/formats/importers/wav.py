"""WAV files: RIFF, big-endian RIFX, and RF64. A recorder that was interrupted leaves the header's sizes wrong."""

import re
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stream_proc.errors import InputError
from stream_proc.formats.text import open_binary

_KINDS = {1: "i", 3: "f"}  # by the format's tag
_EXTENSIBLE = 0xFFFE  # the tag then follows further on


def read_wav(path: Path) -> tuple[NDArray, int, list[str]]:
    """The values `[sample, channel]`, mapped unless they have 24 bits; the sample rate; and any warning."""
    with open_binary(path) as file:
        order, chunks = ">" if file.read(12).startswith(b"RIFX") else "<", {}
        while (head := struct.unpack(f"{order}4sI", file.read(8)))[0] != b"data":
            name, size = head
            if not name.strip(b"\0"):
                raise ValueError("no data chunk")
            chunks[name] = file.read(min(size, 40))
            file.seek(size + size % 2 - len(chunks[name]), 1)
        counted = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0] if b"ds64" in chunks else head[1]
        offset, held = file.tell(), path.stat().st_size - file.tell()
        file.seek(offset + min(counted, held))
        after = file.read(9)[counted % 2 :]
    tag, channels, rate_hz, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
    tag = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)[0] if tag == _EXTENSIBLE else tag
    if tag not in _KINDS:
        raise InputError(f"{path}: its samples are compressed (format {tag:#x}); save them as PCM or as floats")

    # Only another chunk, or an ID3 tag, may follow the samples.
    chunk = (
        re.match(rb"[\w ]{4}.{4}", after, re.DOTALL) and struct.unpack_from(f"{order}I", after, 4)[0] < held - counted
    )
    whole = counted <= held and (len(after) < 8 or chunk or after.startswith((b"ID3", b"TAG")))
    count, width = (counted if whole else held) // frame_bytes, frame_bytes // channels
    fault = "it was cut short" if counted > held else "its header was not finished"
    warning = f"{path}: {fault}, so {count} samples are read where the header counts {counted // frame_bytes}"
    stored: NDArray = np.memmap(path, np.uint8, "r", offset, (count, channels, width))
    kind = "u1" if width == 1 else f"{order}{_KINDS[tag]}{width + (width == 3)}"
    if width == 3:  # into the top of 32 bits
        stored = np.pad(stored, [(0, 0), (0, 0), (1, 0) if order == "<" else (0, 1)])
    return stored.view(kind)[..., 0], rate_hz, [] if whole else [warning]
