"""The rules of a flow, for all of a cell's flows at once. Each flow has a *slot*: its row in the arrays.

A periodic report sets a *pattern*, whose packets join those that wait as time reaches them. A single packet
waits at once. A packet stops waiting when it is answered, or when a later report replaces it.
"""

from array import array
from bisect import bisect_left, insort
from collections.abc import Callable
from math import inf, nan
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.schema.report import LONGEST_BUDGET_MS
from mode3.traffic.packets import ARRIVAL, BUDGET, BYTES, HEARD, INTERVAL, SAME_MS, WITHDRAWS, Packet

# A flow's answers stay on record, so that a report which is sent again brings no packet twice.
REMEMBERED = 128  # answers at least: 13 s of CAMs, in 1 kB
_RECENT_MS = 2 * LONGEST_BUDGET_MS  # and all of this time, back into which a new pattern may reach
_TRIMMED_EVERY = 32  # answers, so that most cost only an append
LONGEST_LEAP_MS = 130_000  # if the clock is set further ahead, patterns bring only this much of the gap

# A flow's state is its last report, as a packet, and then: the number and arrival of its pattern's next
# packet, the delay of its last packet if that was sent, and the latest arrival that has been answered.
_NUMBER, NEXT, DELAY, LAST_ANSWERED = range(HEARD, HEARD + 4)
_UNUSED = (*[0] * NEXT, inf, nan, -inf)
# By these names the columns are saved, and one that an older snapshot lacks has this value.
_STATE = tuple(zip((*Packet._fields, "number", "next_ms", "delay_ms", "answered_ms"), _UNUSED, strict=True))
_PACKET = _STATE[:HEARD]
if TYPE_CHECKING:
    _Record = array[float]
else:
    _Record = array  # which Python 3.11 cannot subscript


class Flow(NamedTuple):
    """One flow, to be read."""

    latest: Packet | None  # its last report; None once it has been ended
    next_arrival_ms: float  # of its pattern; inf without one
    waiting: list[Packet]
    answered_ms: _Record  # the arrivals on record, rising

    @property
    def is_busy(self) -> bool:
        return bool(self.waiting) or self.next_arrival_ms < inf


