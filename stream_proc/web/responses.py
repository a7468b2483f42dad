"""JSON answers."""

from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json
from starlette.responses import Response


def json_response(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """JSON has no NaN, so a reading that is not finite becomes null."""
    body = to_json(content, inf_nan_mode="null", fallback=lambda numpy_value: numpy_value.tolist())
    return Response(body, status, headers, "application/json")


def refusal(status: int, reason: str, headers: Mapping[str, str] | None = None) -> Response:
    return json_response({"error": reason}, status, headers)
