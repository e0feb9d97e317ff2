"""Steps a cell so that each window runs once, however often its request has to be sent."""

import secrets
from threading import Lock
from typing import TypeVar

from pydantic_core import from_json

from mode3.model.schema.result import Result
from mode3.model.schema.state import STEP_KEY_HEADER
from mode3_client.connection import Reply, ServiceError, Unreachable
from mode3_client.session import Session

AnyResult = TypeVar("AnyResult", bound=Result)


class Steps:
    """Each step names its window and carries a key, by which the service knows a repeat."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._due: tuple[str | None, int] = (None, 0)  # an epoch, and the next window in it
        self._unanswered: tuple[bytes, str] | None = None  # the body and key of a step that may have run
        self._turn = Lock()

    def expect_after(self, window: int | None) -> None:
        self._due, self._unanswered = (self._session.epoch, 0 if window is None else window + 1), None

    def run(self, body: bytes, kind: type[AnyResult]) -> AnyResult:
        """If the last call got no answer, another with the same body is a repeat of it."""
        query = "" if kind is Result else "&grants=columns"
        with self._turn:
            if self._unanswered and self._unanswered[0] != body:
                self._unanswered = None
            key = self._unanswered[1] if self._unanswered else secrets.token_hex(8)
            result = kind.model_validate_json(
                self._session.insist(lambda: self._attempt(body, key, query)).content
            )
            self.expect_after(result.window)
            return result

    def _attempt(self, body: bytes, key: str, query: str) -> Reply:
        session = self._session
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
                    self._unanswered = None
                    raise
            # Another client has stepped the cell, so this step comes after its.
            self.expect_after(from_json(session.send("GET", "").content)["state"]["window"])
