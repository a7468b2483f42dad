"""The one error that users are meant to see."""

from pydantic import ValidationError


class InputError(ValueError):
    """Bad settings, files or messages. The text is one line that names the cause and the fix."""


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
