"""Settings from defaults, then a TOML file, then `STREAM_PROC_*` variables, then `--set key=value`."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from stream_proc.errors import InputError
from stream_proc.formats.keys import dotted_keys, explain, nearest, plain, respell, suggest
from stream_proc.formats.text import parse_toml, read_toml
from stream_proc.settings import Settings
from stream_proc.settings.plugins import plugins

PREFIX = "STREAM_PROC_"

_PLUGINS = "detectors"  # the keys under this table are checked by each plug-in's own model
_FIELDS = {key: field for key, field in dotted_keys(Settings).items() if key != _PLUGINS}
_KEYS = {plain(key): key for key in _FIELDS}
_NOT_SETTINGS = {"STREAM_PROC_SUPERVISOR"}
# What Kubernetes sets for every Service whose name starts with stream-proc.
_SERVICE_LINK = re.compile(r".*_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)\w*)=.*|.*_PORT=\w+://.*")

_Given = tuple[str, Any, str]  # a dotted key, its value (None for the default), and where it was given


def load_settings(config: Path | None = None, overrides: Sequence[str] | None = None) -> Settings:
    given = [*(_from_file(config) if config else ()), *_from_environment(os.environ), *map(_from_flag, overrides or ())]
    chosen = {key: (value, source) for key, value, source in given}
    tables: dict[str, Any] = {}
    for key, (value, _) in chosen.items():
        *path, name = key.split(".")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
        if value is not None:
            table[name] = value
    try:
        return Settings.model_validate(respell(tables, Settings, "settings"))
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        sources = {source for key, (_, source) in chosen.items() if place.startswith(key) or key.startswith(place)}
        raise InputError(f"{', '.join(sorted(sources)) or 'settings'}: {explain(error, Settings)}") from None


def variable_name(key: str) -> str:
    return PREFIX + key.upper().replace(".", "__")


def _from_file(config: Path) -> Iterator[_Given]:
    for name, value in _flatten(respell(read_toml(config), Settings, config)):
        if value == {} and (name.startswith(_PLUGINS) or any(key.startswith(f"{name}.") for key in _FIELDS)):
            continue
        key = _known(name, str(config))
        kind = _FIELDS[key].annotation if key in _FIELDS else None
        if isinstance(value, str) and Path in (kind, *get_args(kind)):
            value = Path(config).parent / os.path.expanduser(value) if value else None  # noqa: PTH111 (never raises)
        yield key, value, str(config)


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict) and value and prefix + name not in _FIELDS:
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _from_environment(environment: Mapping[str, str]) -> Iterator[_Given]:
    for variable, text in sorted(environment.items()):
        if not variable.startswith(PREFIX) or variable in _NOT_SETTINGS or not text.strip():
            continue
        name = variable.removeprefix(PREFIX)
        key = _KEYS.get(plain(name)) or _plugin_key(name.lower().replace("__", "."))
        if _SERVICE_LINK.fullmatch(f"{variable}={text}") and (key is None or "://" in text):
            continue
        if key:
            yield key, _parse(text, variable), variable
        elif match := nearest(name, _FIELDS, 0.75):
            raise InputError(f"{variable} is not a setting; did you mean {variable_name(match)}?")
        else:  # the environment is shared, so this may be meant for another program
            logging.getLogger(__name__).warning("%s is not a setting and has no effect", variable)


def _from_flag(override: str) -> _Given:
    name, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"--set {override!r}: write key=value, as in --set image.pixel_m=2")
    return _known(name.strip(), "--set"), _parse(text, f"--set {name}"), "--set"


def _known(name: str, source: str) -> str:
    if key := _plugin_key(name):
        return key
    if plain(name) not in _KEYS:
        raise InputError(f"{source}: unknown setting {name!r:.80}; {suggest(name, _FIELDS)}")
    return _KEYS[plain(name)]


def _plugin_key(name: str) -> str | None:
    """`detectors.NAME.KEY`, with NAME spelt as the plug-in spells it."""
    table, *parts = name.split(".")
    if table != _PLUGINS or len(parts) < 2:
        return None
    spelt = next((each for each in plugins() if plain(each) == plain(parts[0])), parts[0])
    return ".".join([table, spelt, *parts[1:]])


def _parse(text: str, source: str) -> Any:
    """Lists, tables and quoted text are TOML. The rest stays text, for the setting's own type to read."""
    text = text.strip()
    if not re.fullmatch(r"\[.*\]|\{.*\}|\".*\"|'.*'", text, re.DOTALL):
        return text or None
    try:
        return parse_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(f'{source}: not a TOML value; write a list as [1, 2] or ["a", "b"]') from None
