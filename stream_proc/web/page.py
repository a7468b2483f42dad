"""The routes that serve the page. Those under /page are private to it, and change with it."""

import functools
import operator
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from stream_proc.errors import InputError
from stream_proc.output.blocks import BLOCK, Box
from stream_proc.web.query import number
from stream_proc.web.responses import json_response, refusal
from stream_proc.web.roads import Roads
from stream_proc.web.scene import Scene

STATIC = Path(__file__).with_name("static")
# Named here because some systems' own tables give scripts a type that browsers refuse.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MAX_WINDOW_PIXELS = 1 << 23
_DB_PER_LEVEL = 0.4


def page_routes(scene: Scene, roads: Roads, run_name: str) -> list[Route]:
    files = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in _MEDIA_TYPES}

    async def file(request: Request) -> Response:
        path = files.get(request.path_params.get("name", "index.html"))
        return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix]) if path else refusal(404, "no such file")

    async def feed(request: Request) -> Response:
        return json_response(scene.feed(request.query_params) | {"name": run_name})

    async def road_news(request: Request) -> Response:
        stream, pulse, cursor = (number(request.query_params, name, int) for name in ("stream", "pulse", "cursor"))
        return json_response(roads.news(stream, pulse, cursor, request.query_params.get("interval", "")))

    async def truth(request: Request) -> Response:
        start_s, stop_s = (number(request.query_params, name, float) for name in ("start_s", "stop_s"))
        return json_response(scene.truth.between(start_s, stop_s))

    async def pixels(request: Request) -> Response:
        """One byte a pixel for the part of a window that has changed, which the X-Box header names."""
        query = request.query_params
        window = Box(*(number(query, edge, int) for edge in ("top", "left", "bottom", "right")))
        step = 1 << number(query, "level", int, least=0, most=BLOCK.bit_length() - 1)
        after, black_db = number(query, "after", int, 0), number(query, "black_db", float, least=-500, most=500)
        if window.shape[0] * window.shape[1] > _MAX_WINDOW_PIXELS:
            raise InputError(f"a window may have {_MAX_WINDOW_PIXELS} pixels at most; ask for a coarser level")
        mosaic = scene.mosaic(query.get("key", ""))
        if mosaic is None:
            return refusal(404, "that map is gone")
        version = mosaic.version  # read first: what is painted during the rendering is sent again next time
        parts = [box & window for box, _ in mosaic.changed(step, after) if min((box & window).shape)]
        box = functools.reduce(operator.or_, parts) if parts else Box(0, 0, 0, 0)
        headers = {
            "X-Box": f"{box.top} {box.left} {box.bottom} {box.right}",
            "X-Version": str(version),
            "X-Db-Per-Level": str(_DB_PER_LEVEL),
        }
        levels = mosaic.render(box, step, black_db, _DB_PER_LEVEL, after, even_edges=True)
        return Response(levels.tobytes(), headers=headers, media_type="application/octet-stream")

    return [
        Route("/", file),
        Route("/static/{name:path}", file),
        Route("/page/feed", feed),
        Route("/page/pixels", pixels),
        Route("/page/roads", road_news),
        Route("/page/truth", truth),
    ]
