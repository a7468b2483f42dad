"""Numbers from a URL's query."""

from collections.abc import Mapping
from typing import TypeVar

from stream_proc.errors import InputError

Number = TypeVar("Number", int, float)
HUGE = 1 << 53


def number(
    query: Mapping[str, str],
    name: str,
    kind: type[Number],
    default: Number | None = None,
    *,
    least: float = -HUGE,
    most: float = HUGE,
) -> Number:
    """The parameter `name`, which is required unless it has a default."""
    text = query.get(name)
    if text is None and default is not None:
        return default
    try:
        if least <= (value := kind(text or "")) <= most:
            return value
    except ValueError:
        pass
    bounds = f" from {least}" * (least > -HUGE) + f" up to {most}" * (most < HUGE)
    got = "nothing" if text is None else f"{text!r:.40}"
    raise InputError(f"{name} must be a {'whole ' * (kind is int)}number{bounds} (got {got})")
