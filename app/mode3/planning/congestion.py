"""Congestion control: thins out flows where fewer packets keep the neighbours better informed.

A thinned flow is a reservation with a longer interval. The packets between are denied here, and neither the
calendar nor the solver sees them.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints, indices_in
from mode3.model.columns import Columns
from mode3.model.fleet import Fleet, Pacing
from mode3.model.grants import Grants
from mode3.model.period import Period
from mode3.model.positions import positions_m
from mode3.planning.calendar import held_back, pair_losses
from mode3.planning.pacing import Paces, deal, sift
from mode3.planning.stretches import Offers, Stretches, choose, one_in, target_ms
from mode3.schema.report import DEFAULT_PRIORITY, URGENT_PRIORITY, USUAL_MAX_INTERVAL_MS
from mode3.schema.settings import Settings
from mode3.traffic.backlog import Backlog
from mode3.traffic.packets import SAME_MS

_REVIEW_MS = 100  # how often the stretches are chosen
_FADING_MS = 500  # in which the count of a flow's single packets falls to 1/e. It settles in four times that.
_SELDOM_MS = 1000  # single packets count as no further apart than this
_HASTE = 0.3  # of its receptions. Higher shortens the delays, and leaves flows fewer slots to move among.
_MOST_TURNS = 1000
_UNKNOWN = np.array(
    Paces._make([np.nan] * len(Paces._fields))._replace(per_ms=0, level=0, spaced_ms=0)  # type: ignore[arg-type]
)[:, None]


class Congestion(NamedTuple):
    """What the control keeps from one window to the next. The tables have a row for each field of `Paces`."""

    stretches: Stretches = Stretches()
    flows: Floats = _UNKNOWN[:, :0]  # by slot
    plain: Floats = _UNKNOWN[:, :0]
    plain_ids: Sequence[str] = ()


class Control:
    """One window's thinning. Call `held_back` if any vehicle has flows, then `fleet`, and then `answer`."""

    def __init__(self, state: Congestion, vehicles: Columns, settings: Settings, period: Period) -> None:
        self.state, self._vehicles, self._settings, self._period = state, vehicles, settings, period
        self._plain = (~vehicles.timed).nonzero()[0]
        self._due: Bools | None = None  # of the backlog
        self._advised_ms: dict[tuple[str, str], float] = {}  # by vehicle and flow; empty on a quiet road
        self.thinned = Columns([], {}, {}, {})

    def held_back(self, backlog: Backlog) -> Bools:
        """As the calendar's, which plans the packets that are kept. A thinned one is due at once."""
        paces, count = self._decide(backlog), len(backlog.flow)
        if not paces.spaced_ms[self._flow].any():
            later = held_back(backlog, self._vehicles, self._settings, self._period)
            self._due = ~(later | backlog.is_next)
            return later
        kept, flow, interval_ms = ~self._thinned[:count], backlog.flow, backlog.interval_ms
        spaced = (interval_ms > 0) & (paces.spaced_ms[flow] > 0)
        skipped = np.floor((paces.due_ms[flow] - backlog.arrival_ms) / interval_ms.clip(1) + 1 / 2).clip(0)
        backlog = backlog._replace(
            arrival_ms=backlog.arrival_ms + np.where(spaced & backlog.is_next, skipped * interval_ms, 0),
            interval_ms=np.where(spaced, paces.spaced_ms[flow], interval_ms),
        )
        later = np.zeros(count, bool)
        planned = Backlog._make(column[kept] for column in backlog)
        price = _crossing_price(backlog.arrival_ms[spaced & backlog.is_next], self._period)
        later[kept] = held_back(planned, self._listening(), self._settings, self._period, price)
        self._due = ~(later | backlog.is_next)
        return later

    def fleet(self, due: Columns, announced: frozenset[str] = frozenset()) -> tuple[Fleet, Columns]:
        """The window's fleet, and those of the packets that it keeps. The others are then `thinned`."""
        vehicles, plain = self._vehicles, self._plain
        if self._due is None:
            self._decide(Backlog.empty())
            self._due = np.zeros(0, bool)
        if not (self._paces.level.any() or self._paces.spaced_ms[self._flow].any()):
            return Fleet.in_window(self._settings, self._period, vehicles, due, announced), due
        chosen = np.append(self._due, np.ones(len(plain), bool))
        flow, vehicle, thinned = self._flow[chosen], self._vehicle[chosen], self._thinned[chosen]
        spaced_ms, gone = self._paces.spaced_ms[flow], thinned[: len(due)]
        ids = [*due.ids, *self.state.plain_ids]
        names = [*zip(ids, [*due.entries("flow_id"), *repeat("", len(plain))], strict=True)]
        self._advised_ms = dict(zip(names, np.where(spaced_ms, spaced_ms, -1).round().tolist(), strict=True))
        rows = thinned.nonzero()[0]
        arrival_ms = np.append(due["arrival_ms"], np.full(len(plain), np.nan))[rows]
        self._denials = Grants.denying([ids[row] for row in rows.tolist()], "congestion").naming(
            [names[row][1] for row in rows.tolist()], arrival_ms
        )

        own_ms = due["interval_ms"]
        interval_ms = np.where(own_ms > 0, np.maximum(spaced_ms[: len(due)], own_ms), 0)
        packets = replace(due, numbers=due.numbers | {"interval_ms": interval_ms}).take((~gone).nonzero()[0])
        fleet = Fleet.in_window(self._settings, self._period, self._listening(), packets, announced)
        plain_ms, level = np.zeros((2, len(vehicles)))
        plain_ms[plain], level[vehicle] = spaced_ms[len(due) :], self._paces.level[flow]
        senders = fleet.rows.vehicle
        congested = ((level[senders] > 0) & (fleet.rows.priority > URGENT_PRIORITY)).nonzero()[0]
        pacing = Pacing(fleet.rows.interval_ms + plain_ms[senders], congested, vehicle[thinned])
        self.thinned = due.take(gone.nonzero()[0])
        return fleet.paced(pacing), packets

    def answer(self, grants: Grants) -> Grants:
        """The solver's grants and the denials, with the interval of each flow that is thinned."""
        if len(self._plain):
            row = indices_in(self.state.plain_ids, grants.ids)
            offset_ms = np.append(self._period.subframe_ms - self._period.start_ms, np.nan)[grants.subframe]
            Paces(*self.state.plain).delay_ms[row[row >= 0]] = offset_ms[row >= 0]
        if not self._advised_ms:
            return grants
        if self._denials.ids:
            grants = grants.beside(self._denials)
        names = zip(grants.ids, grants.flow_id or repeat(""), strict=False)
        advised_ms = np.fromiter(map(self._advised_ms.get, names, repeat(-1)), np.int64, len(grants.ids))
        return grants.adding({"advised_interval_ms": advised_ms})

    def _listening(self) -> Columns:
        """The vehicles, of which those whose plain report is thinned ask for nothing."""
        thinned = np.zeros(len(self._vehicles), bool)
        thinned[self._plain] = self._thinned[len(self._thinned) - len(self._plain) :]
        return self._vehicles.listening(thinned)

    def _decide(self, backlog: Backlog) -> Paces:
        """For the backlog's packets, and after those for the plain reports."""
        state, period = self.state, self._period
        slots = max(state.flows.shape[1], int(backlog.flow.max(initial=-1)) + 1)
        ids = [self._vehicles.ids[row] for row in self._plain.tolist()]
        known = np.hstack([state.plain, _UNKNOWN])[:, indices_in(state.plain_ids, ids)]
        table = np.hstack([state.flows, _UNKNOWN.repeat(slots - state.flows.shape[1], axis=1), known])
        paces = Paces(*(table := np.ascontiguousarray(table)))
        offered = backlog.with_plain(self._vehicles, period, slots + np.arange(len(ids)))
        foreseen = np.append(backlog.is_next, np.zeros(len(ids), bool))
        arrived = ~foreseen & (offered.arrival_ms < period.end_ms) & (offered.deadline_ms > period.start_ms)

        self._note(paces, offered, arrived)
        paces.delay_ms[backlog.flow] = backlog.delay_ms
        periodic = np.zeros(table.shape[1], bool)
        periodic[offered.flow[offered.is_next]] = True
        stretches = state.stretches
        if period.start_ms % _REVIEW_MS < period.length_ms:
            stretches = _review(paces, periodic, stretches, self._settings)
        self._space(paces, offered, periodic)
        gone, rows = np.zeros(np.count_nonzero(arrived), bool), arrived.nonzero()[0]
        sift(paces, offered.flow[rows], offered.arrival_ms[rows], offered.interval_ms[rows] > 0, gone)

        self._paces, self._flow, self._vehicle = paces, offered.flow, offered.vehicle
        self._thinned: Bools = np.zeros(len(arrived), bool)
        self._thinned[rows] = gone
        self.state = Congestion(stretches, table[:, :slots], table[:, slots:], ids)
        return paces

    def _note(self, paces: Paces, offered: Backlog, arrived: Bools) -> None:
        """Bring up to date what the flows ask for."""
        flow, period, periodic = offered.flow, self._period, offered.interval_ms > 0
        paces.x_m[flow], paces.y_m[flow] = positions_m(self._vehicles, self._settings)[offered.vehicle].T
        paces.priority[flow], paces.packet_bytes[flow] = offered.priority, offered.packet_bytes
        # The next packet that is kept may go on air at the very end of its budget.
        most_ms = np.nan_to_num(offered.max_interval_ms, nan=USUAL_MAX_INTERVAL_MS)
        paces.longest_ms[flow] = most_ms - offered.budget_ms
        paces.gap_ms[flow[periodic]] = offered.interval_ms[periodic]
        # A flow is new if it was last seen long ago, or on another clock.
        if (new := ~(abs(period.start_ms - paces.seen_ms[flow]) < most_ms + _SELDOM_MS)).any():
            rows = new.nonzero()[0][::-1]  # so that each flow's first packet counts
            own, first_ms = flow[rows], offered.arrival_ms[rows]
            paces.gap_ms[own] = gap_ms = np.where(periodic[rows], offered.interval_ms[rows], _SELDOM_MS)
            paces.seen_ms[own] = paces.kept_ms[own] = paces.sent_ms[own] = first_ms - gap_ms
            paces.spaced_ms[own] = 0
        fresh = arrived & ~periodic & (offered.arrival_ms > paces.seen_ms[flow] + SAME_MS)
        per_ms = np.bincount(flow[fresh], minlength=len(paces.per_ms)) / period.length_ms
        paces.per_ms[:] += (per_ms - paces.per_ms) * -np.expm1(-period.length_ms / _FADING_MS)

    def _space(self, paces: Paces, offered: Backlog, periodic: Bools) -> None:
        """Give each flow the interval of its level, and a turn if that is a new interval."""
        if not (paces.level.any() or paces.spaced_ms.any()):
            return
        flows = np.bincount(offered.flow).nonzero()[0]
        gap_ms, longest_ms = paces.gap_ms[flows], paces.longest_ms[flows]
        wanted_ms = target_ms(paces.level[flows].astype(np.int64), paces.priority[flows])
        every = one_in(wanted_ms, gap_ms, longest_ms)
        spaced_ms = np.where(periodic[flows], every * gap_ms * (every > 1), wanted_ms.clip(max=longest_ms))
        spaced_ms = spaced_ms.clip(0) * ~np.isnan(paces.x_m[flows])
        changed = flows[(spaced_ms != paces.spaced_ms[flows]) & (spaced_ms > 0)]
        paces.spaced_ms[flows] = spaced_ms
        if not len(changed):
            return
        paces.due_ms[changed], next_ms = np.nan, paces.seen_ms + paces.gap_ms
        coming = (offered.arrival_ms > paces.seen_ms[offered.flow] + SAME_MS).nonzero()[0][::-1]
        next_ms[offered.flow[coming]] = offered.arrival_ms[coming]
        # Only thinned flows that go on are in the way.
        along = ((paces.spaced_ms > 0) & ~(paces.due_ms < self._period.start_ms - _REVIEW_MS)).nonzero()[0]
        if np.ptp(paces.y_m[along]) > np.ptp(paces.x_m[along]):
            paces = paces._replace(x_m=paces.y_m, y_m=paces.x_m)
        along = along[paces.x_m[along].argsort(kind="stable")]
        undealt = np.isnan(paces.due_ms[along]).nonzero()[0]
        deal(paces, undealt, along, next_ms, *pair_losses(self._settings), np.empty(_MOST_TURNS))


