"""Checks grants against the paper's conditions. It shares no logic with the solver's model."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.batch.fleet import Fleet
from mode3.model.batch.grants import DENIED, GRANTED, STATUSES, Grants
from mode3.model.phy.rates import SLACK_MBPS, capacity_mbps
from mode3.model.rules.clashes import find_clashes
from mode3.model.rules.packet_check import judge_packets
from mode3.model.schema.result import Grant
from mode3.model.schema.settings import Pool
from mode3.model.schema.verdict import Claim, Verdict, Violation, Violations

MOST_VIOLATIONS = 1000
CLAIM_TOLERANCE_MBPS = 1e-3


class _Rows(NamedTuple):
    """Grants as arrays. Another scheduler's may have any number of rows for a vehicle."""

    vehicle: Ints
    status: Ints
    subframe: Ints  # -1 for none
    mask: Ints
    rate_mbps: Floats  # NaN where none is claimed; and so for the next two
    mcs: Floats
    block_bytes: Floats


def check(fleet: Fleet, grants: Grants | Sequence[Grant | Claim]) -> Verdict:
    """Judge the grants by the reports alone."""
    pool, ids = fleet.settings.pool, fleet.ids
    rows, malformed = _own_rows(fleet, grants) if isinstance(grants, Grants) else _listed_rows(fleet, grants)
    sends, misshapen = _shapes(pool, rows)
    malformed += [_blame(ids[rows.vehicle[row]], fault) for row, fault in misshapen]
    vehicle, subframe, mask = rows.vehicle[sends], rows.subframe[sends], rows.mask[sends]

    held = mask[:, None] >> np.arange(pool.subchannels) & 1
    quality = fleet.quality_at(vehicle, subframe)
    capacity = capacity_mbps(quality, fleet.is_cqi[vehicle], pool.subchannel_bandwidth_mhz)
    for row, k in zip(*(held > np.ceil(capacity)).nonzero(), strict=True):
        malformed.append(
            _blame(ids[vehicle[row]], f"holds subchannel {k} of subframe {subframe[row]}, unusable to it")
        )
    rate_mbps = np.bincount(vehicle, (capacity * held).sum(axis=1), len(fleet)).astype(float)
    in_band, faults = _in_band(fleet, rate_mbps), list[tuple[int, str]]()
    if len(packets := fleet.packet_bytes[vehicle].nonzero()[0]):
        claimed = rows.mcs[sends][packets], rows.block_bytes[sends][packets]
        senders = vehicle[packets]
        in_band[senders], faults = judge_packets(
            fleet, senders, held[packets] > 0, quality[packets], *claimed
        )
        rate_mbps[senders] = fleet.demand_mbps[senders]
    type_1 = [_blame(ids[i], fault, "Type I: ") for i, fault in faults]
    type_1 += _untrue(fleet, rate_mbps, in_band, rows, sends | (rows.status == DENIED))
    for i, _ in faults:  # only now, so that a faulty block is blamed once
        in_band[i] = False

    together, hidden = find_clashes(fleet.clustering, vehicle, subframe, mask, MOST_VIOLATIONS)
    type_2 = (
        Violation(
            vehicles=[ids[a], ids[b]],
            message=f"Type II: {ids[a]} and {ids[b]} share a cluster and subframe {row}",
        )
        for a, b, row, _ in sorted(together.tolist())
    )
    type_4 = (
        Violation(
            vehicles=[ids[a], ids[b]],
            message=f"Type IV: {ids[a]} and {ids[b]} are one hop apart "
            f"and share subchannel {k} of subframe {row}",
        )
        for a, b, row, common in sorted(hidden.tolist())
        for k in _subchannels(common)
    )
    times = np.bincount(vehicle)
    type_3 = (
        _blame(ids[i], f"sends in subframes {used}", "Type III: ")
        for i in (times > 1).nonzero()[0].tolist()
        if len(used := np.unique(subframe[vehicle == i]).tolist()) > 1
    )
    kinds = zip(Violations.model_fields, (type_1, type_2, type_3, type_4, malformed), strict=True)
    found = {kind: list(islice(items, MOST_VIOLATIONS)) for kind, items in kinds}
    return Verdict(
        valid=not any(found.values()),
        violations=Violations(**found),
        sending=int(np.count_nonzero(times)),
        in_band=int(np.count_nonzero(in_band)),
        sum_rate_mbps=float(rate_mbps[in_band].sum()),
    )


def _blame(name: str, fault: str, label: str = "") -> Violation:
    return Violation(vehicles=[name], message=f"{label}{name} {fault}")


def _subchannels(mask: int) -> list[int]:
    return [k for k in range(mask.bit_length()) if mask >> k & 1]


