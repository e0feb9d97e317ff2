"""The calls that a simulator makes."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic_core import to_json

from mode3.codec.intake import read_reports
from mode3.codec.problem import Problem, read_allocation, read_problem
from mode3.model.columns import Columns
from mode3.schema.errors import InputError
from mode3.schema.grant_columns import ColumnResult
from mode3.schema.parse import read
from mode3.schema.report import Report
from mode3.schema.result import Grant, Result
from mode3.schema.settings import CellSettings
from mode3.schema.state import CellInfo
from mode3.schema.verdict import Verdict
from mode3_client.connection import Connection, Model, checked_id, segment
from mode3_client.session import Session, document_of
from mode3_client.steps import Steps
from mode3_client.streams import follow

Reports = Report | Mapping[str, Any] | Iterable[Report | Mapping[str, Any]]


class Client:
    """One cell of a mode3 service. Threads may share it.

    If the service is away, a call waits for it for `patience_s`, restores the cell's settings,
    clock and reports, and carries on. Bad input raises `mode3.InputError`, and a refusal `ServiceError`.
    Without `token`, it uses that in the environment variable `MODE3_TOKEN`.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        cell: str = "default",
        *,
        token: str | None = None,
        patience_s: float = 10.0,
        timeout_s: float = 180.0,
    ) -> None:
        self._connection = Connection(
            url, os.environ.get("MODE3_TOKEN") if token is None else token, timeout_s
        )
        self._session = Session(self._connection, cell, patience_s)
        self._steps = Steps(self._session)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections, which ends every `follow`. The cell stays."""
        self._connection.close()

    @property
    def restarts(self) -> int:
        """How many times the cell's window numbers have begun anew."""
        return self._session.restarts

    def configure(self, settings: CellSettings | Mapping[str, Any] | None = None, **fields: Any) -> CellInfo:
        """Create the cell or replace its settings, as in `configure(clock="stepped")`."""
        info = self._session.configure(read(CellSettings, dict(settings or {}) | fields))
        self._steps.expect_after(info.state.window)
        return info

    def info(self) -> CellInfo:
        """The cell's settings and state."""
        return self._session.info()

    def reset(self) -> CellInfo:
        """Begin a new run: window 0 and no vehicles, with the same settings."""
        info = self._session.reset()
        self._steps.begin_anew(info.state.window)
        return info

    def snapshot(self) -> bytes:
        """A stepped cell's whole state, as JSON."""
        return self._session.request("GET", "/snapshot").content

    def restore(self, snapshot: bytes | str) -> CellInfo:
        """Go on from a snapshot of any cell, with its settings. If this cell is then lost, it stays lost."""
        if not isinstance(snapshot, bytes | str):
            raise InputError("give the snapshot as the JSON that `snapshot()` gave; for a file, its contents")
        info = self._session.put_snapshot(snapshot.encode() if isinstance(snapshot, str) else snapshot)
        self._steps.begin_anew(info.state.window)
        return info

    def delete(self) -> None:
        """Remove the cell, which ends every `follow`."""
        self._session.delete()

    def report(self, reports: Reports) -> None:
        """Send one report, several, or `{"columns": ...}`. Numpy arrays will do for lists."""
        self._session.report(_read(reports))

    def leave(self, vehicle_id: str | int) -> None:
        """Detach a vehicle, if it is attached."""
        self._session.leave(checked_id(vehicle_id))

    def step(self, reports: Reports = (), *, start_ms: float | None = None) -> Result:
        """In a stepped cell: send the reports, and run one window.

        With `start_ms`, the simulator's time, the step is refused if the window begins at another.
        """
        return self._steps.run(_read(reports), Result, start_ms)

    def step_columns(self, reports: Reports = (), *, start_ms: float | None = None) -> ColumnResult:
        """Like `step`, with the grants as numpy arrays."""
        return self._steps.run(_read(reports), ColumnResult, start_ms)

    def grant(self, vehicle_id: str | int, after: int = -1, wait_ms: int = 2000) -> Grant | None:
        """A vehicle's latest grant, once there is one for a later window than `after`; else None.

        For a vehicle with flows, it is the first one after that window, so that a loop misses no packet.
        """
        session, restarts = self._session, self.restarts
        session.watch(checked_id(vehicle_id))

        def attempt() -> Grant | None:
            since = after if restarts == self.restarts else -1
            reply = session.send(
                "GET", f"/vehicles/{segment(vehicle_id)}/grant?after={since}&wait_ms={wait_ms}"
            )
            if not reply.content:
                return None
            grant = session.read(Grant, reply.content)
            return grant if session.hands_out(grant, reply.epoch) else attempt()

        return session.insist(attempt)

    def follow(self, vehicle_id: str | int) -> Iterator[Grant]:
        """A vehicle's grants as they are issued, from the latest window on."""
        self._session.watch(checked_id(vehicle_id))
        return follow(self._session, f"/vehicles/{segment(vehicle_id)}/grants", Grant)

    def follow_cell(self) -> Iterator[Result]:
        """Each window's result as it is issued, from the latest on."""
        self._session.watch(None)
        return follow(self._session, "/grants", Result)

    def follow_columns(self) -> Iterator[ColumnResult]:
        """Like `follow_cell`, with the grants as numpy arrays."""
        self._session.watch(None)
        return follow(self._session, "/grants?grants=columns", ColumnResult)

    def solve(self, problem: Problem | Mapping[str, Any]) -> Result:
        """Allocate one window, outside any cell."""
        return self._post("/v1/solve", _document(*read_problem(problem)), Result)

    def verify(
        self,
        problem: Problem | Mapping[str, Any],
        grants: Result | Mapping[str, Any] | Sequence[Grant | Mapping[str, Any]],
    ) -> Verdict:
        """Check a result, or any scheduler's grants, against conditions Type I to IV."""
        settings, reports, claims = read_allocation({"problem": problem, "grants": grants})
        document = {"problem": _document(settings, reports), "grants": claims}
        return self._post("/v1/verify", document, Verdict)

    def _post(self, path: str, document: Any, kind: type[Model]) -> Model:
        body = to_json(document)
        reply = self._session.insist(lambda: self._connection.send("POST", path, body, {}))
        return self._connection.read(kind, reply.content)


def _read(reports: Reports) -> Columns:
    return read_reports(reports if isinstance(reports, Report | Mapping) else list(reports))


def _document(settings: Problem, reports: Columns) -> dict[str, Any]:
    return document_of(settings) | {"vehicles": reports.document()}
