"""Routes for whoever runs the service: health, metrics and the two pages."""

from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse
from prometheus_client import generate_latest

from mode3.api.exchange import reply, station_of
from mode3.api.schema import json_reply, operation, ref
from mode3.schema.state import Health

router = APIRouter(tags=["operations"])
STATIC = Path(__file__).parent / "static"
VERSION = version("mode3")
_OWN_HOST_ONLY = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
}


# Monitors and load balancers often ask with HEAD.
@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", **operation({200: json_reply("Ready.", ref(Health))}))
async def health() -> Response:
    """Answers once the solver is warm. It needs no token."""
    return reply(Health(status="ok", version=VERSION).model_dump_json())


@router.head("/metrics", include_in_schema=False)
@router.get(
    "/metrics",
    **operation(
        {200: {"description": "Prometheus text.", "content": {"text/plain": {"schema": {"type": "string"}}}}}
    ),
)
async def metrics(request: Request) -> Response:
    """Solve time, gap, late windows, grants by status, refused reports and solver faults."""
    return Response(
        generate_latest(station_of(request).metrics.registry), media_type="text/plain; version=0.0.4"
    )


@router.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
async def dashboard() -> Response:
    return FileResponse(STATIC / "index.html", headers=_OWN_HOST_ONLY)


@router.get("/docs", include_in_schema=False)
async def docs(request: Request) -> Response:
    if request.scope["raw_path"].endswith(b"/"):  # the page's links are relative, to work behind a proxy
        return RedirectResponse("../docs")
    return FileResponse(STATIC / "docs.html")
