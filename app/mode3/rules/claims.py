"""Grants from any scheduler, matched with the rows that they answer. Each row has one answer, or may wait."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.fleet import Fleet
from mode3.model.grants import STATUSES, Grants
from mode3.schema.report import DEFAULT_FLOW
from mode3.schema.settings import Pool
from mode3.schema.verdict import Claim, ClaimedResource, PacketClaim

Fault = tuple[str, str]  # a vehicle, and what is wrong with it
RowFault = tuple[int, str]
_Key = tuple[str, str, float]  # a vehicle, a flow and an arrival in µs; "" and 0 for a plain report
_NUMBERS = ("mcs", "transport_block_bytes", "send_ms")


class Claimed(NamedTuple):
    """Grants as arrays. Another scheduler may give a row any number of them."""

    row: Ints
    status: Ints
    subframe: Ints  # -1 for none
    mask: Ints
    rate_mbps: Floats  # NaN where none is claimed; and so for the rest
    mcs: Floats
    block_bytes: Floats
    send_ms: Floats
    repeat_subframe: Ints  # these have a column for each repeat
    repeat_mask: Ints
    repeat_send_ms: Floats

    def take(self, chosen: Any) -> "Claimed":
        return Claimed._make(column[chosen] for column in self)


def match(fleet: Fleet, grants: Grants | Sequence[Claim]) -> tuple[Claimed, list[Fault]]:
    if isinstance(grants, Grants):
        claims, faults = _in_bulk(grants), list[Fault]()
        if _are_in_step(fleet, grants):
            return claims, faults
        keys = _keys(grants.ids, grants.flow_id or [""] * len(grants.ids), grants.arrival_ms)
    else:
        claims, keys, faults = _listed(fleet, grants)
    rows = fleet.rows
    wanted = _keys(fleet.senders, rows.flow_id.tolist(), rows.arrival_ms)
    index = dict(zip(wanted, range(len(wanted)), strict=True))
    claims = claims._replace(row=np.fromiter(map(index.get, keys, repeat(-1)), np.int64, len(keys)))
    for i in (claims.row < 0).nonzero()[0].tolist():
        faults.append((keys[i][0], f"has a grant{_for(keys[i])} but is not in the problem"))
    claims = claims.take(claims.row >= 0)
    answers, may_wait = np.bincount(claims.row, minlength=len(rows)), rows.deadline_ms > fleet.period.next_ms
    for row in ((answers > 1) | ((answers == 0) & ~may_wait)).nonzero()[0].tolist():
        faults.append(
            (wanted[row][0], f"has {'more than one' if answers[row] else 'no'} grant{_for(wanted[row])}")
        )
    return claims, faults


def _are_in_step(fleet: Fleet, grants: Grants) -> bool:
    """Whether each row has the grant at its own index, as is usual."""
    if grants.ids != fleet.senders:
        return False
    if not fleet.timed:
        return True
    same_flows = grants.flow_id == fleet.rows.flow_id.tolist()
    return same_flows and np.array_equal(grants.arrival_ms, fleet.rows.arrival_ms, equal_nan=True)


def _keys(ids: list[str], flow_ids: list[str], arrival_ms: Floats) -> list[_Key]:
    arrival_us = np.rint(np.where(np.isnan(arrival_ms), 0, arrival_ms) * 1000).tolist() or [0.0] * len(ids)
    return list(zip(ids, flow_ids, arrival_us, strict=True))


def _for(key: _Key) -> str:
    return f" for the packet of flow {key[1]!r} that arrives at {key[2] / 1000:.16g}" if key[1] else ""


def _in_bulk(grants: Grants) -> Claimed:
    row, numbers = np.arange(len(grants.ids)), grants.numbers
    later = grants.later()
    stated = np.array(
        [numbers.get(name, ~row) for name in (*_NUMBERS, *(f"{n}_send_ms" for n in later))], float
    )
    stated[stated < 0] = np.nan
    again, repeat_mask = np.empty((2, len(later), len(row)), np.int64)
    for at, (subframe, first) in enumerate(later.values()):
        run = grants.mask // np.maximum(grants.mask & -grants.mask, 1)
        again[at], repeat_mask[at] = subframe, (subframe >= 0) * run << first.clip(0)
    mcs, block_bytes, send_ms = stated[: len(_NUMBERS)]
    repeats = again.T, repeat_mask.T, stated[len(_NUMBERS) :].T
    return Claimed(
        row,
        grants.status,
        grants.subframe,
        grants.mask,
        grants.rate_mbps,
        mcs,
        block_bytes,
        send_ms,
        *repeats,
    )


def _listed(fleet: Fleet, grants: Sequence[Claim]) -> tuple[Claimed, list[_Key], list[Fault]]:
    pool, wholes, numbers, keys, faults = fleet.settings.pool, [], [], [], list[Fault]()
    answers = list(_answers(fleet, grants, faults))
    shape = len(answers), max((len(claim.later) for _, claim in answers), default=0)
    again, repeat_mask, repeat_ms = np.full(shape, -1), np.zeros(shape, np.int64), np.full(shape, np.nan)
    for i, (key, claim) in enumerate(answers):
        if any(len(set(each.subchannels)) < len(each.subchannels) for each in (claim, *claim.later)):
            faults.append((key[0], "lists a subchannel twice"))
        if claim.repeat and _resource(pool, claim.repeat) != _resource(pool, claim.later[0]):
            faults.append((key[0], "has a repeat that is not the first of its repeats"))
        keys.append(key)
        wholes.append((0, STATUSES.index(claim.status), *_resource(pool, claim)))
        numbers.append((claim.rate_mbps, claim.mcs, claim.transport_block_bytes, claim.send_ms))
        for at, copy in enumerate(claim.later):
            (again[i, at], repeat_mask[i, at]), repeat_ms[i, at] = _resource(pool, copy), copy.send_ms
    columns = *np.array(wholes, np.int64).reshape(-1, 4).T, *np.array(numbers, float).reshape(-1, 4).T
    return Claimed._make([*columns, again, repeat_mask, repeat_ms]), keys, faults


def _answers(
    fleet: Fleet, grants: Sequence[Claim], faults: list[Fault]
) -> Iterator[tuple[_Key, PacketClaim]]:
    """Each answer with the packet that it names. Its arrival may go unsaid where its flow has one packet."""
    flows = list(zip(fleet.senders, fleet.rows.flow_id.tolist(), strict=True))
    arrival_of, packets = dict(zip(flows, fleet.rows.arrival_ms.tolist(), strict=True)), Counter(flows)
    for grant in grants:
        name, own = grant.vehicle_id, (grant.subframe, grant.subchannels)
        if (
            grant.packets
            and grant.subchannels
            and own not in [(p.subframe, p.subchannels) for p in grant.packets]
        ):
            faults.append((name, "has a grant whose own resources are those of none of its packets"))
        for claim in grant.packets or [grant]:
            flow_id, arrival_ms = claim.flow_id or DEFAULT_FLOW, claim.arrival_ms
            if claim.status == "denied" and claim.reason == "vehicle_left" and not claim.subchannels:
                continue  # a cell's answer to one that is gone
            if flow_id == DEFAULT_FLOW and ((name, "") in packets or not fleet.timed):
                yield (name, "", 0), claim
                continue
            if arrival_ms is None:
                arrival_ms = (
                    arrival_of[name, flow_id] if packets[name, flow_id] == 1 else fleet.period.start_ms
                )
            yield (name, flow_id, round(arrival_ms * 1000)), claim


def _resource(pool: Pool, claim: ClaimedResource) -> tuple[int, int]:
    """Any index outside the pool becomes the first one past its end."""
    mask = sum({1 << (k if 0 <= k < pool.subchannels else pool.subchannels) for k in claim.subchannels})
    if claim.subframe is None:
        return -1, mask
    return claim.subframe if 0 <= claim.subframe < pool.subframes else pool.subframes, mask
