"""One flow of one vehicle: the pattern in which its packets arrive, those that wait, and those answered."""

from array import array
from bisect import bisect_left, insort
from dataclasses import dataclass, field
from math import ceil, floor, inf
from typing import Any, NamedTuple

from mode3.schema.report import LONGEST_BUDGET_MS

SAME_MS = 0.0005  # arrivals this close are one packet, however each sum of intervals was rounded
REMEMBERED = 128  # answers at least
_RECENT_MS = 2 * LONGEST_BUDGET_MS  # and all of this time, back into which a new pattern may reach
LONGEST_LEAP_MS = 130_000  # when the clock is set further ahead, the time in between never was


class Packet(NamedTuple):
    """Its fields are a report's, with the defaults filled in."""

    arrival_ms: float
    interval_ms: float  # of the pattern that it belongs to, or 0
    delay_budget_ms: float
    packet_bytes: float
    mcs: float  # NaN unless it is fixed
    priority: float


@dataclass(slots=True)
class Flow:
    """A pattern's packets join `waiting` as time reaches them, and leave it with their one answer."""

    latest: Packet | None = None  # its last report; None once it has been ended
    born: int = 0  # how many packets of that pattern have joined, or were never owed
    waiting: list[Packet] = field(default_factory=list)
    answered_ms: "array[float]" = field(default_factory=lambda: array("d"))  # their arrivals, rising
    delay_ms: float | None = None  # of the last packet, if that was sent

    def copy(self) -> "Flow":
        """One that can take reports without changing this one."""
        return Flow(self.latest, self.born, self.waiting.copy(), self.answered_ms, self.delay_ms)

    @property
    def next_arrival_ms(self) -> float:
        pattern = self.latest
        return (
            pattern.arrival_ms + self.born * pattern.interval_ms if pattern and pattern.interval_ms else inf
        )

    def load(self, period_ms: int) -> int:
        """The most packets that it can have due in one window."""
        if (pattern := self.latest) and pattern.interval_ms:
            return len(self.waiting) + ceil((pattern.delay_budget_ms + period_ms) / pattern.interval_ms)
        return len(self.waiting)

    def has_forgotten(self, arrival_ms: float) -> bool:
        """Whether a packet of that time may have been answered without its being on record."""
        return len(self.answered_ms) >= REMEMBERED and arrival_ms < self.answered_ms[0] - SAME_MS

    def take(self, report: Packet, heard_ms: float, cancels: bool) -> None:
        """Replace the pattern from the report's arrival on; with `cancels`, a single packet of then too."""
        arrival_ms, interval_ms, budget_ms = report[:3]
        self.advance(max(arrival_ms - SAME_MS, heard_ms - budget_ms + SAME_MS))
        self.waiting = [each for each in self.waiting if not is_replaced(each, report, heard_ms, cancels)]
        self.latest = report if report.packet_bytes else None
        self.born = max(0, floor((heard_ms - budget_ms - arrival_ms) / interval_ms) + 1) if interval_ms else 0
        if report.packet_bytes and not interval_ms:
            self._owe(report)

    def end(self, now_ms: float) -> None:
        """Its vehicle has left. What has arrived, and every single packet, is still owed an answer."""
        self.advance(now_ms)
        self.latest = self.delay_ms = None
        self.waiting = [each for each in self.waiting if each.arrival_ms < now_ms or not each.interval_ms]

    def answer(self, arrival_ms: float) -> None:
        for at, packet in enumerate(self.waiting):
            if abs(packet.arrival_ms - arrival_ms) < SAME_MS:
                del self.waiting[at]
                break
        remember(self.answered_ms, arrival_ms)

    def advance(self, until_ms: float) -> None:
        """Let the pattern's packets that arrive before then join those that wait."""
        if not ((pattern := self.latest) and pattern.interval_ms):
            return
        first_ms, interval_ms = pattern[:2]
        while (arrival_ms := first_ms + self.born * interval_ms) < until_ms:
            if (leap_ms := until_ms - arrival_ms - LONGEST_LEAP_MS) > 0:
                self.born += ceil(leap_ms / interval_ms)
            else:
                self._owe(Packet(arrival_ms, *pattern[1:]) if self.born else pattern)
                self.born += 1

    def _owe(self, packet: Packet) -> None:
        if is_among(self.answered_ms, arrival_ms := packet.arrival_ms):
            return
        at = bisect_left(self.waiting, (arrival_ms - SAME_MS,))
        if at == len(self.waiting) or self.waiting[at].arrival_ms >= arrival_ms + SAME_MS:
            self.waiting.insert(at, packet)


def is_replaced(packet: Any, report: Any, heard_ms: float, cancels: Any) -> Any:
    """Whether a report replaces a packet that waits. Each is a `Packet`, or the columns of many."""
    (arrival_ms, interval_ms, budget_ms), (from_ms, new_interval_ms, new_budget_ms) = packet[:3], report[:3]
    # One that the new pattern comes too late for is still owed an answer.
    in_time = (arrival_ms + budget_ms > heard_ms) & (arrival_ms + new_budget_ms > heard_ms)
    same = abs(arrival_ms - from_ms) < SAME_MS
    covered = (same & cancels) | ((same | (arrival_ms > from_ms)) & (interval_ms > 0))
    return covered & (in_time | (new_interval_ms == 0))


def is_among(answered_ms: "array[float]", arrival_ms: float) -> bool:
    at = bisect_left(answered_ms, arrival_ms - SAME_MS)
    return at < len(answered_ms) and answered_ms[at] < arrival_ms + SAME_MS


def remember(answered_ms: "array[float]", arrival_ms: float) -> None:
    if answered_ms and arrival_ms < answered_ms[-1]:
        insort(answered_ms, arrival_ms)
    else:
        answered_ms.append(arrival_ms)
    if len(answered_ms) > REMEMBERED + 32:
        del answered_ms[
            : min(len(answered_ms) - REMEMBERED, bisect_left(answered_ms, arrival_ms - _RECENT_MS))
        ]


OwnFlows = dict[str, Flow]  # of one vehicle, by id


def is_busy(own: OwnFlows) -> bool:
    return any(flow.waiting or flow.next_arrival_ms < inf for flow in own.values())
