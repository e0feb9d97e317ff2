"""Enters packets in the calendar, each in the free slot of its budget where it costs least.

A slot is free if no cluster-mate has it. Its cost is the share of receptions that the packet would lose to
the others there, plus a price for the delay. Subchannels are left to the search of the packet's window.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.compiled import inline, kernel, routine

# Costs are shares of a packet's receptions.
_FLOW_DELAY_PRICE = 1e-9  # a reservation lasts, so its delay only decides between equal places
_REPEAT_GAIN = 0.02  # about what a repeat saves. A window with few slots in the budget may have none for it.
# A flow's budget may span two windows. It prefers the one that holds more of it, where it has more slots to
# move among, unless that is clearly more crowded. Higher values suit flows with offsets of their own, and
# lower ones spread flows that share an offset more evenly.
_CHOICE_PRICE = 2.0
_CROSSING = 1e3  # so high that a reservation changes windows only if its own is full
_MOST_CHAINED = 5_000_000  # slots looked at: a few tenths of a second, which only a gross overload uses up
_UNSEEN, _DEAD_END = -1, -2  # in place of the entry that wants an entry's slot


class Entries(NamedTuple):
    """The packets to plan, by flow and then by arrival. Times count from the window's start."""

    vehicle: Ints
    flow: Ints
    periodic: Bools
    priority: Ints
    arrival_ms: Floats
    deadline_ms: Floats
    first: Ints  # its budget holds the slots from `first` until before `end`; those below 0 have passed
    end: Ints
    reserved: Ints  # the slot that gives it the delay of its flow's last packet, or -1


class Crowding(NamedTuple):
    """What vehicles in one slot do to each other."""

    position_m: Floats
    stretch: Ints  # of the road. A vehicle bears only on those of its own and the two adjacent ones.
    named: Bools  # whether it names its clusters, which are then listed from `starts`
    starts: Ints
    clusters: Ints
    range_m: float  # within which the others share a cluster
    losses: Floats  # by distance, in steps of `step_m`; empty under `sum_rate`
    step_m: float
    repeats: bool
    busy: bool  # whether the flows send more packets than there are slots
    crossing_price: float  # that a new flow pays for leaving the window in whose course its packets arrive
    delay_price: float  # of a single packet that waits to the end of its budget
    offset_ms: Floats  # of each slot in its window
    period_ms: int


class Calendar(NamedTuple):
    """For each slot and stretch, a linked list of its entries."""

    entries: Entries
    slot: Ints  # by entry; -1 for none
    head: Ints
    after: Ints
    wanted_by: Ints  # room for the search in `_make_room`
    queue: Ints
    full: Ints  # by vehicle: the first and the end of a run of slots in which it found no room
    spare: Ints  # one number: how many more slots the search for chains may look at

    @classmethod
    def empty(cls, entries: Entries, stretches: int) -> "Calendar":
        slots = int(entries.end.max()) + 1
        slot, after, wanted_by, queue = np.full((4, len(entries.end)), -1)
        head, full = (
            np.full((slots, stretches), -1, np.int32),
            np.zeros((entries.vehicle.max() + 1, 2), np.int64),
        )
        return cls(entries, slot, head, after, wanted_by, queue, full, np.array([_MOST_CHAINED]))


@kernel
def book(calendar: Calendar, crowding: Crowding, order: Ints) -> None:
    """Plan the entries in this order. In one cluster, as many get a slot as can."""
    entries = calendar.entries
    for entry in order:
        lead = entry
        while calendar.slot[entry] < 0 and (entry == lead or entries.reserved[entry] < 0):
            wanted = entries.reserved[entry]
            if entry != lead:
                wanted = calendar.slot[lead] + entries.first[entry] - entries.first[lead]
            _place(calendar, crowding, entry, wanted if wanted < entries.end[entry] else -1)
            entry += 1
            if calendar.slot[lead] < 0 or not _follows(entries, crowding, lead, entry):
                break
    _keep_order(calendar, len(crowding.offset_ms))


