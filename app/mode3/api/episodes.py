"""Routes that begin a cell anew."""

from fastapi import APIRouter, Request, Response

from mode3.api.cells import CELL_ERRORS
from mode3.api.exchange import CellId, cell_of, reply, station_of
from mode3.api.schema import json_reply, operation, ref
from mode3.cell.retries import epoch_after_reset
from mode3.schema.state import EPOCH_HEADER, CellInfo

router = APIRouter(prefix="/v1/cells/{cell}", tags=["episodes"])


@router.post("/reset", **operation({200: json_reply("The cell.", ref(CellInfo))}, *CELL_ERRORS))
async def reset_cell(request: Request, cell: CellId) -> Response:
    """Window 0 and no vehicles, with the same settings and a new epoch. It ends the cell's streams."""
    station = station_of(request)
    found = station.cell(cell)
    is_repeat = found.epoch == epoch_after_reset(request.headers.get(EPOCH_HEADER, ""))
    if not is_repeat or (found.settings.clock == "stepped" and found.history.latest):
        found = station.reset(cell_of(request, cell).name)
    return reply(found.info().model_dump_json(), cell=found)
