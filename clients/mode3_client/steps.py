"""Steps a cell so that each window runs once, however often its request has to be sent."""

import secrets
import warnings
from threading import Lock
from typing import TypeVar

from mode3.model.columns import Columns
from mode3.schema.result import Result
from mode3.schema.state import STEP_KEY_HEADER, CellInfo
from mode3_client.connection import Reply, ServiceError, Unreachable
from mode3_client.session import Session

AnyResult = TypeVar("AnyResult", bound=Result)
_RESTARTED = (
    "The cell was lost, as when the service restarts, and has been restored. Its vehicles were placed "
    "afresh, which `changed` does not count, so from here on this run differs from an unbroken one."
)


class Steps:
    """Each step names its window and carries a key, by which the service knows a repeat."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._due: tuple[str | None, int] = (None, 0)  # an epoch, and the next window in it
        self._unanswered: tuple[bytes, str] | None = None  # the body and key of a step that may have run
        self._losses = 0  # those that the caller has been warned of
        self._turn = Lock()

    def expect_after(self, window: int | None) -> None:
        self._due, self._unanswered = (self._session.epoch, 0 if window is None else window + 1), None

    def begin_anew(self, window: int | None) -> None:
        """The caller has begun a run, which no earlier loss of the cell bears on."""
        self._losses = self._session.losses
        self.expect_after(window)

    def run(self, reports: Columns, kind: type[AnyResult], start_ms: float | None) -> AnyResult:
        """If the last call got no answer, another with the same reports is a repeat of it."""
        session, query = self._session, "" if kind is Result else "&grants=columns"

        def attempt() -> AnyResult:
            reply = self._send(session.body_of(reports, start_ms), query)
            result = session.read(kind, reply.content)
            with session.noting(reply) as ledger:
                ledger.note_step(reports, result)
                self.expect_after(result.window)
            return result

        session.watch(None)
        with self._turn:
            result = session.insist(attempt)
            warned, self._losses = self._losses, session.losses
            if warned != self._losses:
                result.warn(_RESTARTED)
                warnings.warn(f"window {result.window}: {_RESTARTED}", RuntimeWarning, stacklevel=3)
            return result

    def _send(self, body: bytes, query: str) -> Reply:
        session = self._session
        if self._unanswered and self._unanswered[0] != body:
            self._unanswered = None
        key = self._unanswered[1] if self._unanswered else secrets.token_hex(8)
        while True:
            window = self._due[1] if self._due[0] == session.epoch else 0
            try:
                return session.send("POST", f"/windows?window={window}{query}", body, {STEP_KEY_HEADER: key})
            except Unreachable:
                self._unanswered = body, key
                raise
            except ServiceError as error:
                # Of a window that is not held any more, nobody can say whether this step ran it.
                if error.code != "wrong_window" and (error.code != "unknown_window" or self._unanswered):
                    if error.code != "unavailable":  # which says nothing of an earlier attempt
                        self._unanswered = None
                    raise
            # Another client has stepped the cell, so this step comes after its.
            self.expect_after(session.read(CellInfo, session.send("GET", "").content).state.window)
            if self._due[1] < window:
                message = (
                    f"the cell has gone back from window {window} to {self._due[1]}, as after a power cut; "
                    "go on from there, or from a snapshot"
                )
                raise ServiceError(message, "wrong_window", 409)
