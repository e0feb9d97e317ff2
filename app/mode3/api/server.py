"""Runs the application on uvicorn, until a signal ends it."""

import gc
import signal
import socket
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import uvicorn

from mode3.api.app import create_app
from mode3.api.protocol import Protocol
from mode3.schema.errors import InputError
from mode3.station.station import Station

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # a browser cannot open "every address"


class _Server(uvicorn.Server):
    def __init__(self, station: Station, on_ready: Callable[[], None]) -> None:
        super().__init__(
            uvicorn.Config(
                create_app(station),
                http=cast(Any, partial(Protocol, station.most_connections)),
                workers=1,  # cells live in this process, whatever WEB_CONCURRENCY says
                log_config=None,
                access_log=False,
                proxy_headers=False,
                ws="none",
                timeout_keep_alive=75,
                timeout_graceful_shutdown=1,
            )
        )
        self._station, self._on_ready = station, on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started and not self.should_exit:
            # A collection over the libraries, or over the windows kept, can make a window late.
            gc.freeze()
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            gc.enable()
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._station.close()  # uvicorn waits for the streams before it ends the lifespan
        await super().shutdown(sockets)


def run(station: Station, on_ready: Callable[[str], None]) -> None:
    """Serve, and call `on_ready` with the address once requests are answered."""
    config = station.config
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        listener = socket.create_server((config.host, config.port), family=family, backlog=2048)
    except OSError as error:
        place = f"{config.host}, port {config.port}"
        raise InputError(
            f"cannot listen on {place}: {error.strerror}; use another --port or --host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    bound, port = listener.getsockname()[:2]
    host = _LOOPBACK_OF.get(bound, config.host)
    url = f"http://[{host}]:{port}" if family == socket.AF_INET6 else f"http://{host}:{port}"
    server = _Server(station, lambda: on_ready(url))
    # uvicorn passes a signal on to the handler that it found, and the default one would fail the exit.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: setattr(server, "should_exit", True))
    with listener:
        server.run([listener])
