"""The HTTP server. It runs on one thread, which bounds the CPU that visitors can take from the sink."""

import ipaddress
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from stream_proc.errors import InputError
from stream_proc.output.folder import OutputFolder
from stream_proc.web.access import Guard
from stream_proc.web.api import api_routes
from stream_proc.web.layers import layer_routes
from stream_proc.web.page import page_routes
from stream_proc.web.responses import refusal
from stream_proc.web.roads import Roads
from stream_proc.web.scene import Scene

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Server:
    """Listens from the moment it is made, and answers while its `with` block lasts.

    `status`, `ready` and `metrics` are called on the server's thread.
    """

    def __init__(
        self,
        host: str,
        port: int,
        folder: Path,
        scene: Scene,
        status: Callable[[], dict[str, Any]],
        ready: Callable[[], bool] = lambda: True,
        metrics: Callable[[], bytes] = bytes,
        token: str | None = None,
    ) -> None:
        self._socket = _listen(host, port)
        bound, self.port = self._socket.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        name = "localhost" if address.is_unspecified else f"[{address}]" if address.version == 6 else bound
        self.url = f"http://{name}:{self.port}"
        self.link = f"{self.url}/?{urlencode({'token': token})}" if token else self.url  # for a person to open

        roads = Roads(OutputFolder(folder))
        public = [*_probe_routes(ready, metrics), *api_routes(folder, scene, status), *layer_routes(scene, roads)]
        app = Starlette(
            routes=[*public, *page_routes(scene, roads, folder.resolve().name)],
            exception_handlers={InputError: _refuse, HTTPException: _refuse},
        )
        config = uvicorn.Config(
            Guard(app, token, address.is_loopback),
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,  # it would log every poll, and the token
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="http", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join(timeout=3)
        self._socket.close()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0].lower()
        raise InputError(f"cannot serve HTTP on {host}:{port}: {cause}; choose another address or port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each small answer waits 40 ms for an ACK
    return listener


def _probe_routes(ready: Callable[[], bool], metrics: Callable[[], bytes]) -> list[Route]:
    async def healthz(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readyz(_: Request) -> Response:
        return PlainTextResponse("ready\n") if ready() else PlainTextResponse("not ready\n", 503)

    async def exposition(_: Request) -> Response:
        return Response(metrics(), media_type=_METRICS_TYPE)

    return [Route("/healthz", healthz), Route("/readyz", readyz), Route("/metrics", exposition)]


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail.lower(), error.headers)
    return refusal(400, str(error))
