"""Routes that need no cell: solve a problem, verify an allocation."""

from collections.abc import Callable
from functools import partial

from fastapi import APIRouter, Request, Response

from mode3.api import examples
from mode3.api.exchange import GrantsForm, body_of, reply, station_of, while_connected
from mode3.api.schema import any_of, json_reply, operation, ref
from mode3.codec.limits import Limits
from mode3.codec.problem import Allocation, Problem
from mode3.schema.grant_columns import ColumnResult
from mode3.schema.result import Result
from mode3.schema.verdict import Verdict
from mode3.workers.jobs import solve_body, verify_body

router = APIRouter(prefix="/v1", tags=["stateless"])
_ERRORS = ("too_many", "unavailable")


@router.post(
    "/solve",
    **operation(
        {200: json_reply("The result.", any_of(Result, ColumnResult))},
        *_ERRORS,
        body=ref(Problem),
        example=examples.PROBLEM,
    ),
)
async def solve(request: Request, grants: GrantsForm = "list") -> Response:
    """Allocate one window. The solve is given up if the client disconnects."""
    return await _run(request, partial(solve_body, form=grants))


@router.post(
    "/verify",
    **operation(
        {200: json_reply("The verdict, whether or not the grants are valid.", ref(Verdict))},
        *_ERRORS,
        body=ref(Allocation),
        example=examples.ALLOCATION,
    ),
)
async def verify(request: Request) -> Response:
    """Check any scheduler's grants against conditions Type I to IV."""
    return await _run(request, verify_body)


async def _run(request: Request, job: Callable[[bytes, Limits], bytes]) -> Response:
    station = station_of(request)
    with station.solve_queue():
        body = await body_of(request)
        return reply(await while_connected(request.receive, station.run(job, body)))
