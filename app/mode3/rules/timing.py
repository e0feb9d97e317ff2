"""The verifier's rules on time: delay budgets, a flow's order, repeats, and a vehicle's one radio."""

import numpy as np

from mode3.arrays import Ints
from mode3.model.fleet import Fleet
from mode3.rules.claims import Claimed, RowFault


def untimely(fleet: Fleet, sent: Claimed) -> list[RowFault]:
    """The transmissions outside their budgets, without notice, or not at the time that they claim."""
    send_ms = fleet.period.subframe_ms[sent.subframe]
    arrival_ms, deadline_ms = fleet.rows.arrival_ms[sent.row], fleet.rows.deadline_ms[sent.row]
    faults = []
    for i in ((send_ms < arrival_ms) | (send_ms >= deadline_ms)).nonzero()[0].tolist():
        budget = f"which runs from {arrival_ms[i]:.16g} until before {deadline_ms[i]:.16g}"
        faults.append((sent.row[i], f"sends at {send_ms[i]} ms, outside its packet's delay budget, {budget}"))
    if notice_ms := fleet.period.notice_ms:
        told_ms = send_ms - fleet.rows.heard_ms[sent.row]
        for i in (told_ms < notice_ms).nonzero()[0].tolist():
            faults.append((sent.row[i], f"sends {told_ms[i]:g} ms after it is heard of, within notice_ms"))
    for i in (abs(sent.send_ms - send_ms) > 0).nonzero()[0].tolist():
        truth = f"subframe {sent.subframe[i]} is at {send_ms[i]}"
        faults.append((sent.row[i], f"claims a send_ms of {sent.send_ms[i]:.16g}, but {truth}"))
    return faults


def repeats_of(fleet: Fleet, claims: Claimed) -> tuple[Claimed, list[RowFault]]:
    """The later copies as claims of their own, and the faults in how they follow the first."""
    phy, (of, number) = (
        fleet.settings.pool.phy,
        ((claims.repeat_subframe >= 0) | (claims.repeat_mask != 0)).nonzero(),
    )
    first = claims.take(of)
    copies = first._replace(
        subframe=claims.repeat_subframe[of, number],
        mask=claims.repeat_mask[of, number],
        send_ms=claims.repeat_send_ms[of, number],
    )
    gap, is_packet = copies.subframe - first.subframe, fleet.rows.packet_bytes[first.row] > 0
    rules = {
        "has a repeat, but solver.repeats is off": np.full(len(gap), not fleet.settings.solver.repeats),
        "has a repeat, which only a packet can have": ~is_packet,
        f"has a repeat that is not 1 to {phy.longest_gap} subframes after it": (gap < 1)
        | (gap > phy.longest_gap),
        "has a repeat of another width": np.bitwise_count(copies.mask) != np.bitwise_count(first.mask),
        f"has more than the {phy.most_copies} copies that one grant can have": number + 1 == phy.most_copies,
        "has repeats that are out of order": (number > 0)
        & (copies.subframe <= claims.repeat_subframe[of, number - 1]),
    }
    faults = [(row, fault) for fault, broken in rules.items() for row in first.row[broken].tolist()]
    return copies.take(is_packet), faults


def twice_at_once(vehicle: Ints, subframe: Ints) -> list[tuple[int, int]]:
    """Each vehicle that has two transmissions in one subframe, with that subframe."""
    codes = np.sort(vehicle << 16 | subframe)
    return [divmod(code, 1 << 16) for code in sorted(set(codes[1:][codes[1:] == codes[:-1]].tolist()))]


def overtaken(fleet: Fleet, claims: Claimed) -> list[RowFault]:
    """The packets that are sent, or left waiting, after a later one of their flow that is no more urgent."""
    rows, faults = fleet.rows, list[RowFault]()
    turn = np.full(len(rows), np.inf)  # for one that has no answer yet
    turn[claims.row] = np.where(claims.subframe < 0, np.nan, claims.subframe)
    one = np.arange(len(rows))
    for step in range(1, len(rows)):  # a vehicle's rows are adjacent, in the order of their arrivals
        one = one[one + step < len(rows)]
        if not len(one := one[rows.vehicle[one] == rows.vehicle[one + step]]):
            break
        later = one + step
        suspect = (turn[later] < turn[one]) & (rows.deadline_ms[one] <= rows.deadline_ms[later])
        for a, b in zip(one[suspect].tolist(), later[suspect].tolist(), strict=True):
            if rows.flow_id[a] == rows.flow_id[b] and len(faults) < len(rows):
                times = f"arrives at {rows.arrival_ms[b]:.16g} before the one of {rows.arrival_ms[a]:.16g}"
                faults.append((a, f"sends the packet of flow {rows.flow_id[a]!r} that {times}"))
    return faults
