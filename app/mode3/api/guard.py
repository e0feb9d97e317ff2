"""What every request passes before it is routed: the tidying of its path, its origin, and the token."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence
from urllib.parse import unquote

from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from mode3.api.errors import refuse
from mode3.model.period import START_HEADER
from mode3.schema.state import EPOCH_HEADER

_COOKIE = "mode3_session"
_PAGES = ("/", "/docs")
_SIGN_IN = """<!doctype html><html lang="en"><meta charset="utf-8"><title>mode3</title>
<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<form style="font:16px system-ui;max-width:22em;margin:20vh auto;display:grid;gap:.6em">
<label for="token">This mode3 service needs its token.</label>
<input id="token" name="token" type="password" autofocus required><button>Open</button>{}</form></html>"""
_WRONG = """<p role="alert" style="color:#c24400">That token is wrong. Give the one that the service was
started with, in --token or MODE3_TOKEN.</p>"""


class TidyPath:
    """Drops a trailing slash, and puts back an id's `%2F`, which decoding has made a separator."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        raw_path = scope.get("raw_path") or b""
        if b"%" in raw_path:
            segments = (unquote(segment) for segment in raw_path.split(b"/"))
            scope["path"] = "/".join(part.replace("%", "%25").replace("/", "%2F") for part in segments)
        # Where an id ends the path, the slash may be part of it, and the route decides.
        if raw_path.endswith(b"/") and not (scope["method"] == "DELETE" and b"/vehicles/" in raw_path):
            scope["path"] = scope["path"][:-1] or "/"
        await self._app(scope, receive, send)


class GuardOrigin:
    """Refuses the pages of other sites, except those allowed, for which it speaks CORS.

    CORS alone would not do: a browser sends a POST with no body without asking first.
    """

    def __init__(self, app: ASGIApp, allowed: Sequence[str]) -> None:
        self._app = app
        self._cors = CORSMiddleware(
            app,
            allow_origins=allowed,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=[EPOCH_HEADER, START_HEADER, "Retry-After"],
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope.get("headers", ()))
        origin, app = headers.get(b"origin", b"").decode("latin-1"), self._app
        if origin and self._cors.is_allowed_origin(origin):
            app = self._cors
        elif origin and not _is_own(origin, headers):
            cure = "if you trust it, name it in the service's --allow-origin"
            app = refuse("foreign_origin", f"this comes from a page of {origin[:100]!r}; {cure}")
        await app(scope, receive, send)


def _is_own(origin: str, headers: Mapping[bytes, bytes]) -> bool:
    """The browser's own word holds even behind a proxy that rewrites `Host`; not every request has it."""
    if site := headers.get(b"sec-fetch-site"):
        return site == b"same-origin"
    scheme, _, host = origin.lower().partition("://")
    default_port = ":443" if scheme == "https" else ":80"
    return bool(host) and headers.get(b"host", b"").decode("latin-1").lower() in (host, host + default_port)


class RequireToken:
    """A bearer token opens everything. A browser trades it for a cookie, which can only read."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token
        self._session = hmac.new(token.encode(), b"mode3 session", hashlib.sha256).hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        guarded = scope["type"] == "http" and scope["path"] != "/healthz"
        refusal = self._check(Request(scope)) if guarded else None
        await (refusal or self._app)(scope, receive, send)

    def _check(self, request: Request) -> Response | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(token.strip(), self._token):
            return None
        reading, path = request.method == "GET", request.scope["path"]
        if reading and path in _PAGES and _same(request.query_params.get("token", ""), self._token):
            reply = RedirectResponse(path, 303)
            reply.set_cookie(_COOKIE, self._session, httponly=True, samesite="strict")
            return reply
        browsing = reading and path in _PAGES and "text/html" in request.headers.get("accept", "")
        if browsing and "token" in request.query_params:
            return RedirectResponse("?refused", 303)  # a mistyped token must not stay in the address
        if reading and _same(request.cookies.get(_COOKIE, ""), self._session):
            return None
        if browsing:
            form = _SIGN_IN.format(_WRONG if "refused" in request.query_params else "")
            return HTMLResponse(form, 401, {"WWW-Authenticate": "Bearer"})
        return refuse("unauthorized", "send the service's token in the header `Authorization: Bearer TOKEN`")


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(), secret.encode())
