"""Takes the two busiest requests straight to their routes' functions.

FastAPI's routing and its reading of parameters cost about as much as all the rest of a small step.
"""

import re
from urllib.parse import unquote

from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Receive, Scope, Send

from mode3.api.cells import post_reports, step_window
from mode3.api.errors import handle
from mode3.cell.errors import Refusal
from mode3.schema.errors import InputError
from mode3.schema.fields import read_id
from mode3.schema.state import STEP_KEY_HEADER

_PATH = re.compile(r"/v1/cells/([^/]+)/(reports|windows)")
_QUERY = re.compile(rb"(?:window=([0-9]{1,18})(?:&|$))?(grants=columns)?")


class Shortcut:
    """Whatever is unusual in a request's address is left to the router."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        match = _PATH.fullmatch(scope["path"]) if scope.get("method") == "POST" else None
        if not match or not (query := _QUERY.fullmatch(scope["query_string"])) or not (cell := _id(match[1])):
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            if match[2] == "reports":
                response = await post_reports(request, cell)
            else:
                window, key = int(query[1]) if query[1] else None, request.headers.get(STEP_KEY_HEADER)
                response = await step_window(request, cell, "columns" if query[2] else "list", window, key)
        except (InputError, Refusal, ClientDisconnect) as error:
            response = await handle(request, error)
        await response(scope, receive, send)


def _id(segment: str) -> str | None:
    try:
        return read_id(unquote(segment))
    except ValueError:
        return None
