"""A client's hold on one cell, which outlasts restarts of the service."""

import contextlib
from collections.abc import Callable, Iterator
from threading import RLock
from time import monotonic, sleep
from typing import TypeVar

from pydantic_core import to_json

from mode3.model.schema.settings import CellSettings
from mode3.model.schema.state import EPOCH_HEADER
from mode3_client.connection import Connection, Reply, ServiceError, Stream, segment
from mode3_client.ledger import Ledger

T = TypeVar("T")
_PAUSE_S = 0.05
_PASSING = ("unreachable", "unavailable")
_CELL_LOST = ("unknown_cell", "restarted")


class Session:
    """Every request names the epoch that it relies on, so that none reaches a cell that has begun anew."""

    def __init__(self, connection: Connection, cell: str, patience_s: float) -> None:
        self.epoch: str | None = None
        self.restarts = 0
        self.ledger = Ledger()
        self._connection, self._patience_s = connection, patience_s
        self._path = f"/v1/cells/{segment(cell)}"
        self._settings: bytes | None = None
        self._deletions = 0
        self._restoring = RLock()

    def configure(self, settings: CellSettings) -> Reply:
        body = settings.model_dump_json().encode()
        with self._restoring:
            reply = self.insist(lambda: self._connection.send("PUT", self._path, body, {}))
            if settings.clock != self.ledger.settings.clock:
                self.ledger = Ledger()
            self._settings = body
            self.ledger.refit(settings)
            self._enter(reply)
        return reply

    def delete(self) -> None:
        with self._restoring:  # or a stream that ends now would bring the cell back
            self.request("DELETE", "")
            self._deletions += 1
            self.epoch, self._settings, self.ledger = None, None, Ledger()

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

    def follow(self, path: str, window_of: Callable[[bytes], tuple[int | None, T]]) -> Iterator[T]:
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
                            window, item = window_of(data)
                            last = (epoch, window)
                            yield item
            except ServiceError:
                if response is None and not ended():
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
        with self._restoring:
            if self.epoch != lost_epoch:
                return True
            try:
                reply = self._connection.send(
                    "PUT" if self._settings else "GET", self._path, self._settings, {}
                )
                if reports := self.ledger.reports():
                    epoch = {EPOCH_HEADER: reply.epoch or ""}
                    self._connection.send("POST", f"{self._path}/reports", to_json(reports.document()), epoch)
            except ServiceError as error:
                if error.code in (*_PASSING, *_CELL_LOST, "invalid_input"):
                    return False
                raise
            self._enter(reply)
            return True
