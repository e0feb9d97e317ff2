"""All the flows of a cell as arrays, so that a window's work on them is done at once. Each has a *slot*."""

from array import array
from collections.abc import Callable
from copy import copy
from itertools import repeat
from math import inf, isnan, nan

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.traffic.backlog import Backlog
from mode3.traffic.flow import (
    LONGEST_LEAP_MS,
    SAME_MS,
    Flow,
    Packet,
    is_among,
    is_replaced,
    remember,
)

# The columns of a packet; a flow's state has those of its latest report, and three more.
ARRIVAL, INTERVAL, BUDGET, BYTES, _MCS, _PRIORITY, _BORN, _DELAY, _LAST_ANSWERED = range(9)
_ENDED = Packet(0, 0, 0, 0, 0, 0)


class FlowTable:
    """One flow is read and written as a `Flow`. What is written joins the arrays when they are next used."""

    def __init__(self) -> None:
        self._vehicle_ids: list[str] = []
        self._flow_ids: list[str] = []
        self._answered_ms: list[array[float]] = []
        self._state: Floats = np.zeros((0, 9))
        self._free: list[int] = []
        self._written: dict[int, Flow] = {}
        # The packets that wait, by slot and then by arrival. These two are replaced, and never written to.
        self._owner: Ints = np.zeros(0, np.int64)
        self._waiting: Floats = np.zeros((0, 6))

    def __getitem__(self, slot: int) -> Flow:
        """To be copied before it is changed."""
        if slot in self._written:
            return self._written[slot]
        *latest, born, delay_ms, _ = self._state[slot].tolist()
        first, end = self._owner.searchsorted((slot, slot + 1)).tolist()
        return Flow(
            Packet._make(latest) if latest[BYTES] else None,
            int(born),
            [*map(Packet._make, self._waiting[first:end].tolist())],
            self._answered_ms[slot],
            None if isnan(delay_ms) else delay_ms,
        )

    def __setitem__(self, slot: int, flow: Flow) -> None:
        self._written[slot] = flow

    def add(self, vehicle_id: str, flow_id: str) -> int:
        """The slot for a new flow, which must be written next."""
        if not self._free:
            self._free.append(len(self._flow_ids))
            self._vehicle_ids.append("")
            self._flow_ids.append("")
            self._answered_ms.append(array("d"))
        slot = self._free.pop()
        self._vehicle_ids[slot], self._flow_ids[slot] = vehicle_id, flow_id
        return slot

    def remove(self, slot: int) -> None:
        self[slot] = Flow()
        self._free.append(slot)

    def taking(self, slots: Ints, reports: Floats, heard_ms: float, cancels: Bools) -> "FlowTable":
        """A table to replace this one, in which each of these flows has done `Flow.take` with one report."""
        self._merge()
        table = copy(self)
        table._state, table._written = self._state.copy(), {}
        table._take(slots, reports, heard_ms, cancels)
        return table

    def pending(self) -> Ints:
        """By slot, how many packets wait."""
        self._merge()
        return np.bincount(self._owner, minlength=len(self._state))

    def loads(self, period_ms: int) -> Ints:
        """By slot, `Flow.load`."""
        loads = self.pending()
        slots = self._state[:, INTERVAL].nonzero()[0]
        interval_ms, budget_ms = self._state[slots, INTERVAL], self._state[slots, BUDGET]
        loads[slots] += np.ceil((budget_ms + period_ms) / interval_ms).astype(np.int64)
        return loads

    def last_answered_ms(self, slots: Ints) -> Floats:
        self._merge()
        return np.take(self._state[:, _LAST_ANSWERED], slots)

    def due(
        self, period: Period, left: list[int], vehicle_ids: list[str], deferred: Callable[[Backlog], Bools]
    ) -> tuple[Columns, Columns]:
        """The packets to schedule in a window, and all that wait in the slots of those who have `left`."""
        self._merge()
        self._advance(np.arange(len(self._state)), np.full(len(self._state), period.end_ms))
        gone = np.zeros(len(self._state), bool)
        gone[left] = True
        orphaned = gone[self._owner]
        rows = (~orphaned).nonzero()[0]
        later = deferred(self._backlog(rows, vehicle_ids))[: len(rows)]
        return self._columns(rows[~later]), self._columns(orphaned)

    def answer(self, slots: Ints, arrival_ms: Floats, send_ms: Ints) -> None:
        """A `send_ms` below 0 is a denial. A packet may have been replaced since it came due."""
        self._merge()
        self._keep(~self._matches(slots, arrival_ms)[0])
        self._state[slots, _DELAY] = np.where(send_ms < 0, nan, send_ms - arrival_ms)
        np.maximum.at(self._state[:, _LAST_ANSWERED], slots, arrival_ms)
        for slot, each_ms in zip(slots.tolist(), arrival_ms.tolist(), strict=True):
            remember(self._answered_ms[slot], each_ms)

    def _backlog(self, rows: Ints, vehicle_ids: list[str]) -> Backlog:
        """These packets that wait, and then the next of each pattern."""
        state, index = self._state, dict(zip(vehicle_ids, range(len(vehicle_ids)), strict=True))
        patterns = state[:, INTERVAL].nonzero()[0]
        slots = np.append(self._owner[rows], patterns)
        packets = np.concatenate([self._waiting.take(rows, axis=0), state[patterns, :_BORN]])
        packets[len(rows) :, ARRIVAL] += state[patterns, _BORN] * state[patterns, INTERVAL]
        vehicle = np.fromiter(map(index.get, self._vehicle_ids, repeat(-1)), np.int64, len(state))[slots]
        arrival_ms, interval_ms, budget_ms, _, _, priority = packets.T
        history = (
            state[slots, _DELAY],
            state[slots, _LAST_ANSWERED] == -inf,
            np.arange(len(slots)) >= len(rows),
        )
        return Backlog(vehicle, slots, arrival_ms, interval_ms, budget_ms, priority, *history)

    def _take(self, slots: Ints, reports: Floats, heard_ms: float, cancels: Bools) -> None:
        arrival_ms, interval_ms, budget_ms = reports[:, :BYTES].T
        self._advance(slots, np.maximum(arrival_ms - SAME_MS, heard_ms - budget_ms + SAME_MS))
        report_of = np.full(len(self._state), -1)
        report_of[slots] = np.arange(len(slots))
        own = report_of[self._owner]
        self._keep((own < 0) | ~is_replaced(self._waiting.T, reports[own].T, heard_ms, cancels[own]))
        sized, periodic = reports[:, BYTES] > 0, interval_ms > 0
        lapsed = np.floor((heard_ms - budget_ms - arrival_ms) / np.where(periodic, interval_ms, 1)) + 1
        self._state[slots, :_BORN] = np.where(sized[:, None], reports, 0)
        self._state[slots, _BORN] = np.maximum(lapsed, 0) * periodic
        self._owe(slots[sized & ~periodic], reports[sized & ~periodic])

    def _advance(self, slots: Ints, until_ms: Floats) -> None:
        state = self._state[slots]
        next_ms = state[:, ARRIVAL] + state[:, _BORN] * state[:, INTERVAL]
        if not len(behind := ((state[:, INTERVAL] > 0) & (next_ms < until_ms)).nonzero()[0]):
            return
        slots, state, until_ms = slots[behind], state[behind], until_ms[behind]
        first_ms, interval_ms = state[:, ARRIVAL], state[:, INTERVAL]
        born = np.maximum(state[:, _BORN], np.ceil((until_ms - LONGEST_LEAP_MS - first_ms) / interval_ms))
        end = np.rint((until_ms - first_ms) / interval_ms)
        end += first_ms + end * interval_ms < until_ms
        self._state[slots, _BORN], counts = end, (end - born).astype(np.int64)
        packets = state[:, :_BORN].repeat(counts, axis=0)
        number = np.arange(len(packets)) + (end - counts.cumsum()).repeat(counts)
        packets[:, ARRIVAL] += number * packets[:, INTERVAL]
        self._owe(slots.repeat(counts), packets)

    def _owe(self, slots: Ints, packets: Floats) -> None:
        """Let them wait, unless they do already or have been answered."""
        if not len(slots):
            return
        arrival_ms = packets[:, ARRIVAL]
        known = self._matches(slots, arrival_ms)[1]
        for i in (arrival_ms < self._state[slots, _LAST_ANSWERED] + SAME_MS).nonzero()[0].tolist():
            known[i] |= is_among(self._answered_ms[slots[i]], float(arrival_ms[i]))
        self._insert(slots[~known], packets[~known])

    def _matches(self, slots: Ints, arrival_ms: Floats) -> tuple[Bools, Bools]:
        """Which of the packets that wait are among these, and which of these wait."""
        keys = self._keys()
        at = keys.searchsorted(slots + 1j * (arrival_ms - SAME_MS), "right")
        found = at < keys.searchsorted(slots + 1j * (arrival_ms + SAME_MS))
        return np.bincount(at[found], minlength=len(keys)) > 0, found

    def _insert(self, slots: Ints, packets: Floats) -> None:
        self._owner, self._waiting = np.append(self._owner, slots), np.concatenate([self._waiting, packets])
        self._keep(self._keys().argsort(kind="stable"))

    def _keys(self) -> NDArray[np.complex128]:
        """The slot and arrival of each packet that waits, since complex numbers sort as pairs do."""
        return self._owner + 1j * self._waiting[:, ARRIVAL]

    def _keep(self, chosen: Ints | Bools) -> None:
        rows = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        self._owner, self._waiting = self._owner[rows], self._waiting.take(rows, axis=0)

    def _merge(self) -> None:
        if not self._written:
            return
        written, self._written = self._written, {}
        if missing := len(self._flow_ids) - len(self._state):
            self._state = np.pad(self._state, ((0, missing), (0, 0)))
        slots = np.fromiter(written, np.int64)
        self._state[slots] = [*map(_state_of, written.values())]
        for slot, flow in written.items():
            self._answered_ms[slot] = flow.answered_ms
        self._keep(np.bincount(slots, minlength=len(self._state))[self._owner] == 0)
        packets = np.array([packet for flow in written.values() for packet in flow.waiting]).reshape(-1, 6)
        self._insert(slots.repeat([len(flow.waiting) for flow in written.values()]), packets)

    def _columns(self, chosen: Ints | Bools) -> Columns:
        """Packets with their vehicles and flows, but no position or channel."""
        if not (slots := self._owner[chosen].tolist()):
            return Columns([], {}, {}, {})
        ids, flow_ids = ([names[slot] for slot in slots] for names in (self._vehicle_ids, self._flow_ids))
        numbers = dict(zip(Packet._fields, self._waiting[chosen].T.copy(), strict=True))
        return Columns(ids, {"flow_id": flow_ids}, numbers, {})


def _state_of(flow: Flow) -> tuple[float, ...]:
    delay_ms = nan if flow.delay_ms is None else flow.delay_ms
    return *(flow.latest or _ENDED), flow.born, delay_ms, flow.answered_ms[-1] if flow.answered_ms else -inf
