"""Who may use the HTTP port.

With a token, everything but the health probes needs it. Without one, the danger is a foreign web page in the
operator's own browser, which can reach loopback directly or by pointing its own DNS name at it.
"""

import hashlib
import hmac
import ipaddress
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stream_proc.web.responses import refusal

_PROBES = ("/healthz", "/readyz")
_SIGN_IN = Path(__file__).with_name("static") / "sign-in.html"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """ASGI middleware that refuses unauthorised requests, and adds the browser's security headers."""

    def __init__(self, app: ASGIApp, token: str | None, loopback: bool) -> None:
        self._app, self._token, self._loopback = app, token, loopback
        # Browsers send a cookie to every port of a host, so it holds a read-only secret derived from the token.
        digest = hmac.new((token or "").encode(), b"stream-proc page", hashlib.sha256).hexdigest()
        self._cookie_name, self._cookie = f"stream_proc_{digest[:8]}", digest[8:]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = None
        if scope["path"] not in _PROBES:
            request = Request(scope)
            answer = self._check_token(request, self._token) if self._token else self._check_site(request)
        await (answer or self._app)(scope, receive, send_with_headers)

    def _check_token(self, request: Request, token: str) -> Response | None:
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(offered.strip(), token):
            return None
        reading, for_the_page = request.method in ("GET", "HEAD"), request.scope["path"] == "/"
        in_the_link = reading and _same(request.query_params.get("token", ""), token)
        if in_the_link and request.scope["path"].endswith((".geojson", ".kml")):  # Google Earth sends no headers
            return None
        if in_the_link and for_the_page:
            signed_in = RedirectResponse("./", 303)  # takes the token out of the address bar
            signed_in.set_cookie(self._cookie_name, self._cookie, httponly=True, samesite="lax")
            return signed_in
        if reading and _same(request.cookies.get(self._cookie_name, ""), self._cookie):
            return None
        challenge = {"WWW-Authenticate": "Bearer"}
        if reading and for_the_page:
            form = _SIGN_IN.read_text(encoding="utf-8")
            return HTMLResponse(
                form.replace(" hidden", "") if "token" in request.query_params else form, 401, challenge
            )
        return refusal(401, "this server needs its token: send the header 'Authorization: Bearer TOKEN'", challenge)

    def _check_site(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", "localhost"), request.headers.get("origin")
        if not self._is_ours(host):
            return refusal(
                403, "without a token this server answers only to its address or localhost, not to that name"
            )
        if origin is not None and origin.partition("://")[2].lower() != host.lower():
            return refusal(403, "requests from another site's pages are refused")
        return None

    def _is_ours(self, host: str) -> bool:
        """Whether this host name is safe from DNS rebinding."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        try:
            ipaddress.ip_address(name)
        except ValueError:
            # Beyond loopback, allow names without dots, such as a container's: nobody can register one.
            return name == "localhost" or (not self._loopback and "." not in name)
        return True


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())
