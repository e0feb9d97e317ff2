"""Turns every failure into the one error shape."""

import logging
from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from mode3.cell.errors import Refusal
from mode3.schema.errors import ErrorBody, ErrorDetail, InputError
from mode3.schema.parse import explain
from mode3.telemetry.logs import log

STATUS = {
    "incomplete_body": 400,
    "unauthorized": 401,
    "foreign_origin": 403,
    "not_found": 404,
    "unknown_cell": 404,
    "unknown_vehicle": 404,
    "unknown_window": 404,
    "method_not_allowed": 405,
    "not_stepped": 409,
    "restarted": 409,
    "wrong_time": 409,
    "wrong_window": 409,
    "too_large": 413,
    "not_json": 415,
    "bad_json": 422,
    "invalid_input": 422,
    "too_many": 429,
    "internal": 500,
    "unavailable": 503,
    "store_failed": 507,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


def refuse(code: str, message: str, headers: Mapping[str, str] | None = None) -> Response:
    return _reply(ErrorBody(code=code, message=message, details=[]), headers)


def _reply(body: ErrorBody, headers: Mapping[str, str] | None = None) -> Response:
    status = STATUS[body.code]
    return Response(body.model_dump_json(), status, headers or _HEADERS.get(status), "application/json")


async def handle(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        faults = [ErrorDetail(field=str(item["loc"][-1]), message=explain(item)) for item in error.errors()]
        error = InputError(faults)
    if isinstance(error, InputError):
        log(logging.DEBUG, "refused", path=request.scope["path"], code=error.body.code, detail=str(error))
        return _reply(error.body)
    if isinstance(error, Refusal):
        return refuse(error.code, str(error))
    if isinstance(error, ClientDisconnect):
        return Response(status_code=400)  # nobody is left to read it
    if isinstance(error, HTTPException) and error.status_code == 405:
        allowed = ", ".join(_methods(request))
        return refuse("method_not_allowed", f"this route takes {allowed}", {"Allow": allowed})
    if isinstance(error, HTTPException):
        return refuse(
            "not_found", "there is no such route; /docs lists them, and ids must be percent-encoded"
        )
    return refuse("internal", "mode3 failed on this request; its log has the cause")


def _methods(request: Request) -> list[str]:
    return [
        method
        for method in ("GET", "HEAD", "PUT", "POST", "DELETE")
        if any(
            route.matches({**request.scope, "method": method})[0] is Match.FULL
            for route in request.app.routes
        )
    ]


def install(app: FastAPI) -> None:
    for kind in (RequestValidationError, InputError, Refusal, ClientDisconnect, HTTPException, Exception):
        app.add_exception_handler(kind, handle)