@inline
def _follows(entries: Entries, crowding: Crowding, lead: int, entry: int) -> bool:
    """Whether an entry is a later packet of a new periodic flow, which gets the delay of the first.

    On a quiet road, a first packet from before this window was only reported late, and sets no example.
    """
    same = entry < len(entries.flow) and entries.flow[entry] == entries.flow[lead]
    in_time = entries.first[lead] >= 0 or crowding.busy
    return bool(same and in_time and entries.periodic[lead] and entries.periodic[entry])


@routine
def _place(calendar: Calendar, crowding: Crowding, entry: int, wanted: int) -> None:
    if wanted >= 0 and _survey(calendar, crowding, entry, wanted)[0] == 0:
        _enter(calendar, crowding, entry, wanted)
        return
    entries, per_window = calendar.entries, len(crowding.offset_ms)
    first, end, periodic = entries.first[entry], entries.end[entry], entries.periodic[entry]
    # A new flow goes by the crowd around its second packet, as the first slots are emptier than later ones.
    shift = entries.first[entry + 1] - first if _follows(entries, crowding, entry, entry + 1) else 0
    shift = shift if wanted < 0 < shift and end + shift < len(calendar.head) else 0
    best, least, first, full = -1, np.inf, max(first, 0), calendar.full[entries.vehicle[entry]]
    since = first
    if full[0] <= first <= full[1]:  # in an overload, each packet would search the same slots again
        since, first = full[0], full[1]
    for window in range(first // per_window, (end - 1) // per_window + 1 if first < end else 0):
        low, high = max(first, window * per_window), min(end, (window + 1) * per_window)
        if _waiting(entries, crowding, entry, low) >= least:
            break
        slot, cost, summed = _cheapest(calendar, crowding, entry, low, high, shift)
        if periodic and crowding.busy:  # it will often have to move, and can do so only within its window
            cost = (summed + _CHOICE_PRICE) / (high - low)
        cost += crowding.crossing_price * (periodic and low > first and first % per_window > 0)
        cost += _REPEAT_GAIN * crowding.repeats / (high - low) ** 2
        cost += _CROSSING * (wanted >= 0 and wanted // per_window != window)
        if slot >= 0 and cost < least:
            best, least = slot, cost
    if best >= 0:
        _enter(calendar, crowding, entry, best)
    elif first < end:
        _make_room(calendar, crowding, entry, first)
        if calendar.slot[entry] < 0:
            full[0], full[1] = since, end


@routine
def _cheapest(
    calendar: Calendar, crowding: Crowding, entry: int, low: int, high: int, shift: int
) -> tuple[int, float, float]:
    """The best free slot of a range or else -1, its cost, and the losses summed over the range."""
    best, least, summed = -1, np.inf, 0.0
    for slot in range(low, high):
        blockers, _, lost = _survey(calendar, crowding, entry, slot)
        if shift:
            lost = _survey(calendar, crowding, entry, slot + shift)[2]
        summed += lost
        if crowding.repeats:  # the slot beside it stands in for that of its repeat
            lost += _survey(calendar, crowding, entry, min((slot + shift) ^ 1, len(calendar.head) - 1))[2]
        cost = lost + _waiting(calendar.entries, crowding, entry, slot)
        if not blockers and cost < least:
            best, least = slot, cost
        if not (blockers or lost or crowding.busy):
            break
    return best, least, summed


@inline
def _waiting(entries: Entries, crowding: Crowding, entry: int, slot: int) -> float:
    window, at = divmod(slot, len(crowding.offset_ms))
    delay_ms = window * crowding.period_ms + crowding.offset_ms[at] - entries.arrival_ms[entry]
    spent = delay_ms / (entries.deadline_ms[entry] - entries.arrival_ms[entry])
    # By the fourth power, the first third of a budget is nearly free, and its end is a last resort.
    return float(_FLOW_DELAY_PRICE * spent if entries.periodic[entry] else crowding.delay_price * spent**4)


@routine
def _survey(calendar: Calendar, crowding: Crowding, entry: int, slot: int) -> tuple[int, int, float]:
    """How many in a slot keep an entry out of it, one of those, and what the entry would lose there."""
    entries, stretches, position_m = calendar.entries, calendar.head.shape[1], crowding.position_m
    a, blockers, blocker, lost = entries.vehicle[entry], 0, -1, 0.0
    for turn in range(min(stretches, 3)):
        other = calendar.head[slot, (crowding.stretch[a] + stretches - 1 + turn) % stretches]
        while other >= 0:
            b = entries.vehicle[other]
            apart_m = sqrt(
                (position_m[a, 0] - position_m[b, 0]) ** 2 + (position_m[a, 1] - position_m[b, 1]) ** 2
            )
            near = apart_m <= crowding.range_m and not (crowding.named[a] and crowding.named[b])
            if a == b or near or _share_a_cluster(crowding, a, b):
                blockers, blocker = blockers + 1, other
            # A packet does not wait for the sake of a lower priority.
            counts = entries.priority[other] <= entries.priority[entry]
            if counts and apart_m < len(crowding.losses) * crowding.step_m:
                lost += crowding.losses[int(apart_m / crowding.step_m)]
            other = calendar.after[other]
    return blockers, blocker, lost


@inline
def _share_a_cluster(crowding: Crowding, a: int, b: int) -> bool:
    starts, clusters = crowding.starts, crowding.clusters
    i, j = starts[a], starts[b]
    while i < starts[a + 1] and j < starts[b + 1] and clusters[i] != clusters[j]:
        i, j = (i + 1, j) if clusters[i] < clusters[j] else (i, j + 1)
    return bool(i < starts[a + 1] and j < starts[b + 1])


@routine
def _enter(calendar: Calendar, crowding: Crowding, entry: int, slot: int) -> None:
    """Take an entry out of the slot that it has, if any, and put it into this one."""
    head, after, old = calendar.head, calendar.after, calendar.slot[entry]
    stretch = crowding.stretch[calendar.entries.vehicle[entry]]
    if old >= 0 and head[old, stretch] == entry:
        head[old, stretch] = after[entry]
    elif old >= 0:
        before = head[old, stretch]
        while after[before] != entry:
            before = after[before]
        after[before] = after[entry]
    calendar.slot[entry], after[entry] = slot, head[slot, stretch]
    head[slot, stretch] = entry


@routine
def _make_room(calendar: Calendar, crowding: Crowding, seed: int, first: int) -> None:
    """Look for a chain of entries that each take the next one's slot, of which the last finds a free one.

    This is the augmenting path of a bipartite matching. Those on a search that failed need not be seen again.
    """
    entries, wanted_by, queue = calendar.entries, calendar.wanted_by, calendar.queue
    queue[0], seen, done, free = seed, 1, 0, -1
    while done < seen and free < 0 and calendar.spare[0] > 0:
        entry, done = queue[done], done + 1
        calendar.spare[0] -= entries.end[entry] - entries.first[entry]
        for slot in range(first if entry == seed else max(entries.first[entry], 0), entries.end[entry]):
            blockers, blocker, _ = _survey(calendar, crowding, entry, slot)
            if blockers == 0:
                free = slot
                break
            if blockers == 1 and wanted_by[blocker] == _UNSEEN:
                wanted_by[blocker], queue[seen], seen = entry, blocker, seen + 1
    mark = _DEAD_END if free < 0 else _UNSEEN
    while free >= 0:
        vacated = calendar.slot[entry]
        _enter(calendar, crowding, entry, free)
        entry, free = wanted_by[entry], vacated
    for at in range(1, seen):
        wanted_by[queue[at]] = mark


@routine
def _keep_order(calendar: Calendar, per_window: int) -> None:
    """If a flow's packet would wait while a later one is sent now, the later one waits instead."""
    entries, slot = calendar.entries, calendar.slot
    for one in range(len(slot)):
        if max(slot[one], entries.reserved[one] if slot[one] < 0 else -1) < per_window:
            continue
        later = one + 1
        while (
            later < len(slot)
            and entries.flow[later] == entries.flow[one]
            and entries.first[later] < per_window
        ):
            if slot[later] < per_window and entries.deadline_ms[one] <= entries.deadline_ms[later]:
                slot[one], slot[later] = max(slot[later], 0), per_window
                break
            later += 1