class FlowTable:
    """Changes may be queued, as many cost hardly more than one. `flush` before reading the arrays."""

    # What is saved.
    vehicle_ids: list[str]
    flow_ids: list[str]
    answered_ms: list[_Record]
    state: Annotated[Floats, _STATE]
    # The packets that wait and their slots, by slot and then arrival. Replaced, and never written to.
    waiting: Annotated[Floats, _PACKET]
    owner: Ints
    _free: list[int]

    def __init__(self) -> None:
        self.vehicle_ids, self.flow_ids, self.answered_ms, self._free = [], [], [], []
        self.state, self.waiting = np.zeros((0, len(_UNUSED))), np.zeros((0, HEARD))
        self.owner = np.zeros(0, np.int64)
        self._queue: list[tuple[Ints, Floats]] = []

    def __getitem__(self, slot: int) -> Flow:
        self.flush()
        state, (first, end) = self.state[slot].tolist(), self.owner.searchsorted((slot, slot + 1))
        latest = Packet._make(state[:HEARD]) if state[BYTES] else None
        waiting = [*map(Packet._make, self.waiting[first:end].tolist())]
        return Flow(latest, state[NEXT], waiting, self.answered_ms[slot])

    def add(self, vehicle_id: str, flow_id: str) -> int:
        """The slot of a new flow."""
        if not self._free:
            more = range(len(self.state), len(self.state) * 5 // 4 + 16)  # so that growing is rare
            self.state = np.concatenate([self.state, np.tile(_UNUSED, (len(more), 1))])
            self.vehicle_ids += [""] * len(more)
            self.flow_ids += [""] * len(more)
            self.answered_ms += [array("d") for _ in more]
            self._free += reversed(more)
        slot = self._free.pop()
        self.vehicle_ids[slot], self.flow_ids[slot] = vehicle_id, flow_id
        return slot

    def remove(self, slot: int) -> None:
        """Forget a flow that is not busy."""
        self.flush()
        self.state[slot], self.answered_ms[slot] = _UNUSED, array("d")
        self._free.append(slot)

    def queue(self, slots: Ints, changes: Floats) -> None:
        self._queue.append((slots, changes))

    def end(self, slots: list[int], now_ms: float) -> None:
        """Their vehicle has left. What has arrived, and every single packet, is still owed an answer."""
        changes = np.zeros((len(slots), WITHDRAWS + 1))
        changes[:, ARRIVAL] = changes[:, HEARD] = now_ms
        self.queue(np.array(slots, np.int64), changes)
        self.state[slots, DELAY] = nan

    def flush(self) -> None:
        if self._queue:
            slots, changes = map(np.concatenate, zip(*self._queue, strict=True))
            self._queue = []
            self.take(slots, changes, lambda _: None)

    def take(self, slots: Ints, changes: Floats, check: Callable[[Ints], None]) -> None:
        """Make the changes in order. `check` sees the slots just changed; if it raises, all is undone."""
        self.flush()
        before = self.state.take(slots, axis=0), self.owner, self.waiting
        try:
            for rows in _turns(slots):
                self._change(slots[rows], changes[rows])
                check(slots[rows])
        except Exception:
            self.state[slots], self.owner, self.waiting = before
            raise

    def advance(self, slots: Ints, until_ms: Floats | float, leap_ms: float = LONGEST_LEAP_MS) -> None:
        """Let their patterns' packets that arrive before then join those that wait."""
        self.flush()
        if not len(behind := (self.state[:, NEXT][slots] < until_ms).nonzero()[0]):
            return
        slots, end_ms = slots[behind], until_ms[behind] if isinstance(until_ms, np.ndarray) else until_ms
        state = self.state.take(slots, axis=0)
        first_ms, interval_ms = state[:, ARRIVAL], state[:, INTERVAL]
        start = np.maximum(state[:, _NUMBER], np.ceil((end_ms - leap_ms - first_ms) / interval_ms))
        end = np.rint((end_ms - first_ms) / interval_ms)
        end += first_ms + end * interval_ms < end_ms
        self.state[slots, _NUMBER], self.state[slots, NEXT] = end, first_ms + end * interval_ms
        counts = (end - start).astype(np.int64)
        packets = state[:, :HEARD].repeat(counts, axis=0)
        number = np.arange(len(packets)) + (end - counts.cumsum()).repeat(counts)
        packets[:, ARRIVAL] += number * packets[:, INTERVAL]
        self._owe(slots.repeat(counts), packets)

    def answer(self, slots: Ints, arrival_ms: Floats, delay_ms: Floats | float = nan) -> None:
        """The delay of a denial is NaN. A packet may have been replaced since it came due."""
        self.flush()
        at, found = self._find(slots, arrival_ms)
        self._drop(at[found])
        self.state[:, DELAY][slots] = delay_ms
        records = [self.answered_ms[slot] for slot in slots.tolist()]
        for record, each_ms in zip(records, arrival_ms.tolist(), strict=True):
            if record and each_ms < record[-1]:
                insort(record, each_ms)
            else:
                record.append(each_ms)
            if len(record) > REMEMBERED + _TRIMMED_EVERY:
                del record[: min(len(record) - REMEMBERED, bisect_left(record, each_ms - _RECENT_MS))]
        self.state[:, LAST_ANSWERED][slots] = [record[-1] for record in records]

    def patterns(self) -> Ints:
        """The slots that have one."""
        self.flush()
        return (self.state[:, NEXT] < inf).nonzero()[0]

    def pending(self) -> Ints:
        """By slot, how many packets wait."""
        self.flush()
        return np.bincount(self.owner, minlength=len(self.state))

    def load(self, period_ms: int) -> int:
        """The most packets that could come due in one window."""
        if not len(patterns := self.patterns()):
            return len(self.owner)
        span_ms = self.state[:, BUDGET][patterns] + period_ms
        return len(self.owner) + int(np.ceil(span_ms / self.state[:, INTERVAL][patterns]).sum())

    def _change(self, slots: Ints, changes: Floats) -> None:
        """One change to each of these flows. The old pattern holds until the new one's arrival."""
        arrival_ms, interval_ms = changes[:, ARRIVAL], changes[:, INTERVAL]
        lapsed_ms = changes[:, HEARD] - changes[:, BUDGET]  # no new pattern owes a packet from before this
        self.advance(slots, np.maximum(arrival_ms - SAME_MS, lapsed_ms + SAME_MS))
        change_of = np.full(len(self.state), -1)
        change_of[slots] = np.arange(len(slots))
        if len(rows := (change_of[self.owner] >= 0).nonzero()[0]):
            self._drop(rows[_is_replaced(self.waiting[rows].T, changes[change_of[self.owner[rows]]].T)])

        sized = changes[:, BYTES] > 0
        self.state[slots, :HEARD] = changes[:, :HEARD]
        self.state[:, NEXT][slots] = inf
        if len(rows := (sized & (interval_ms > 0)).nonzero()[0]):
            number = np.maximum(np.floor((lapsed_ms[rows] - arrival_ms[rows]) / interval_ms[rows]) + 1, 0)
            self.state[slots[rows], _NUMBER] = number
            self.state[slots[rows], NEXT] = arrival_ms[rows] + number * interval_ms[rows]
        if len(rows := (sized & (interval_ms == 0)).nonzero()[0]):
            self._owe(slots[rows], changes[rows, :HEARD])

    def _owe(self, slots: Ints, packets: Floats) -> None:
        """Let them wait, unless they do already or have been answered."""
        arrival_ms = packets[:, ARRIVAL]
        known = self._find(slots, arrival_ms)[1]
        for i in (arrival_ms < self.state[:, LAST_ANSWERED][slots] + SAME_MS).nonzero()[0].tolist():
            record, each_ms = self.answered_ms[slots[i]], float(arrival_ms[i])
            known[i] |= bisect_left(record, each_ms - SAME_MS) < bisect_left(record, each_ms + SAME_MS)
        if np.count_nonzero(known):
            slots, packets = slots[~known], packets[~known]
        owner, waiting = np.concatenate([self.owner, slots]), np.concatenate([self.waiting, packets])
        order = (owner + 1j * waiting[:, ARRIVAL]).argsort(kind="stable")
        self.owner, self.waiting = owner[order], waiting.take(order, axis=0)

    def _find(self, slots: Ints, arrival_ms: Floats) -> tuple[Ints, Bools]:
        """Where each packet is among those that wait, and whether it is there at all."""
        # Complex numbers sort as pairs do.
        keys, sought = self.owner + 1j * self.waiting[:, ARRIVAL], slots + 1j * arrival_ms
        at = keys.searchsorted(sought - 1j * SAME_MS, "right")
        return at, at < keys.searchsorted(sought + 1j * SAME_MS)

    def _drop(self, rows: Ints) -> None:
        kept = (np.bincount(rows, minlength=len(self.owner)) == 0).nonzero()[0]
        self.owner, self.waiting = self.owner[kept], self.waiting.take(kept, axis=0)


def _turns(slots: Ints) -> list[Ints] | list[slice]:
    """The rows of each flow's first change, then those of each flow's second, and so on."""
    if len(set(slots.tolist())) == len(slots):
        return [slice(None)]
    order = slots.argsort(kind="stable")
    turn = np.arange(len(slots)) - slots[order].searchsorted(slots[order])
    return np.split(order[turn.argsort(kind="stable")], np.bincount(turn).cumsum()[:-1])


def _is_replaced(packet: Floats, change: Floats) -> Bools:
    """A change replaces its flow's periodic packets from its arrival on, and may withdraw a single one."""
    same = abs(packet[ARRIVAL] - change[ARRIVAL]) < SAME_MS
    superseded = (same | (packet[ARRIVAL] > change[ARRIVAL])) & (packet[INTERVAL] > 0)
    # A packet that the new pattern comes too late for is still owed an answer.
    in_time = packet[ARRIVAL] + np.minimum(packet[BUDGET], change[BUDGET]) > change[HEARD]
    replaced: Bools = (superseded | (same & (change[WITHDRAWS] > 0))) & (in_time | (change[INTERVAL] == 0))
    return replaced
