"""Server-sent events: one for each window."""

import asyncio
import contextlib
from collections.abc import Callable

from fastapi import Response
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from mode3.api.exchange import while_connected
from mode3.cell.cell import Cell
from mode3.codec.window import Window
from mode3.schema.state import EPOCH_HEADER
from mode3.station.station import Station

_HEARTBEAT_S = 5


class EventStream(Response):
    """Streams what `data` makes of each window, until the client leaves or the cell closes."""

    def __init__(
        self, station: Station, cell: Cell, last_event_id: str | None, data: Callable[[Window], bytes | None]
    ) -> None:
        super().__init__()
        self._station, self._data = station, data
        self._windows = cell.history.follow(_window_number(last_event_id))
        self.raw_headers = [
            (b"content-type", b"text/event-stream; charset=utf-8"),
            (b"cache-control", b"no-store"),
            (b"x-accel-buffering", b"no"),
            (EPOCH_HEADER.lower().encode(), cell.epoch.encode()),
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(text: bytes, more: bool = True) -> None:
            await send({"type": "http.response.body", "body": text, "more_body": more})

        async def heartbeat() -> None:
            while True:
                await asyncio.sleep(_HEARTBEAT_S)
                await write(b":\n\n")

        async def events() -> None:
            async for window in self._windows:
                if (data := self._data(window)) is not None:
                    await write(b"id: %d\ndata: %b\n\n" % (window.number, data))
            beating.cancel()
            await write(b"", more=False)

        with self._station.listener(), contextlib.suppress(ClientDisconnect, OSError):
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            await write(b"retry: 250\n\n")
            beating = asyncio.create_task(heartbeat())
            try:
                await while_connected(receive, events())
            finally:
                beating.cancel()


def _window_number(last_event_id: str | None) -> int | None:
    try:
        return int(last_event_id or "")
    except ValueError:
        return None