def _own_rows(fleet: Fleet, grants: Grants) -> tuple[_Rows, list[Violation]]:
    if grants.ids != fleet.ids:
        return _listed_rows(fleet, grants.as_list())
    nothing = np.full(len(fleet), np.nan)
    claimed = (
        nothing if column is None else np.where(column < 0, nothing, column)
        for column in (grants.mcs, grants.block_bytes)
    )
    return _Rows(
        np.arange(len(fleet)), grants.status, grants.subframe, grants.mask, grants.rate_mbps, *claimed
    ), []


def _listed_rows(fleet: Fleet, grants: Sequence[Grant | Claim]) -> tuple[_Rows, list[Violation]]:
    """Any index outside the pool becomes the first one past its end."""
    index, pool = {name: i for i, name in enumerate(fleet.ids)}, fleet.settings.pool
    rows, claimed, seen, malformed = [], [], set(), []
    for grant in grants:
        name, subframe = grant.vehicle_id, grant.subframe
        if name not in index:
            malformed.append(_blame(name, "has a grant but is not in the problem"))
            continue
        if name in seen:
            malformed.append(_blame(name, "has more than one grant"))
        seen.add(name)
        if len(set(grant.subchannels)) < len(grant.subchannels):
            malformed.append(_blame(name, "lists a subchannel twice"))
        mask = sum({1 << (k if 0 <= k < pool.subchannels else pool.subchannels) for k in grant.subchannels})
        row = -1 if subframe is None else subframe if 0 <= subframe < pool.subframes else pool.subframes
        rows.append((index[name], STATUSES.index(grant.status), row, mask))
        claimed.append((grant.rate_mbps, grant.mcs, grant.transport_block_bytes))
    malformed += [_blame(name, "has no grant") for name in index if name not in seen]
    return _Rows(
        *np.array(rows, np.int64).reshape(-1, 4).T, *np.array(claimed, float).reshape(-1, 3).T
    ), malformed


def _shapes(pool: Pool, rows: _Rows) -> tuple[Bools, list[tuple[int, str]]]:
    """The rows that hold resources of the pool, and the fault of each row that the pool cannot give."""
    mask, denied = rows.mask, rows.status == DENIED
    empty = (rows.subframe < 0) | (mask == 0)
    sends = ~empty & (rows.subframe < pool.subframes) & (mask >> pool.subchannels == 0)
    gapped = (mask + (mask & -mask)) & (mask * pool.contiguous) != 0
    faults = []
    for row in np.where(denied, mask != 0, ~sends | gapped).nonzero()[0].tolist():
        if denied[row]:
            fault = "is denied, yet holds subchannels"
        elif empty[row]:
            fault = f"is {STATUSES[rows.status[row]]}, yet has no subframe or no subchannels"
        elif not sends[row]:
            fault = f"is outside the pool of {pool.subframes}×{pool.subchannels}; indices start at 0"
        else:
            fault = f"holds subchannels {_subchannels(int(mask[row]))}, which are not contiguous"
        faults.append((row, fault))
    return sends, faults


def _in_band(fleet: Fleet, rate_mbps: Floats) -> Bools:
    """Type I for a rate."""
    margin_mbps = fleet.tolerance_mbps + SLACK_MBPS
    inside = (rate_mbps > 0) & (rate_mbps >= fleet.demand_mbps - margin_mbps)
    if fleet.settings.solver.objective != "reliability":  # where a rate above the band counts as granted
        inside &= rate_mbps <= fleet.demand_mbps + margin_mbps
    return inside


def _untrue(fleet: Fleet, rate_mbps: Floats, inside: Bools, rows: _Rows, readable: Bools) -> list[Violation]:
    """The grants whose status or rate says otherwise than Type I does."""
    belied = inside[rows.vehicle] != (rows.status == GRANTED)
    if fleet.settings.solver.admission == "strict" and rate_mbps.any():
        belied |= ~inside[rows.vehicle]
    misstated = abs(rows.rate_mbps - rate_mbps[rows.vehicle]) > CLAIM_TOLERANCE_MBPS
    faults = []
    for row in ((belied | misstated) & readable).nonzero()[0].tolist():
        i = rows.vehicle[row]
        fault = f"claims {rows.rate_mbps[row]:g} Mbps but has {rate_mbps[i]:.4f}"
        if belied[row] and fleet.packet_bytes[i]:
            carried = "carries" if inside[i] else "does not carry"
            fault = (
                f"is {STATUSES[rows.status[row]]}, and its channel {carried} its packet at that MCS and width"
            )
        elif belied[row]:
            band = (
                f"{'in' if inside[i] else 'out'}side {fleet.demand_mbps[i]:g} ± {fleet.tolerance_mbps[i]:g}"
            )
            fault = f"is {STATUSES[rows.status[row]]} at {rate_mbps[i]:.4f} Mbps, {band}"
        faults.append(_blame(fleet.ids[i], fault, "Type I: "))
    return faults
