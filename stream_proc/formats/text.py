"""Text files as people save them, and TOML checked against a model."""

import codecs
import io
import re
import tomllib
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from stream_proc.errors import InputError
from stream_proc.formats.keys import Model, validate

MAX_TEXT_BYTES = 64 << 20
UNREADABLE = "\ufffd"
_MOST_TOML_CHARACTERS = 4 << 20

# A line up to its value, and its last spaces: where text pasted from a web page has no-break spaces.
_SPACING = re.compile(r"(?m)^[\w. \t\xa0-]*=?[ \t\xa0]*|\xa0[ \t\xa0]{0,99}$")
_QUOTED_OR_COMMENT = re.compile(  # each ends with the text if it is not closed, so that none is searched twice
    r'(?s)"{3}(?:\\.?|[^\\])*?(?:"{3,5}|\Z)|"(?:\\.|[^"\\\n])*+"?|' r"'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*"
)
_DEEP_KEY = re.compile(r"(\.[^.,=\n]*+){16}")
_MARKS = {  # UTF-32 comes first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_binary(path: Path | str) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the name") from None


def decode(file: BinaryIO) -> TextIO:
    """Unicode text with any line ends. A code page cannot be guessed, so its letters become `UNREADABLE`."""
    start = file.read(4)
    file.seek(0)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start[:2].count(0) == 1:  # no mark, but the first letter is two bytes wide
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    return io.TextIOWrapper(file, encoding, errors="replace")


def read_whole(file: BinaryIO, name: object) -> str:
    with decode(file) as lines:
        text = lines.read(MAX_TEXT_BYTES + 1)
    if len(text) > MAX_TEXT_BYTES or "\0" in text:
        raise InputError(f"{name}: not a text file of at most {MAX_TEXT_BYTES >> 20} MB; check the name")
    return text.removesuffix("\x1a").replace("\ufeff", "")


def parse_toml(text: str) -> dict[str, Any]:
    """`tomllib.loads`, but for what it cannot bear: its time and memory grow with the square of a key's parts."""
    if len(text) > _MOST_TOML_CHARACTERS:
        raise InputError(f"TOML may have at most {_MOST_TOML_CHARACTERS >> 20} MB; check the name")
    if _DEEP_KEY.search(_QUOTED_OR_COMMENT.sub("", text)):
        raise InputError("a key has more than 16 dotted parts; no setting has so many, so check the text")
    return tomllib.loads(text)


def read_toml(path: Path | str) -> dict[str, Any]:
    text = read_whole(open_binary(path), path)
    try:
        data = parse_toml(_SPACING.sub(lambda spaces: spaces[0].replace("\xa0", " "), text))
        garbled = UNREADABLE in repr(data)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is nested too deeply or has too many digits") from None
    if garbled:  # in a comment it would do no harm
        line = next(n for n, line in enumerate(text.split("\n"), 1) if UNREADABLE in line and line.strip()[0] != "#")
        raise InputError(f"{path}, line {line}: some letters are not Unicode; save the file as UTF-8")
    return data


def load_toml(path: Path | str, model: type[Model]) -> Model:
    return validate(read_toml(path), model, path)


def _toml_hint(text: str, complaint: str) -> str:
    """The fix for the slips that people make most."""
    place = re.search(r"at line (\d+)", complaint)
    line = text.rstrip().split("\n")[-1] if place is None else text.split("\n")[int(place[1]) - 1]
    hints = {
        UNREADABLE: "save the file as UTF-8",
        r"[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes (")',
        r"=\s*[-+]?\d+,\d": "write numbers with a decimal point",
        r'=\s*".*\\': "put a path with backslashes in single quotes",
        r"=\s*(?i:true|false)\b": "write true and false in lower case",
        r"=\s*[A-Za-z/]": "put text in quotes",
        r"\xa0": "replace the no-break space with a plain one",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
