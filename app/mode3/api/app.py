"""Puts the routes together as one application."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from mode3.api import cells, episodes, errors, grants, operations, stateless
from mode3.api.guard import GuardOrigin, RequireToken, TidyPath
from mode3.api.schema import build_document
from mode3.api.shortcut import Shortcut
from mode3.station.station import Station

# Windows' registry often calls a script text/plain, and a browser then refuses to run it.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}
_DESCRIPTION = (
    "The eNodeB scheduler for LTE-V2X sidelink mode 3. Vehicles report their channels and clusters; every "
    "window, each gets a verified, conflict-free grant. Indices start at 0. A request about a cell may carry "
    "the `Mode3-Epoch` header of an earlier reply, and is then refused with 409 if the cell has begun anew."
)


def create_app(station: Station) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        try:
            await station.start()
            yield
        finally:
            await station.stop()

    app = FastAPIOffline(
        title="mode3",
        version=operations.VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # static/docs.html takes its place, and needs only Swagger UI's files
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.station = station
    app.state.routers = [module.router for module in (cells, grants, episodes, stateless, operations)]
    for router in app.state.routers:
        app.include_router(router, generate_unique_id_function=lambda route: route.name)
    for suffix, kind in _MEDIA_TYPES.items():
        mimetypes.add_type(kind, suffix)
    app.mount("/static", StaticFiles(directory=operations.STATIC))
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]
    errors.install(app)
    app.add_middleware(Shortcut)  # the first added is the last passed, so every guard covers it
    if station.config.token:
        app.add_middleware(RequireToken, token=station.config.token)
    app.add_middleware(GuardOrigin, allowed=station.config.allow_origin)
    app.add_middleware(TidyPath)
    return app
