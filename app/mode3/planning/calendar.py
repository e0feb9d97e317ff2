"""Plans every known packet into a slot, and so decides which of them this window takes.

Slots are the pool's subframes, counted on from this window's first. Only the flows' reservations last from
one window to the next. All else is planned afresh each time, since what is not published may move for free.
"""

from functools import lru_cache

import numpy as np

from mode3.arrays import Bools, Floats, Ints, spans
from mode3.links.clustering import cluster
from mode3.links.projection import longer_axis
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.model.positions import positions_m
from mode3.planning.booking import Calendar, Crowding, Entries, book
from mode3.schema.radio import RadioSettings
from mode3.schema.settings import Settings
from mode3.solver.reliability.tables import STEPS_IN_RANGE, loss_table
from mode3.traffic.backlog import Backlog
from mode3.traffic.packets import SAME_MS

_LEAST_LOOK_MS = 100  # past the last deadline in question: one cycle of the usual flows
_MOST_FORESEEN = 20_000  # packets. One long budget beside many quick flows would otherwise list millions.
_MOST_STRETCHES = 64  # of road, each with its own lists. On a longer road the lists are shared, and longer.
# What a single packet pays, as a share of its receptions, for waiting to the end of its budget. Later slots
# look emptier than they will be if packets keep coming, so that costs more than it does in a lone burst.
_BURST_DELAY_PRICE, _STEADY_DELAY_PRICE = 0.1, 1.3
_NO_LOSSES = np.zeros(0, np.float32)


def held_back(
    backlog: Backlog, vehicles: Columns, settings: Settings, period: Period, crossing_price: float = 0
) -> Bools:
    """Marks the packets that are left to a later window. The price is as in `Crowding`."""
    later = backlog.too_early(period)
    last_ms = backlog.deadline_ms.max(where=~later, initial=-np.inf)
    if last_ms <= period.next_ms:  # nobody has a choice
        return later
    per_ms = (1 / backlog.interval_ms[backlog.is_next]).sum()
    look_ms = last_ms - period.end_ms + max(last_ms - period.end_ms, _LEAST_LOOK_MS)
    if per_ms:
        look_ms = min(look_ms, max(_MOST_FORESEEN, 3 * len(later)) / per_ms)
    source, packets = _foreseen(backlog, vehicles, period, period.end_ms + look_ms)
    entries, crowding = _entries(packets, period), _crowding(backlog, vehicles, settings, period)
    crowding = crowding._replace(crossing_price=float(crossing_price))
    # By priority. Within one: reservations, new flows, then single packets. Equals go along the road.
    kind = np.where(entries.reserved >= 0, 0, 2 - entries.periodic)
    along_m = crowding.position_m[entries.vehicle, longer_axis(crowding.position_m)]
    order = np.lexsort((along_m, entries.end * (kind == 2), kind, entries.priority))
    calendar = Calendar.empty(entries, int(crowding.stretch.max()) + 1)
    book(calendar, crowding, order)
    planned = np.where(calendar.slot >= 0, calendar.slot, entries.reserved)
    waits = source[planned >= len(period.subframe_ms)]
    later[waits[waits < len(later)]] = True
    if len(unplanned := source[(planned < 0) & ~packets.is_next]):
        later[_queued(backlog, unplanned, later, period)] = True
    return later


def _queued(backlog: Backlog, unplanned: Ints, later: Bools, period: Period) -> Ints:
    """Those without a slot that have two more windows to try in, and that none of their flow overtakes."""
    patient = unplanned[backlog.deadline_ms[unplanned] > period.next_ms + period.length_ms]
    taken, last = np.setdiff1d((~later).nonzero()[0], patient), np.full(backlog.flow.max() + 1, -1)
    np.maximum.at(last, backlog.flow[taken], taken)
    queued: Ints = patient[patient > last[backlog.flow[patient]]]
    return queued


