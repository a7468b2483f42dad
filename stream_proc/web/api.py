"""The documented routes under /api."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from stream_proc.errors import InputError
from stream_proc.output.folder import OutputFolder
from stream_proc.output.json_log import cursor_at, extent, read_page
from stream_proc.web.query import number
from stream_proc.web.responses import json_response, refusal
from stream_proc.web.scene import Scene
from stream_proc.web.seek import records_between
from stream_proc.web.truth import MAX_POST_BYTES

DEFAULT_LIMIT, MAX_LIMIT = 200, 1000
_PLACE = {"stream", "pulse", "after"}


def api_routes(folder: Path, scene: Scene, status: Callable[[], dict[str, Any]]) -> list[Route]:
    async def current_status(_: Request) -> Response:
        return json_response(status())

    async def take_truth(request: Request) -> Response:
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return refusal(415, "send the truth as application/json")
        body = bytearray()
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_POST_BYTES:
                    return refusal(413, f"send at most {MAX_POST_BYTES} bytes of truth at a time")
        except ClientDisconnect:
            return refusal(400, "the body was cut short")
        scene.truth.add(bytes(body))
        return Response(status_code=204)

    output = OutputFolder(folder)
    return [
        Route("/api/detections", partial(_page_of, output.detections, "id"), name="detections"),
        Route("/api/tracks", partial(_page_of, output.tracks, "track_id"), name="tracks"),
        Route("/api/roads", partial(_page_of, output.roads, "way_id"), name="roads"),
        Route("/api/traffic", partial(_page_of, output.traffic, "way_id"), name="traffic"),
        Route("/api/status", current_status),
        Route("/api/truth", take_truth, methods=["POST"]),
    ]


async def _page_of(log: Path, id_key: str, request: Request) -> Response:
    query = request.query_params
    if unknown := sorted(query.keys() - {"cursor", "limit", *_PLACE}):
        raise InputError(f"{unknown[0]!r:.40} is not a parameter; use cursor, limit, stream, pulse or after")
    limit = number(query, "limit", int, DEFAULT_LIMIT, least=1, most=MAX_LIMIT)
    try:
        records, cursor = read_page(log, _start(log, id_key, query), limit)
        oldest = extent(log).start
    except FileNotFoundError:
        return refusal(404, f"this run has no {log.name}")
    return json_response({log.stem: records, "cursor": cursor, "oldest_cursor": oldest})


def _start(log: Path, id_key: str, query: Mapping[str, str]) -> int:
    """The cursor that a query gives, or that of the place which it names."""
    if not _PLACE & query.keys():
        return number(query, "cursor", int, 0, least=0)
    if "cursor" in query:
        raise InputError("give either cursor, or stream and pulse, but not both")
    stream, pulse = number(query, "stream", int, least=0), number(query, "pulse", int)
    if "after" not in query:
        return cursor_at(log, stream, pulse)
    # A track or a way can have two records at one pulse. Going on from the first repeats one, and loses none.
    for record, cursor in records_between(log, stream, pulse, pulse):
        if str(record.get(id_key)) == query["after"]:
            return cursor
    raise InputError(f"{log.name} has no {id_key} {query['after']!r:.60} at pulse {pulse} of stream {stream}")
