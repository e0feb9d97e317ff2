"""What the routes share: reading a request's body and ids, and writing the reply."""

import asyncio
from collections.abc import Awaitable
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote

from fastapi import Path, Query, Request, Response
from pydantic import AfterValidator
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from mode3.api.body import read_body
from mode3.cell.cell import Cell
from mode3.cell.errors import Refusal
from mode3.codec.encoding import GrantsAs
from mode3.schema.fields import read_id
from mode3.schema.state import EPOCH_HEADER
from mode3.station.station import Station

T = TypeVar("T")
_DECODED = AfterValidator(lambda text: read_id(unquote(text)))
CellId = Annotated[str, Path(description="Percent-encoded.", examples=["example"]), _DECODED]
VehicleId = Annotated[str, Path(description="Percent-encoded.", examples=["v1"]), _DECODED]
GrantsForm = Annotated[GrantsAs, Query(description="With `columns`, the result is a `ColumnResult`.")]


def station_of(request: Request) -> Station:
    station: Station = request.app.state.station
    return station


def cell_of(request: Request, name: str) -> Cell:
    """The cell, unless the request relies on an earlier run of it."""
    cell = station_of(request).cell(name)
    if request.headers.get(EPOCH_HEADER, cell.epoch) != cell.epoch:
        message = f"cell {name!r} has begun anew; send its settings and reports again, without the old epoch"
        raise Refusal("restarted", message)
    return cell


def reply(content: bytes | str | None, status: int = 200, cell: Cell | None = None) -> Response:
    headers = {EPOCH_HEADER: cell.epoch} if cell else None
    return Response(content, status, headers, None if content is None else "application/json")


async def body_of(request: Request) -> bytes:
    return await read_body(request, station_of(request).limits)


def document_of(request: Request, body: bytes) -> Any:
    """The parsed body. None at all counts as `{}`."""
    return station_of(request).limits.load(body or b"{}")


async def while_connected(receive: Receive, work: Awaitable[T]) -> T:
    """Do the work, unless the client goes away first."""

    async def disconnected() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass

    working, watching = asyncio.ensure_future(work), asyncio.ensure_future(disconnected())
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        watching.cancel()
