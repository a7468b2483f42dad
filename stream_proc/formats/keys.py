"""Checking keys and values against a model, with a suggestion for a misspelt key."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from stream_proc.errors import InputError, first_problem

Model = TypeVar("Model", bound=BaseModel)


def plain(name: str) -> str:
    """A name without its case, spacing and punctuation: `Time (s)` and `time_s` are the same."""
    return re.sub(r"[\W_]", "", name.casefold())


def nearest(name: str, known: Iterable[str], likeness: float = 0.7) -> str | None:
    names = {plain(each): each for each in known}
    matches = difflib.get_close_matches(plain(name)[:100], names, 1, likeness)
    return names[matches[0]] if matches else None


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models in a type such as `Road`, `list[Road]` or `Line | Orbit`."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def choices_in(annotation: Any) -> Iterator[str]:
    """The words in a type such as `int | Literal["auto"]`."""
    for argument in get_args(annotation):
        if get_origin(annotation) is Literal and isinstance(argument, str):
            yield argument
        yield from choices_in(argument)


def dotted_keys(model: type[BaseModel]) -> dict[str, Any]:
    """Each value's key, such as `image.pixel_m`, and its pydantic field."""
    keys: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        tables = list(models_in(field.annotation))
        for table in tables:
            keys |= {f"{name}.{key}": inner for key, inner in dotted_keys(table).items()}
        if not tables:
            keys[name] = field
    return keys


def suggest(key: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown dotted key."""
    known = list(known)
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return f"it is a table, so name one of {', '.join(inside)}"
    table, _, last = key.rpartition(".")
    beside = [name.removeprefix(f"{table}.") for name in known if name.startswith(f"{table}.")] if table else known
    choices = list(dict.fromkeys(name.split(".")[0] for name in beside))
    misplaced = [name for name in known if plain(name.split(".")[-1]) == plain(last)]
    if not misplaced and (match := nearest(last, choices)):
        return f"did you mean {f'{table}.{match}'.lstrip('.')}?"
    if match := nearest(key, misplaced, 0) or nearest(key, known, 0.8):
        return f"did you mean {match}?"
    return f"choose from {', '.join(choices or dict.fromkeys(name.split('.')[0] for name in known))}"


def respell(data: Any, annotation: Any, source: object) -> Any:
    """`data` with its keys and choices spelt as the model spells them, whatever their case and punctuation."""
    if isinstance(data, str):
        return next((word for word in choices_in(annotation) if plain(word) == plain(data)), data)
    if isinstance(data, list):
        return [respell(item, annotation, source) for item in data]
    fields = {name: field for model in models_in(annotation) for name, field in model.model_fields.items()}
    if not isinstance(data, dict) or not fields:
        return data
    names, spelt = {plain(name): name for name in fields}, {}
    for key, value in data.items():
        name = key if key in fields else names.get(plain(key), key)
        if name in spelt:
            raise InputError(f"{source}: {name} is given twice, in different spellings; remove one")
        kind = fields[name].annotation if name in fields else None
        if isinstance(value, bool) and kind is not None and not re.search("bool|Any", str(kind)):
            raise InputError(f"{source}: {name} cannot be true or false; give it a value")  # pydantic would read 1
        spelt[name] = respell(value, kind, source)
    return spelt


def validate(data: Any, model: type[Model], source: object) -> Model:
    """`data` as a `model`, or one line that says what is wrong with it and where it came from."""
    try:
        return model.model_validate(respell(data, model, source))
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, model)}") from None


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """An unknown key is told first, because it is often why another is missing."""
    problems, known = error.errors(), dotted_keys(model)
    for problem in problems:
        if problem["type"] == "extra_forbidden":
            key = ".".join(part for part in problem["loc"] if isinstance(part, str))
            return f"unknown key {key!r:.80}; {suggest(key, known)}"
    # A value that may be of several types fails once for each of them.
    place = problems[0]["loc"][:-1]
    key = ".".join(map(str, place))
    failures = [problem["msg"].removeprefix("Input should be ") for problem in problems if problem["loc"][:-1] == place]
    if key in known and isinstance(problems[0]["loc"][-1], str) and len(failures) > 1:
        choices = " or ".join(failure.split(", unable")[0] for failure in failures)
        return f"{key}: input should be {choices} (got {problems[0]['input']!r:.60})"
    return first_problem(error)
