"""The one error that users are meant to see."""

from importlib import import_module
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import PydanticCustomError


class InputError(ValueError):
    """Bad settings, files or messages. The text is one line that names the cause and the fix."""


class _Invalid(InputError, ValidationError):
    """Also pydantic's error, with its `errors()`, for programs that catch that."""

    text: str

    def __str__(self) -> str:
        return self.text

    def __reduce__(self) -> tuple:
        return _invalid, (self.text, self.title, self.errors())


def _invalid(text: str, title: str, problems: list[Any]) -> _Invalid:
    lines = [each | {"type": PydanticCustomError(each["type"], each["msg"], each.get("ctx"))} for each in problems]
    error = _Invalid.from_exception_data(title, lines)
    error.text = text
    return error


class Checked(BaseModel):
    """A table of values from a user. It takes no unknown key, and its constructor raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
            return
        except ValidationError as error:
            invalid = _invalid(f"{error.title}: {self._explain(error)}", error.title, error.errors())
        raise invalid  # out here, since Dask would pickle pydantic's error along with it, and not all of those can be

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # or pydantic calls it for each inner model

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        return first_problem(error)


def first_problem(error: ValidationError) -> str:
    """A validation failure as one line: the key, what is wrong, and the value given."""
    problem = error.errors()[0]
    key = ".".join(map(str, problem["loc"]))
    text = problem["msg"].removeprefix("Value error, ")
    if not key:
        return text
    if problem["type"] == "missing":
        return f"{key} is missing"
    return f"{key}: {text[0].lower()}{text[1:]} (got {problem['input']!r:.60})"


def optional(module: str, extra: str, use: str) -> Any:
    """Import a library that comes with one of the package's extras. `use` is what needs it."""
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(f"{use} needs {name}; pip install 'stream-proc[{extra}]'") from None
