"""Routes that begin a cell anew, or save it and go on from there."""

from fastapi import APIRouter, Request, Response

from mode3.api import examples
from mode3.api.cells import CELL_ERRORS, CHANGE_ERRORS
from mode3.api.exchange import CellId, body_of, cell_of, document_of, reply, station_of
from mode3.api.schema import json_reply, operation, ref
from mode3.cell.retries import epoch_after_reset
from mode3.schema.state import EPOCH_HEADER, CellInfo
from mode3.store.snapshot import Snapshot, sealed

router = APIRouter(prefix="/v1/cells/{cell}", tags=["episodes"])


@router.post("/reset", **operation({200: json_reply("The cell.", ref(CellInfo))}, *CHANGE_ERRORS))
async def reset_cell(request: Request, cell: CellId) -> Response:
    """Window 0 and no vehicles, with the same settings and a new epoch. It ends the cell's streams."""
    station = station_of(request)
    found = station.cell(cell)
    is_repeat = found.epoch == epoch_after_reset(request.headers.get(EPOCH_HEADER, ""))
    if not is_repeat or (found.settings.clock == "stepped" and found.history.latest):
        found = station.reset(cell_of(request, cell).name)
    return reply(found.info().model_dump_json(), cell=found)


@router.get(
    "/snapshot", **operation({200: json_reply("Its state.", ref(Snapshot))}, *CELL_ERRORS, "not_stepped")
)
async def get_snapshot(request: Request, cell: CellId) -> Response:
    """A stepped cell's whole state, between two windows."""
    found = cell_of(request, cell)
    return reply(await found.snapshot(), cell=found)


@router.put(
    "/snapshot",
    **operation(
        {200: json_reply("The cell existed.", ref(CellInfo)), 201: json_reply("It is new.", ref(CellInfo))},
        "too_many",
        "store_failed",
        body=ref(Snapshot),
        example=sealed({"settings": examples.SETTINGS, "next_window": 7, "elapsed_ms": 700}).model_dump(),
    ),
)
async def put_snapshot(request: Request, cell: CellId) -> Response:
    """Go on from a snapshot of any cell of any service, with its settings and a new epoch."""
    station, document = station_of(request), document_of(request, await body_of(request))
    status = 200 if cell in station.cells else 201
    found = station.restore(cell, document)
    return reply(found.info().model_dump_json(), status, found)
