"""The downlink: grants and results, streamed or asked for."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Header, Path, Query, Request, Response

from mode3.api.cells import CELL_ERRORS
from mode3.api.events import EventStream
from mode3.api.exchange import CellId, GrantsForm, VehicleId, cell_of, reply, station_of, while_connected
from mode3.api.schema import any_of, event_reply, json_reply, operation, ref
from mode3.cell.cell import Cell
from mode3.cell.errors import Refusal
from mode3.codec.problem import Problem
from mode3.codec.window import Window
from mode3.schema.grant_columns import ColumnResult
from mode3.schema.result import Grant, Result
from mode3.schema.state import View

router = APIRouter(prefix="/v1/cells/{cell}", tags=["grants"])
_STREAM_ERRORS = (*CELL_ERRORS, "too_many")
LastEventId = Annotated[str | None, Header(alias="Last-Event-ID", description="Resume after this window.")]
WindowName = Annotated[
    str,
    Path(pattern=r"^(latest|[0-9]{1,18})$", description="A window number, or `latest`.", examples=["latest"]),
]


@router.get("/vehicles/{id:path}/grants", **operation({200: event_reply(Grant)}, *_STREAM_ERRORS))
async def stream_grants(request: Request, cell: CellId, id: VehicleId, last: LastEventId = None) -> Response:
    """One vehicle's grants. It may be opened before the first report, and is silent while it is detached."""
    found = cell_of(request, cell)
    return EventStream(station_of(request), found, last, lambda window: window.encoded.grant_json.get(id))


@router.get("/grants", **operation({200: event_reply(Result, ColumnResult)}, *_STREAM_ERRORS))
async def stream_results(
    request: Request, cell: CellId, grants: GrantsForm = "list", last: LastEventId = None
) -> Response:
    """The whole fleet's grants, as one result for each window."""
    found = cell_of(request, cell)
    return EventStream(station_of(request), found, last, lambda window: window.encoded.result_json(grants))


@router.get("/views", **operation({200: event_reply(View)}, *_STREAM_ERRORS))
async def stream_views(request: Request, cell: CellId, last: LastEventId = None) -> Response:
    """Each result with the demands, clusters and positions behind it. The dashboard draws these."""
    found = cell_of(request, cell)
    return EventStream(
        station_of(request), found, last, lambda window: window.view_json(found.info(), found.roster.flows)
    )


@router.get(
    "/vehicles/{id:path}/grant",
    **operation(
        {
            200: json_reply("The latest grant.", ref(Grant)),
            204: {"description": "None came in time; ask again."},
        },
        *_STREAM_ERRORS,
        "unknown_vehicle",
    ),
)
async def get_grant(
    request: Request,
    cell: CellId,
    id: VehicleId,
    after: Annotated[int, Query(ge=-1, description="Wait for a later window than this.")] = -1,
    wait_ms: Annotated[int, Query(ge=0, le=60_000, description="How long to wait.")] = 2000,
) -> Response:
    """The latest grant, by long poll, for clients without server-sent events."""
    found = cell_of(request, cell)
    if (grant := found.grant(id, after)) is None:
        try:
            with station_of(request).listener():
                async with asyncio.timeout(wait_ms / 1000):
                    grant = await while_connected(request.receive, found.next_grant(id, after))
        except TimeoutError:
            return reply(None, 204, found)
    return reply(grant, cell=found)


@router.get(
    "/windows/{n}",
    **operation(
        {200: json_reply("Its result.", any_of(Result, ColumnResult))}, *CELL_ERRORS, "unknown_window"
    ),
)
async def get_window(request: Request, cell: CellId, n: WindowName, grants: GrantsForm = "list") -> Response:
    """A recent window's result. If a step is still solving it, this waits."""
    found = cell_of(request, cell)
    if n != "latest":
        await found.settled(int(n))
    return reply(_window(found, n).encoded.result_json(grants), cell=found)


@router.get(
    "/windows/{n}/problem",
    **operation({200: json_reply("Its problem.", ref(Problem))}, *CELL_ERRORS, "unknown_window"),
)
async def get_problem(request: Request, cell: CellId, n: WindowName) -> Response:
    """The problem that a recent window solved, ready for `mode3 solve`."""
    found = cell_of(request, cell)
    return reply(await asyncio.to_thread(_window(found, n).problem_json), cell=found)


def _window(cell: Cell, name: str) -> Window:
    window = cell.history.latest if name == "latest" else cell.history.get(int(name))
    if window is None:
        kept = cell.history.numbers
        advice = f"ask for one from {kept[0]} to {kept[-1]}, or `latest`" if kept else "none has run yet"
        raise Refusal("unknown_window", f"cell {cell.name!r} does not hold window {name}; {advice}")
    return window
