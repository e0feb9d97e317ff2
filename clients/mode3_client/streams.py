"""Follows a stream of a cell across reconnections and restarts."""

import contextlib
from collections.abc import Iterator
from time import sleep
from typing import TypeVar

from mode3.schema.result import Grant, Result
from mode3_client.connection import ServiceError, Stream
from mode3_client.session import PASSING, PAUSE_S, Session

Event = TypeVar("Event", bound=Grant | Result)


def follow(session: Session, path: str, kind: type[Event]) -> Iterator[Event]:
    """Its events, until the client is closed or deletes its cell."""
    deletions = session.deletions
    epoch: str | None = None  # of the last connection
    after: int | None = None  # the last window that was given out in it
    timed = False

    def ended() -> bool:
        return session.closed or deletions != session.deletions

    def connect() -> Stream | None:
        nonlocal after
        if epoch not in (None, session.epoch):
            # The next window restates a plain grant, but not the answer to a packet.
            after = -1 if timed or session.has_flows else None
        return None if ended() else stack.enter_context(session.listen(path, after))

    while not ended():
        stream = None
        try:
            with contextlib.ExitStack() as stack:
                if (stream := session.insist(connect)) is None:
                    return
                epoch = stream.epoch
                session.epoch = session.epoch or epoch
                for data in stream.events:
                    if epoch not in (None, session.epoch):  # the cell has moved to another shard
                        break
                    if data is not None and session.hands_out(event := session.read(kind, data), epoch):
                        after, timed = event.window, timed or b'"flow_id"' in data
                        yield event
        except ServiceError as error:
            if (stream is None or error.code not in PASSING) and not ended():
                raise
        sleep(PAUSE_S)