def _crossing_price(arrival_ms: Floats, period: Period) -> float:
    """Delay adds to the age of news. But flows that arrive together must spread out, and so must wait."""
    turns = np.exp(2j * np.pi * (arrival_ms - period.start_ms) / period.length_ms)
    return _HASTE * (1 - abs(turns.mean())) if len(turns) else 0


def _review(paces: Paces, periodic: Bools, before: Stretches, settings: Settings) -> Stretches:
    """Choose the stretches anew, and note each flow's level."""
    per_ms = np.where(periodic, 1 / paces.gap_ms, paces.per_ms)
    flows: Ints = ((per_ms > 0.01 / _SELDOM_MS) & ~np.isnan(paces.x_m)).nonzero()[0]
    own = Paces._make(column[flows] for column in paces)
    interval_ms = np.where(periodic[flows], own.gap_ms, (1 / per_ms[flows]).clip(max=_SELDOM_MS))
    asked = own.priority, own.packet_bytes, per_ms[flows], interval_ms, own.longest_ms
    stretches, level = choose(Offers(np.column_stack([own.x_m, own.y_m]), *asked), before, settings)
    paces.level[:] = 0
    paces.level[flows] = level
    return stretches


def would_help(fleet: Fleet, sent_m: Floats, span_ms: float) -> bool:
    """Whether the control would thin packets like the fleet's, if they came from there in this time."""
    rows, count = fleet.rows, len(sent_m)
    if not (count and (rows.priority > URGENT_PRIORITY).any()):
        return False
    own_ms = np.where(rows.timed, rows.interval_ms, fleet.period.length_ms)
    interval_ms = np.where(own_ms > 0, own_ms, span_ms * len(fleet) / count).mean()
    asked = DEFAULT_PRIORITY, rows.packet_bytes.mean(), 1 / span_ms, interval_ms, USUAL_MAX_INTERVAL_MS
    offers = Offers(sent_m, *(np.full(count, float(value)) for value in asked))
    return bool(len(choose(offers, Stretches(), fleet.settings)[0].tile))
