"""One flow of one vehicle: the pattern in which its packets arrive, those that wait, and those answered."""

from array import array
from bisect import bisect_left, insort
from dataclasses import dataclass, field
from math import ceil, floor, inf
from typing import NamedTuple

from mode3.model.batch.period import Period

SAME_MS = 0.0005  # arrivals this close are one packet, however each sum of intervals was rounded
# So many answers are remembered at least: more than a periodic flow can have within one budget.
REMEMBERED = 128
_LONGEST_LEAP_MS = 130_000  # when the clock is set further ahead, the time in between never was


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

    def is_renewed_by(self, report: Packet, heard_ms: float) -> bool:
        """Whether a report only carries the pattern on from one of its next two packets, and drops none."""
        pattern, (arrival_ms, interval_ms, budget_ms, packet_bytes, _, _) = self.latest, report
        if not (pattern and packet_bytes and 0 < interval_ms == pattern[1] and budget_ms == pattern[2]):
            return False
        if self.waiting and self.waiting[-1].arrival_ms >= arrival_ms - SAME_MS:
            return False
        earliest_ms = heard_ms - budget_ms + 2 * SAME_MS
        return earliest_ms < arrival_ms <= pattern.arrival_ms + (self.born + 1) * interval_ms

    def renew(self, report: Packet) -> None:
        """A quick `take`, for a report of which that is so."""
        self.advance(report.arrival_ms - SAME_MS)
        self.latest, self.born = report, 0

    def take(self, report: Packet, heard_ms: float, cancels: bool) -> None:
        """Replace the pattern from the report's arrival on; with `cancels`, a single packet of then too."""
        arrival_ms, interval_ms, budget_ms = report[:3]
        self.advance(max(arrival_ms - SAME_MS, heard_ms - budget_ms + SAME_MS))

        def replaced(packet: Packet) -> bool:
            if interval_ms and packet.arrival_ms + min(packet.delay_budget_ms, budget_ms) <= heard_ms:
                return False  # the new pattern would not owe it, yet it is owed an answer
            if abs(packet.arrival_ms - arrival_ms) < SAME_MS:
                return cancels or packet.interval_ms > 0
            return packet.arrival_ms > arrival_ms and packet.interval_ms > 0

        if self.waiting:
            self.waiting = [packet for packet in self.waiting if not replaced(packet)]
        self.latest = report if report.packet_bytes else None
        self.born = max(0, floor((heard_ms - budget_ms - arrival_ms) / interval_ms) + 1) if interval_ms else 0
        if report.packet_bytes and not interval_ms:
            self._owe(report)

    def end(self, now_ms: float) -> None:
        """Its vehicle has left. What has arrived, and every single packet, is still owed an answer."""
        self.advance(now_ms)
        self.latest = self.delay_ms = None
        self.waiting = [each for each in self.waiting if each.arrival_ms < now_ms or not each.interval_ms]

    def due(self, period: Period, choosy: bool) -> list[Packet]:
        """The packets that have arrived by the end of a window, less those better kept for a later one."""
        end_ms = period.end_ms
        self.advance(end_ms)
        return [p for p in self.waiting if p.arrival_ms < end_ms and not self._keeps(p, period, choosy)]

    def answer(self, arrival_ms: float, send_ms: float) -> None:
        """A `send_ms` below 0 is a denial."""
        for at, packet in enumerate(self.waiting):
            if abs(packet.arrival_ms - arrival_ms) < SAME_MS:
                del self.waiting[at]
                break
        self.delay_ms = send_ms - arrival_ms if send_ms >= 0 else None
        insort(self.answered_ms, arrival_ms)
        if len(self.answered_ms) > REMEMBERED + 32:
            del self.answered_ms[:-REMEMBERED]

    def _keeps(self, packet: Packet, period: Period, choosy: bool) -> bool:
        """A periodic flow stays on its side of the boundary between windows, and begins on the wider."""
        arrival_ms, interval_ms, budget_ms = packet[:3]
        if arrival_ms + budget_ms <= period.next_ms:
            return False
        if not interval_ms or arrival_ms > period.last_ms:
            return arrival_ms > period.last_ms
        end_ms, whole_ms = period.end_ms, min(budget_ms, period.length_ms)
        if self.delay_ms is None:
            return choosy and end_ms - arrival_ms < whole_ms / 2
        roomy = arrival_ms + budget_ms - end_ms >= whole_ms / 4
        return roomy and self.delay_ms < budget_ms and arrival_ms + self.delay_ms > end_ms - 0.5

    def advance(self, until_ms: float) -> None:
        """Let the pattern's packets that arrive before then join those that wait."""
        if not ((pattern := self.latest) and pattern.interval_ms):
            return
        first_ms, interval_ms = pattern[:2]
        while (arrival_ms := first_ms + self.born * interval_ms) < until_ms:
            if (leap_ms := until_ms - arrival_ms - _LONGEST_LEAP_MS) > 0:
                self.born += ceil(leap_ms / interval_ms)
            else:
                self._owe(Packet(arrival_ms, *pattern[1:]) if self.born else pattern)
                self.born += 1

    def _owe(self, packet: Packet) -> None:
        arrival_ms, answered_ms = packet.arrival_ms, self.answered_ms
        is_latest = not answered_ms or answered_ms[-1] < arrival_ms - SAME_MS  # as most are
        if (
            not is_latest
            and answered_ms[bisect_left(answered_ms, arrival_ms - SAME_MS)] < arrival_ms + SAME_MS
        ):
            return
        at = bisect_left(self.waiting, (arrival_ms - SAME_MS,))
        if at == len(self.waiting) or self.waiting[at].arrival_ms >= arrival_ms + SAME_MS:
            self.waiting.insert(at, packet)


OwnFlows = dict[str, Flow]  # of one vehicle, by id


def is_busy(own: OwnFlows) -> bool:
    return any(flow.waiting or flow.next_arrival_ms < inf for flow in own.values())
