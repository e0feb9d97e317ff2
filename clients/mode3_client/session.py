"""A client's hold on one cell, which outlasts restarts of the service."""

import contextlib
from collections.abc import Callable, Iterator
from threading import RLock
from time import monotonic, sleep, time
from typing import Any, TypeVar

from pydantic_core import to_json

from mode3.model.columns import Columns
from mode3.schema.result import Grant, Result
from mode3.schema.settings import CellSettings, Settings
from mode3.schema.state import EPOCH_HEADER, CellInfo
from mode3_client.connection import Connection, Reply, ServiceError, Stream, segment
from mode3_client.ledger import Ledger

T = TypeVar("T")
PAUSE_S = 0.05
PASSING = ("unreachable", "unavailable")
_CELL_LOST = ("unknown_cell", "restarted")
_SNAPSHOT_LOST = (
    "the cell is lost, and this client does not have the vehicles of its snapshot; `restore` that again, or "
    "start the service with --state"
)


class Session:
    """Every request names the epoch that it relies on, so that none reaches a cell that has begun anew."""

    def __init__(self, connection: Connection, cell: str, patience_s: float) -> None:
        self.epoch: str | None = None
        self.restarts = 0  # of the window numbers
        self.losses = 0  # those of them that this client did not bring about
        self.read = connection.read
        self._connection, self._patience_s = connection, patience_s
        self._path = f"/v1/cells/{segment(cell)}"
        self._ledger: Ledger | None = None  # from when the cell's settings are known
        self._asked: CellSettings | None = None  # if it is this client that gave them
        self._watched: set[str] | None = set()
        self._from_snapshot = False  # then the ledger lacks what the cell began with
        self.deletions = 0
        self._keeping = RLock()  # guards the ledger, and is held while the cell is restored

    def configure(self, asked: CellSettings) -> CellInfo:
        with self._keeping:
            ledger = self._ledger if self._ledger and self._ledger.settings.clock == asked.clock else None
            settings = asked
            if ledger and self._asked and not self._from_snapshot:
                self.info()  # a cell that was lost gets its vehicles back first
                if asked.origin_ms == self._asked.origin_ms:  # which a restored cell has moved on from
                    settings = _from(asked, ledger.settings.origin_ms)
            info = self.insist(lambda: self._put(settings))
            self._ledger, self._asked = ledger or Ledger(settings), asked
            self._ledger.refit(settings)
            self._enter(info.state.epoch)
        return info

    def info(self) -> CellInfo:
        return self.read(CellInfo, self.request("GET", "").content)

    def reset(self) -> CellInfo:
        with self._keeping:
            info = self.insist(lambda: self.read(CellInfo, self.send("POST", "/reset").content))
            self._enter(info.state.epoch)
            if (asked := self._asked) and asked.origin_ms != info.origin_ms:  # it moved in a restoration
                settings = _from(info, asked.origin_ms)
                info = self.insist(lambda: self._put(settings))
            self._ledger = Ledger(info)
        return info

    def put_snapshot(self, snapshot: bytes) -> CellInfo:
        with self._keeping:
            reply = self.insist(lambda: self._connection.send("PUT", f"{self._path}/snapshot", snapshot, {}))
            info = self.read(CellInfo, reply.content)
            self._enter(info.state.epoch)
            self._ledger, self._asked, self._from_snapshot = Ledger(info), None, True
        return info

    def delete(self) -> None:
        with self._keeping:  # or a stream that ends now would bring the cell back
            self.request("DELETE", "")
            self.deletions += 1
            self.epoch, self._ledger, self._asked = None, None, None

    def report(self, reports: Columns) -> None:
        def attempt() -> None:
            reply = self.send("POST", "/reports", self.body_of(reports))
            with self.noting(reply) as ledger:
                ledger.note(reports, reply.start_ms)

        self.insist(attempt)

    def leave(self, vehicle_id: str) -> None:
        with self._keeping:
            if self._ledger:
                self._ledger.forget([vehicle_id])
        try:
            self.request("DELETE", f"/vehicles/{segment(vehicle_id)}")
        except ServiceError as error:
            if error.code != "unknown_vehicle":
                raise

    def body_of(self, reports: Columns, start_ms: float | None = None) -> bytes:
        """The reports as they are to be sent. A cell that another client set up is asked for its settings."""
        with self._keeping:
            self._ledger = self._ledger or Ledger(self.read(CellInfo, self.send("GET", "").content))
            reports = self._ledger.sift(reports)
        return to_json(reports.document() | ({} if start_ms is None else {"start_ms": float(start_ms)}))

    @contextlib.contextmanager
    def noting(self, reply: Reply) -> Iterator[Ledger]:
        """The ledger, unless the cell that gave this reply has since been restored without it."""
        with self._keeping:
            if self._ledger is None or reply.epoch not in (None, self.epoch):
                raise ServiceError("the cell began anew during the call; make it again", "restarted")
            yield self._ledger

    def send(
        self, method: str, path: str, body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> Reply:
        """One attempt."""
        reply = self._connection.send(method, self._path + path, body, self._headers() | (headers or {}))
        self.epoch = self.epoch or reply.epoch
        return reply

    def request(self, method: str, path: str, body: bytes | None = None) -> Reply:
        return self.insist(lambda: self.send(method, path, body))

    def insist(self, attempt: Callable[[], T]) -> T:
        """Repeat an attempt until the service is back and the cell restored, or patience ends."""
        give_up_s = failed_s = None
        is_back = False
        while True:
            epoch, began_s = self.epoch, monotonic()
            try:
                return attempt()
            except ServiceError as error:
                if give_up_s is None and monotonic() - began_s >= self._connection.timeout_s:
                    give_up_s = began_s + self._patience_s  # a hung service has been waited for already
                give_up_s, failed_s = give_up_s or monotonic() + self._patience_s, failed_s or time()
                lost = epoch is not None and error.code in _CELL_LOST
                if lost and self._from_snapshot and epoch == self.epoch:
                    raise ServiceError(_SNAPSHOT_LOST, "restarted", error.status) from None
                if lost and not is_back:  # however long that took, the cell has yet to be restored
                    is_back, give_up_s = True, monotonic() + self._patience_s
                if not (lost or error.code in PASSING) or self._connection.closed or monotonic() > give_up_s:
                    raise
                if not (lost and self._restore(epoch, failed_s * 1000)):
                    sleep(PAUSE_S)

    def listen(self, path: str, after: int | None) -> contextlib.AbstractContextManager[Stream]:
        """One attempt to open a stream."""
        resumed = {} if after is None else {"Last-Event-ID": str(after)}
        return self._connection.listen(self._path + path, self._headers() | resumed)

    def watch(self, vehicle_id: str | None) -> None:
        """From now on this client reads that vehicle's grants, or with None everyone's."""
        if vehicle_id is None:
            self._watched = None
        elif (watched := self._watched) is not None:
            watched.add(vehicle_id)

    def hands_out(self, event: Result | Grant, epoch: str | None) -> bool:
        """Whether to give the caller this. If the cell was restored without it, the new one answers anew."""
        with self._keeping:
            current = epoch in (None, self.epoch)
            if current and self._ledger:
                self._ledger.note_answers(event)
            return current

    @property
    def closed(self) -> bool:
        return self._connection.closed

    @property
    def has_flows(self) -> bool:
        return bool((ledger := self._ledger) and ledger.has_flows)

    def _headers(self) -> dict[str, str]:
        epoch = self.epoch
        return {EPOCH_HEADER: epoch} if epoch else {}

    def _enter(self, epoch: str) -> None:
        self.restarts += self.epoch not in (None, epoch)
        self._from_snapshot &= self.epoch == epoch
        self.epoch = epoch

    def _restore(self, lost_epoch: str | None, lost_unix_ms: float) -> bool:
        """Send the settings and reports again. A cell that another client set up is waited for."""
        with self._keeping:
            if self.epoch != lost_epoch:
                return True
            try:
                info = self._reopen()
                if self._ledger:
                    self._refill(self._ledger, info, lost_unix_ms)
            except ServiceError as error:
                if error.code in (*PASSING, *_CELL_LOST, "invalid_input"):
                    return False
                raise
            self.losses += 1
            self._enter(info.state.epoch)
            return True

    def _reopen(self) -> CellInfo:
        """The new cell, with this client's settings if it gave any, and the clock of the lost one."""
        try:
            found = self.read(CellInfo, self._connection.send("GET", self._path, None, {}).content)
        except ServiceError as error:
            if error.code != "unknown_cell" or self._asked is None:
                raise
            return self._put(self._resumed(self._asked))
        in_use = found.state.window is not None  # then its clock stays, as another client has carried on
        if self._asked and in_use and found.clock == self._asked.clock:
            return self._put(_from(self._asked, found.origin_ms))
        if self._asked:
            return self._put(self._resumed(self._asked))
        steps_flows = found.clock == "stepped" and self.has_flows and self._watched is None
        return self._put(self._resumed(found)) if steps_flows and not in_use else found

    def _resumed(self, settings: CellSettings) -> CellSettings:
        start_ms = (
            self._ledger.start_ms if self._ledger and self._ledger.settings.clock == "stepped" else None
        )
        return settings if start_ms is None else _from(settings, start_ms)

    def _refill(self, ledger: Ledger, info: CellInfo, lost_unix_ms: float) -> None:
        windows = 0 if info.state.window is None else info.state.window + 1
        lost_ms = info.origin_ms + windows * info.period_ms if info.clock == "stepped" else lost_unix_ms
        ledger.refit(_from(info, ledger.settings.origin_ms))
        reports, gone = ledger.restoration(self._watched, lost_ms)
        epoch, body = {EPOCH_HEADER: info.state.epoch}, to_json(reports.document())
        reply = self._connection.send("POST", f"{self._path}/reports", body, epoch)
        for name in gone:
            self._connection.send("DELETE", f"{self._path}/vehicles/{segment(name)}", None, epoch)
        ledger.restart(info, reply.start_ms)

    def _put(self, settings: CellSettings) -> CellInfo:
        reply = self._connection.send("PUT", self._path, to_json(document_of(settings)), {})
        return self.read(CellInfo, reply.content)


def document_of(settings: Settings) -> dict[str, Any]:
    """An objective that the user did not name stays unnamed, so that the service can warn of its default."""
    document = settings.model_dump(exclude={"vehicles", "cell_id", "state"})
    if "objective" not in settings.solver.model_fields_set:
        del document["solver"]["objective"]
    return document


def _from(settings: CellSettings, origin_ms: int) -> CellSettings:
    return settings.model_copy(update={"origin_ms": origin_ms})