def _foreseen(backlog: Backlog, vehicles: Columns, period: Period, until_ms: float) -> tuple[Ints, Backlog]:
    """The packets that wait and those that flows will bring until then, by flow, and where each is from."""
    backlog = backlog.with_plain(vehicles, period, -1 - (~vehicles.timed).nonzero()[0])
    if not backlog.is_next.any():
        return np.arange(len(backlog.flow)), backlog
    by_flow = backlog.flow.argsort(kind="stable")
    coming = np.ceil((until_ms - backlog.arrival_ms) / backlog.interval_ms.clip(1)).clip(0)
    counts = np.where(backlog.is_next, coming, 1).astype(np.int64)[by_flow]
    source = by_flow.repeat(counts)
    packets = Backlog._make(column[source] for column in backlog)
    packets.arrival_ms[:] += spans(0 * counts, counts) * packets.interval_ms
    return source, packets


def _entries(packets: Backlog, period: Period) -> Entries:
    arrival_ms, deadline_ms, periodic = packets.arrival_ms, packets.deadline_ms, packets.interval_ms > 0
    reserved_ms = np.where(periodic, np.fmin(arrival_ms + packets.delay_ms, deadline_ms), deadline_ms)
    ready_ms = np.maximum(arrival_ms, packets.noticed_ms)
    windows, into_ms = np.divmod(
        np.array([ready_ms, deadline_ms, reserved_ms - SAME_MS]) - period.start_ms, period.length_ms
    )
    slots = windows.astype(np.int64) * len(period.subframe_ms)
    first, end, reserved = slots + period.subframe_ms.searchsorted(period.start_ms + into_ms)
    reserved[(reserved_ms >= deadline_ms) | (reserved >= end) | (reserved < first.clip(0))] = -1
    whose = packets.vehicle, packets.flow, periodic, packets.priority.astype(np.int64)
    return Entries(*whose, arrival_ms - period.start_ms, deadline_ms - period.start_ms, first, end, reserved)


def _crowding(backlog: Backlog, vehicles: Columns, settings: Settings, period: Period) -> Crowding:
    position_m, (losses, step_m) = positions_m(vehicles, settings), pair_losses(settings)
    named = vehicles.has("clusters")
    starts: Ints = np.zeros(len(vehicles) + 1, np.int64)
    clusters = stretch = starts[1:]
    if named.any():  # a named cluster may reach anywhere, so the whole cell is then one stretch
        names = [own or () for own in vehicles.entries("clusters")]
        clustering = cluster(names, position_m * np.nan, stretch, settings.cluster_range_m, 1)
        starts, clusters, named = clustering.starts, clustering.clusters, np.fromiter(map(bool, names), bool)
    else:
        along_m = position_m[:, longer_axis(position_m)]
        stretch = (along_m - along_m.min()) // max(len(losses) * step_m, settings.cluster_range_m)
        stretch = stretch.astype(np.int64) % _MOST_STRETCHES
    where = np.array(position_m, order="C"), stretch, named, starts, clusters, float(settings.cluster_range_m)
    busy = (period.length_ms / backlog.interval_ms[backlog.is_next]).sum() > len(period.subframe_ms)
    times_ms = period.subframe_ms - float(period.start_ms), period.length_ms
    return Crowding(
        *where,
        losses,
        step_m,
        settings.solver.repeats,
        bool(busy),
        0.0,
        _delay_price(backlog, period),
        *times_ms,
    )


def _delay_price(backlog: Backlog, period: Period) -> float:
    """In a burst, the packets that wait are all of one age. A mix of new and old shows steady traffic."""
    age_ms = period.start_ms - backlog.arrival_ms[backlog.interval_ms == 0]
    older = np.count_nonzero(age_ms > period.length_ms)
    steadiness = 2 * min(older, len(age_ms) - older) / max(len(age_ms), 1)
    return float(_BURST_DELAY_PRICE + steadiness * _STEADY_DELAY_PRICE)


def pair_losses(settings: Settings) -> tuple[Floats, float]:
    """What a packet loses to another in its slot, by steps of distance; and the length of a step."""
    pool, step_m = settings.pool, settings.radio.range_m / STEPS_IN_RANGE
    if settings.solver.objective != "reliability":
        return _NO_LOSSES, step_m
    return _losses(settings.radio, pool.subchannels * pool.subchannel_bandwidth_mhz), step_m


@lru_cache(maxsize=16)
def _losses(radio: RadioSettings, bandwidth_mhz: float) -> Floats:
    """By distance, what a packet loses to another in its slot, if both take all the subchannels."""
    return np.array(loss_table(radio, bandwidth_mhz, needed_db=0.0).beside[0])  # as 300 bytes then need
