"""Routes that create cells, and the uplink: reports, leaving, and stepping."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json

from mode3.api import examples
from mode3.api.exchange import CellId, GrantsForm, VehicleId, body_of, cell_of, document_of, reply, station_of
from mode3.api.schema import any_of, json_reply, operation, ref
from mode3.cell.errors import Refusal
from mode3.cell.retries import Expected
from mode3.codec.intake import read_reports
from mode3.codec.problem import ReportColumns, Step, read_step
from mode3.model.period import START_HEADER
from mode3.schema.errors import InputError
from mode3.schema.grant_columns import ColumnResult
from mode3.schema.parse import read
from mode3.schema.report import Report
from mode3.schema.result import Result
from mode3.schema.settings import CellSettings
from mode3.schema.state import STEP_KEY_HEADER, CellInfo, settings_only

router = APIRouter(prefix="/v1/cells", tags=["cells"])
CELL_ERRORS = ("unknown_cell", "restarted", "invalid_input")
CHANGE_ERRORS = (*CELL_ERRORS, "store_failed")
ExpectedWindow = Annotated[
    int | None, Query(ge=0, description="The window to run. A repeat then gets the first one's result.")
]
StepKey = Annotated[
    str | None,
    Header(alias=STEP_KEY_HEADER, description="With `window`: marks a repeat, in place of an equal body."),
]


class Accepted(BaseModel):
    """The reports will be used from the next window on."""

    accepted: int = Field(description="How many there were.")


def _links(*operations: str, **parameters: str) -> dict[str, object]:
    values = {"cell": "$request.path.cell", **parameters}
    return {name: {"operationId": name, "parameters": values} for name in operations}


_USE_CELL = _links("get_cell", "post_reports", "step_window", "delete_cell")


@contextmanager
def _counting_refusals(request: Request) -> Iterator[None]:
    try:
        yield
    except (InputError, Refusal):
        station_of(request).metrics.refused_reports.inc()
        raise


@router.post(
    "/{cell}/reports",
    **operation(
        {
            202: json_reply(
                "Taken.",
                ref(Accepted),
                _links("step_window") | _links("get_grant", "detach_vehicle", id="$request.body#/vehicle_id"),
            )
        },
        *CHANGE_ERRORS,
        body={"anyOf": [ref(Report), {"type": "array", "items": ref(Report)}, ref(ReportColumns)]},
        example=examples.REPORT,
    ),
)
async def post_reports(request: Request, cell: CellId) -> Response:
    """One report, a list or columns, taken whole or not at all. A vehicle's first report attaches it.

    The reply's header `Mode3-Start-Ms` is the `start_ms` of the window that takes them.
    """
    with _counting_refusals(request):
        body = await body_of(request)
        await station_of(request).uplink_turn()
        document = document_of(request, body)
        found = cell_of(request, cell)
        reports = read_reports(document)
        start_ms = await found.report(reports)
    accepted = reply(b'{"accepted":%d}' % len(reports), 202, found)
    accepted.headers[START_HEADER] = str(start_ms)
    return accepted


@router.get("", **operation({200: json_reply("Every cell.", {"type": "array", "items": ref(CellInfo)})}))
async def list_cells(request: Request) -> Response:
    """A cell `default` exists from the start."""
    return reply(to_json([cell.info() for cell in station_of(request).cells.values()]))


@router.put(
    "/{cell}",
    **operation(
        {
            200: json_reply("It existed.", ref(CellInfo), _USE_CELL),
            201: json_reply("It is new.", ref(CellInfo), _USE_CELL),
        },
        "too_many",
        "store_failed",
        body=ref(CellSettings),
        example=examples.SETTINGS,
        optional=True,
    ),
)
async def put_cell(request: Request, cell: CellId) -> Response:
    """Create a cell or replace its settings. Vehicles stay attached if their tables fit the new pool."""
    station = station_of(request)
    settings = read(CellSettings, settings_only(document_of(request, await body_of(request))))
    status = 200 if cell in station.cells else 201
    found = await station.put(cell, settings)
    return reply(found.info().model_dump_json(), status, found)


@router.get("/{cell}", **operation({200: json_reply("The cell.", ref(CellInfo))}, *CELL_ERRORS))
async def get_cell(request: Request, cell: CellId) -> Response:
    """A cell's settings and state."""
    found = cell_of(request, cell)
    return reply(found.info().model_dump_json(), cell=found)


@router.delete("/{cell}", **operation({204: {"description": "It is gone."}}, *CHANGE_ERRORS))
async def delete_cell(request: Request, cell: CellId) -> Response:
    """Remove a cell, and end its streams."""
    found = cell_of(request, cell)
    station_of(request).delete(cell)
    return reply(None, 204, found)


@router.delete(
    "/{cell}/vehicles/{id:path}",
    **operation({204: {"description": "It has left."}}, *CHANGE_ERRORS, "unknown_vehicle"),
)
async def detach_vehicle(request: Request, cell: CellId, id: VehicleId) -> Response:
    """Detach a vehicle. Silence for `report_ttl_ms` does the same."""
    found = cell_of(request, cell)
    if id not in found.roster and request.scope["path"].endswith("/"):
        id = id[:-1]
    await found.leave(id)
    return reply(None, 204, found)


@router.post(
    "/{cell}/windows",
    **operation(
        {
            200: json_reply(
                "The window's result.",
                any_of(Result, ColumnResult),
                _links("get_window", "get_problem", n="$response.body#/window"),
            )
        },
        *CHANGE_ERRORS,
        "not_stepped",
        "wrong_time",
        "wrong_window",
        "unknown_window",
        body=any_of(Step, ReportColumns),
        example=examples.STEP,
        optional=True,
    ),
)
async def step_window(
    request: Request,
    cell: CellId,
    grants: GrantsForm = "list",
    window: ExpectedWindow = None,
    key: StepKey = None,
) -> Response:
    """In a stepped cell: take the reports, and run one window. The same inputs give the same grants."""
    with _counting_refusals(request):
        body = await body_of(request)
        document = document_of(request, body)
        found = cell_of(request, cell)
        expected = None if window is None else Expected(window, key or f"{len(body)} {zlib.crc32(body)}")
        reports, start_ms = read_step(document)
        result = await found.step(reports, expected, start_ms)
    return reply(result.encoded.result_json(grants), cell=found)
