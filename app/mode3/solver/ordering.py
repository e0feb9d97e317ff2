"""A flow's packets go on air in the order of their arrivals, unless the later one has the earlier deadline.

The search knows nothing of that. Where its answer breaks the order, the flow's packets change places, each
is confined to the time around its new place, and the window is solved again.
"""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Ints, groups_of
from mode3.model.rows import Rows


class Reordered(NamedTuple):
    """By row."""

    source: Ints  # the row whose place it takes
    blocked: Ints  # as in `Rows`
    takes_part: Bools  # the others keep their denials, or wait


def reorder(rows: Rows, subframe: Ints) -> Reordered | None:
    """None if these subframes keep the order."""
    if not (rows.vehicle[1:] == rows.vehicle[:-1]).any():
        return None
    subframes, number = rows.blocked.shape[1], {name: i for i, name in enumerate(set(rows.flow_id.tolist()))}
    flow = rows.vehicle * len(number) + np.array([number[name] for name in rows.flow_id.tolist()])
    turn = np.where(subframe < 0, subframes, subframe)  # one that waits comes after all of this window
    live = ((subframe >= 0) | (rows.slack > 0)).nonzero()[0]
    live = live[flow[live].argsort(kind="stable")]
    overtaken = (flow[live[1:]] == flow[live[:-1]]) & (turn[live[1:]] < turn[live[:-1]])
    source = np.arange(len(rows))
    suspects = live[np.isin(flow[live], flow[live[1:][overtaken]])] if overtaken.any() else live[:0]
    for group in groups_of(flow[suspects]):
        own = suspects[group]
        for at, row in enumerate(own):
            followers = own[at:][rows.deadline_ms[own[at:]] >= rows.deadline_ms[row]]
            first = followers[turn[source[followers]].argmin()]
            source[row], source[first] = source[first], source[row]
    if (turn[source] == turn).all():
        return None

    turn, sent = turn[source], (subframe[source] >= 0).nonzero()[0]
    sent = sent[np.lexsort((turn[sent], flow[sent]))]
    pairs = flow[sent[1:]] == flow[sent[:-1]]
    earlier, later = sent[:-1][pairs], sent[1:][pairs]
    after_cut = np.arange(subframes) > (turn[earlier] + turn[later])[:, None] // 2
    blocked = rows.blocked.copy()
    blocked[earlier] |= -after_cut.astype(np.int32)
    blocked[later] |= after_cut.astype(np.int32) - 1
    return Reordered(source, blocked, (turn < subframes) | (np.bincount(flow)[flow] == 1))
