"""Evens out the load over time, by letting some packets wait for a later window.

A crowd loses more than a lull saves. Packets crowd when they come at random, and far more when they share an
offset or relay one warning. So each stretch of road has queues, which are served at a steady rate.
"""

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.period import Period
from mode3.schema.report import DEFAULT_PRIORITY
from mode3.schema.settings import Settings
from mode3.traffic.backlog import Backlog

_STRETCH = 0.5  # of the radio's range
# Packets for each subframe of a stretch: so many cost hardly anything, and so many are a busy road's.
_ROOMY, _BUSY = 0.1, 0.15
_SHARE = 0.5  # of the single packets that wait. A smaller one saves little more, and delays longer.
_LOPSIDED = 1.3  # times its mean load, beyond which a stretch takes no new flow in a window
_URGENT, _SINGLE, _PERIODIC = range(_KINDS := 3)


def paced(backlog: Backlog, due: Bools, position_m: Floats, settings: Settings, period: Period) -> Bools:
    """Those of the due packets that had better wait. A flow that has had an answer keeps to its window."""
    periodic, copies = backlog.interval_ms > 0, 1 + settings.solver.repeats
    free = due & (backlog.is_new | ~periodic) & ~np.isnan(position_m[backlog.vehicle, 0])
    ready_ms = backlog.arrival_ms.clip(period.start_ms)
    sent_ms = np.where(free, ready_ms, np.fmax(ready_ms, backlog.arrival_ms + backlog.delay_ms))
    if not free.any() or _each_has_a_subframe(sent_ms[due], copies, period):
        return np.zeros(len(due), bool)

    # Where a new flow's first packet has waited until now, its next waits as long, or the flow would be back.
    waited_ms = np.append(0, period.start_ms - backlog.arrival_ms[:-1])
    follows = free & periodic & (np.diff(backlog.flow, prepend=-1) == 0) & (waited_ms > 0)
    waits: Bools = follows & (backlog.arrival_ms + waited_ms > period.end_ms - 0.5)
    if not len(rows := (free & ~waits).nonzero()[0]):
        return waits

    stretch = _stretches(position_m, _STRETCH * settings.radio.range_m)[backlog.vehicle]
    kind = np.where(backlog.priority < DEFAULT_PRIORITY, _URGENT, np.where(periodic, _PERIODIC, _SINGLE))
    rows = rows[np.lexsort((backlog.vehicle[rows], backlog.deadline_ms[rows], kind[rows], stretch[rows]))]
    kind, ready_ms = kind[rows], ready_ms[rows]
    queue = (np.diff(stretch[rows] * _KINDS + kind, prepend=-1) != 0).cumsum() - 1
    flows = backlog.is_next.nonzero()[0]
    mean = np.bincount(stretch[flows], 1 / backlog.interval_ms[flows], stretch.max() + 1)[stretch[rows]]
    left_ms = backlog.deadline_ms[rows].clip(period.end_ms) - ready_ms
    rate = _rates(queue, kind, mean, left_ms, copies, period)

    place = np.arange(len(rows)) - queue.searchsorted(queue)
    late = _turns_ms(ready_ms - period.start_ms, place / rate, queue) + 0.5 / rate > period.length_ms
    held = _count_from(stretch, sent_ms - period.start_ms, due & ~free, rows, period)
    lopsided = held > _LOPSIDED * rate * (period.end_ms - ready_ms) + 1
    waits[rows] = np.choose(kind, [late & (place > 0), late, late | lopsided])
    return waits


def _rates(queue: Ints, kind: Ints, mean: Floats, left_ms: Floats, copies: int, period: Period) -> Floats:
    """In packets a ms, as is the `mean` of a stretch's flows. None is too slow for its queue's budgets."""
    full = len(period.subframe_ms) / period.length_ms
    share = np.minimum(_SHARE * np.bincount(queue)[queue] / period.length_ms, _BUSY * full)
    usual = np.choose(kind, [_BUSY * full, share, mean]).clip(_ROOMY * full / copies)
    rates: Floats = np.maximum(usual, np.bincount(queue, 1 / left_ms)[queue])
    return rates


def _each_has_a_subframe(ready_ms: Floats, copies: int, period: Period) -> bool:
    """Whether the whole cell could send these with no two at once."""
    left = len(period.subframe_ms) - period.subframe_ms.searchsorted(np.sort(ready_ms))
    return bool((left >= copies * np.arange(len(left), 0, -1)).all())


def _stretches(position_m: Floats, length_m: float) -> Ints:
    """A number for each vehicle's square of the plane."""
    x, y = np.nan_to_num((position_m - np.fmin.reduce(position_m)) // length_m).T
    return np.unique(x * (y.max() + 1) + y, return_inverse=True)[1]


def _turns_ms(ready_ms: Floats, ahead_ms: Floats, queue: Ints) -> Floats:
    """When each is served, given how long all those before it in its queue take."""
    apart_ms = queue * (ready_ms.max() + ahead_ms.max() + 1)  # so that no queue holds up the next
    turns_ms: Floats = np.maximum.accumulate(ready_ms - ahead_ms + apart_ms) - apart_ms + ahead_ms
    return turns_ms


def _count_from(stretch: Ints, at_ms: Floats, counted: Bools, rows: Ints, period: Period) -> Ints:
    """For each of the rows, how many of those counted are on its stretch, at its time or later."""
    times_ms = stretch * period.length_ms + at_ms.clip(max=period.length_ms - 1)
    held_ms = np.sort(times_ms[counted])
    count: Ints = held_ms.searchsorted((stretch[rows] + 1) * period.length_ms) - held_ms.searchsorted(
        times_ms[rows]
    )
    return count
