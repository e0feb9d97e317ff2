"""A client's hold on one cell, which outlasts restarts of the service."""

import contextlib
from collections.abc import Callable, Iterator
from threading import RLock
from time import monotonic, sleep
from typing import TypeVar

from pydantic_core import to_json

from mode3.model.batch.columns import Columns
from mode3.model.schema.result import Grant, Result
from mode3.model.schema.settings import CellSettings
from mode3.model.schema.state import EPOCH_HEADER, CellInfo
from mode3_client.connection import Connection, Reply, ServiceError, Stream, segment
from mode3_client.ledger import Ledger

T = TypeVar("T")
Event = TypeVar("Event", bound=Grant | Result)
_PAUSE_S = 0.05
_PASSING = ("unreachable", "unavailable")
_CELL_LOST = ("unknown_cell", "restarted")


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
        self._configured = False
        self._deletions = 0
        self._keeping = RLock()  # guards the ledger, and is held while the cell is restored

    def configure(self, settings: CellSettings) -> CellInfo:
        body = settings.model_dump_json().encode()
        with self._keeping:
            ledger = self._ledger if self._ledger and self._ledger.settings.clock == settings.clock else None
            if ledger and self._configured:
                self.info()  # a cell that was lost gets its vehicles back first
            reply = self.insist(lambda: self._connection.send("PUT", self._path, body, {}))
            info = self.read(CellInfo, reply.content)
            self._ledger, self._configured = ledger or Ledger(settings), True
            self._ledger.refit(settings)
            self._enter(reply)
        return info

    def info(self) -> CellInfo:
        return self.read(CellInfo, self.request("GET", "").content)

    def delete(self) -> None:
        with self._keeping:  # or a stream that ends now would bring the cell back
            self.request("DELETE", "")
            self._deletions += 1
            self.epoch, self._ledger, self._configured = None, None, False

    def report(self, reports: Columns) -> None:
        def attempt() -> None:
            reply = self.send("POST", "/reports", self.body_of(reports))
            with self.noting(reply) as ledger:
                ledger.note(reports, stepped=False)

        self.insist(attempt)

    def leave(self, vehicle_id: str) -> None:
        with self._keeping:
            if self._ledger:
                self._ledger.forget(vehicle_id)
        try:
            self.request("DELETE", f"/vehicles/{segment(vehicle_id)}")
        except ServiceError as error:
            if error.code != "unknown_vehicle":
                raise

    def body_of(self, reports: Columns) -> bytes:
        """The reports as they are to be sent. A cell that another client set up is asked for its settings."""
        if self._ledger is None:
            with self._keeping:
                self._ledger = self._ledger or Ledger(self.read(CellInfo, self.send("GET", "").content))
        return to_json(reports.document())

    @contextlib.contextmanager
    def noting(self, reply: Reply) -> Iterator[Ledger]:
        """The ledger, unless the cell that gave this reply has since been restored without it."""
        with self._keeping:
            if self._ledger is None or reply.epoch != self.epoch:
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
        give_up_s = None
        while True:
            epoch = self.epoch
            try:
                return attempt()
            except ServiceError as error:
                give_up_s = give_up_s or monotonic() + self._patience_s
                lost = epoch is not None and error.code in _CELL_LOST
                if not (lost or error.code in _PASSING) or self._connection.closed or monotonic() > give_up_s:
                    raise
                if not (lost and self._restore(epoch)):
                    sleep(_PAUSE_S)

    def follow(self, path: str, kind: type[Event]) -> Iterator[Event]:
        """A stream's events, across reconnections, until the client is closed or deletes its cell."""
        deletions = self._deletions
        last: tuple[str | None, int | None] = (None, None)

        def ended() -> bool:
            return self._connection.closed or deletions != self._deletions

        def connect() -> Stream | None:
            headers = self._headers()
            if last[0] == self.epoch and last[1] is not None:
                headers["Last-Event-ID"] = str(last[1])
            return (
                None if ended() else stack.enter_context(self._connection.listen(self._path + path, headers))
            )

        while not ended():
            response = None
            try:
                with contextlib.ExitStack() as stack:
                    if (response := self.insist(connect)) is None:
                        return
                    epoch = response.epoch
                    self.epoch = self.epoch or epoch
                    for data in response.events:
                        if epoch != self.epoch:  # the cell has moved to another shard
                            break
                        if data is not None:
                            event = self.read(kind, data)
                            last = (epoch, event.window)
                            yield event
            except ServiceError as error:
                if (response is None or error.code not in _PASSING) and not ended():
                    raise
            sleep(_PAUSE_S)

    def _headers(self) -> dict[str, str]:
        epoch = self.epoch
        return {EPOCH_HEADER: epoch} if epoch else {}

    def _enter(self, reply: Reply) -> None:
        epoch = reply.epoch
        self.restarts += self.epoch not in (None, epoch)
        self.epoch = epoch

    def _restore(self, lost_epoch: str | None) -> bool:
        """Send the settings and reports again. A cell that another client set up is waited for."""
        with self._keeping:
            if self.epoch != lost_epoch:
                return True
            ledger = self._ledger
            settings = ledger.settings.model_dump_json().encode() if ledger and self._configured else None
            try:
                reply = self._connection.send("PUT" if settings else "GET", self._path, settings, {})
                info = self.read(CellInfo, reply.content)
                if ledger and not self._configured:
                    ledger.refit(info)
                if ledger and (reports := ledger.reports()):
                    epoch = {EPOCH_HEADER: reply.epoch or ""}
                    self._connection.send("POST", f"{self._path}/reports", to_json(reports.document()), epoch)
            except ServiceError as error:
                if error.code in (*_PASSING, *_CELL_LOST, "invalid_input"):
                    return False
                raise
            self.losses += 1
            self._enter(reply)
            return True
