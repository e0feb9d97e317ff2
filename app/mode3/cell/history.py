"""A cell's recent windows, and the means to wait for the next."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from itertools import takewhile

from mode3.codec.window import Window

_MOST_WINDOWS = 600  # a minute at the usual period, for streams that reconnect
_LEAST_WINDOWS = 4  # kept however large they are, for retries and slow readers
_MOST_BEHIND = 3  # windows that a reader may lag before it skips to the latest


class History:
    """Listeners read from here at their own pace, so that none holds up the cell or needs a queue."""

    def __init__(self, most_bytes: float) -> None:
        self._windows: deque[Window] = deque()
        self._room_bytes = most_bytes
        self._changed = asyncio.Event()
        self.closed = False
        self.due = 0  # no earlier window is yet to come, though it may be one that this process never had

    @property
    def latest(self) -> Window | None:
        return self._windows[-1] if self._windows else None

    @property
    def numbers(self) -> range:
        return range(self._windows[0].number if self._windows else self.due, self.due)

    def get(self, number: int) -> Window | None:
        return next((window for window in reversed(self._windows) if window.number == number), None)

    def since(self, after: int) -> list[Window]:
        """Those later than a number, in order."""
        return [*takewhile(lambda window: window.number > after, reversed(self._windows))][::-1]

    def publish(self, window: Window) -> None:
        windows = self._windows
        windows.append(window)
        self.due = window.number + 1
        self._room_bytes -= window.size_bytes
        while len(windows) > _MOST_WINDOWS or (self._room_bytes < 0 and len(windows) > _LEAST_WINDOWS):
            self._room_bytes += windows.popleft().size_bytes
        self._wake()

    def close(self) -> None:
        self.closed = True
        self._wake()

    async def changed(self) -> None:
        """Wait for a new window, or for the cell to close."""
        await self._changed.wait()

    def follow(self, after: int | None) -> AsyncIterator[Window]:
        """The windows after this one, as far as they are kept; without it, from the latest on.

        A number beyond the latest comes from before a restart, and counts as none.
        """
        latest = self.numbers.stop - 1
        return self._follow(latest - 1 if after is None or after > latest else after, latest)

    async def _follow(self, after: int, opened_at: int) -> AsyncIterator[Window]:
        while not self.closed:
            waiting = self.since(after)
            if not waiting:
                await self.changed()
                continue
            # What was missed before the stream opened is replayed. Falling behind on it is being slow.
            slow = sum(window.number > opened_at for window in waiting) > _MOST_BEHIND
            # The next window restates a plain grant, but not the answer to a packet.
            window = next((each for each in waiting if not slow or each.encoded.grants.flow_id), waiting[-1])
            after = window.number
            del waiting  # a stalled listener must not keep old windows alive
            yield window

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
