"""Checks grants against the paper's conditions. It shares no logic with the solver's model."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.fleet import Fleet
from mode3.model.grants import DENIED, GRANTED, STATUSES, Grants
from mode3.phy.rates import SLACK_MBPS, capacity_mbps
from mode3.phy.resources import held_by, subchannels_of
from mode3.rules.claims import Claimed, RowFault, match
from mode3.rules.clashes import find_clashes
from mode3.rules.dci import CURES, missignalled, own_missignalled
from mode3.rules.packet_check import judge_packets
from mode3.rules.timing import overtaken, repeats_of, twice_at_once, untimely
from mode3.schema.settings import Pool
from mode3.schema.verdict import Claim, Verdict, Violation, Violations

MOST_VIOLATIONS = 1000
CLAIM_TOLERANCE_MBPS = 1e-3


def check(fleet: Fleet, grants: Grants | Sequence[Claim]) -> Verdict:
    """Judge the grants by the reports alone."""
    pool, rows = fleet.settings.pool, fleet.rows
    claims, unmatched = match(fleet, grants)
    sends, malformed = _shapes(pool, claims)
    sent = claims if sends.all() else claims.take(sends)
    rate_mbps, in_band, faults, warnings = _carried(fleet, sent, malformed)
    type_1 = faults + _untrue(fleet, rate_mbps, in_band, claims, sends | (claims.status == DENIED))
    for i, _ in faults:  # only now, so that a faulty block is blamed once
        in_band[i] = False

    on_air = sent
    if claims.repeat_mask.any() or claims.repeat_subframe.max(initial=-1) >= 0:
        copies, misplaced = repeats_of(fleet, claims)
        sound, misshapen = _shapes(pool, copies)
        malformed += misplaced + misshapen
        copies = copies.take(sound)
        weak = copies.row[in_band[copies.row] & ~_carried(fleet, copies, malformed)[1][copies.row]]
        type_1 += [
            (row, "has a repeat where its channel does not carry it") for row in np.unique(weak).tolist()
        ]
        on_air = Claimed._make(map(np.concatenate, zip(sent, copies, strict=True)))
    if fleet.timed or fleet.period.notice_ms or not np.isnan(on_air.send_ms).all():
        malformed += untimely(fleet, on_air)
    if isinstance(grants, Grants):
        unmatched += own_missignalled(pool.phy, grants)
    elif wrong := list(missignalled(pool.phy, grants)):
        others = f" {len(wrong)} DCIs are wrong in all." if len(wrong) > 1 else ""
        warnings.append(
            f"Vehicle {wrong[0][0]!r} {wrong[0][1]}, so a radio would not send as granted.{others} "
            + CURES[pool.phy.dci]
        )
    if fleet.timed and (disorder := overtaken(fleet, claims)):
        if isinstance(grants, Grants):  # mode3's own. Another scheduler need not promise the order.
            malformed += disorder
        else:
            row, fault = disorder[0]
            warnings.append(
                f"Vehicle {fleet.senders[row]!r} {fault}, so its receivers get them out of order."
            )

    times = np.bincount(sent.row)
    type_3 = (
        (i, f"sends in subframes {used}")
        for i in (times > 1).nonzero()[0].tolist()
        if len(used := np.unique(sent.subframe[sent.row == i]).tolist()) > 1
    )
    type_2, type_4 = _clashes(fleet, rows.vehicle[on_air.row], on_air.subframe, on_air.mask)
    kinds = {
        "type_1": (_blame(fleet.senders[i], fault, "Type I: ") for i, fault in type_1),
        "type_2": type_2,
        "type_3": (_blame(fleet.senders[i], fault, "Type III: ") for i, fault in type_3),
        "type_4": type_4,
        "malformed": (_blame(*fault) for fault in unmatched + [(fleet.senders[i], f) for i, f in malformed]),
    }
    found = {kind: list(islice(items, MOST_VIOLATIONS)) for kind, items in kinds.items()}
    return Verdict(
        valid=not any(found.values()),
        violations=Violations(**found),
        sending=int(np.count_nonzero(times)),
        in_band=int(np.count_nonzero(in_band)),
        sum_rate_mbps=float(rate_mbps[in_band].sum()),
        warnings=warnings or None,
    )


def _carried(
    fleet: Fleet, sent: Claimed, malformed: list[RowFault]
) -> tuple[Floats, Bools, list[RowFault], list[str]]:
    """Type I: each row's rate, whether it is in band, and its transport block's faults and warnings."""
    pool, rows, row = fleet.settings.pool, fleet.rows, sent.row
    held, quality = held_by(sent.mask, pool.subchannels), fleet.quality_at(rows.vehicle[row], sent.subframe)
    capacity = capacity_mbps(quality, fleet.row_is_cqi[row], pool.subchannel_bandwidth_mhz)
    for i, k in zip(*(held & (capacity == 0)).nonzero(), strict=True):
        malformed.append((row[i], f"holds subchannel {k} of subframe {sent.subframe[i]}, unusable to it"))
    rate_mbps = np.bincount(row, (capacity * held).sum(axis=1), len(rows)).astype(float)
    in_band, faults, warnings = _in_band(fleet, rate_mbps), list[RowFault](), list[str]()
    if len(packets := rows.packet_bytes[row].nonzero()[0]):
        blocks = row[packets], held[packets], quality[packets], sent.mcs[packets], sent.block_bytes[packets]
        supported, faults, warnings = judge_packets(fleet, *blocks)
        in_band[row[packets]] = True
        in_band[row[packets][~supported]] = False  # if any of a row's copies is not
        rate_mbps[row[packets]] = rows.demand_mbps[row[packets]]
    return rate_mbps, in_band, faults, warnings


def _blame(name: str, fault: str, label: str = "") -> Violation:
    return Violation(vehicles=[name], message=f"{label}{name} {fault}")


def _clashes(fleet: Fleet, vehicle: Ints, subframe: Ints, mask: Ints) -> tuple[Iterator[Violation], ...]:
    """Those of Type II, and those of Type IV."""

    def blame(kind: str, a: int, b: int, fault: str) -> Violation:
        one, other = fleet.ids[a], fleet.ids[b]
        return Violation(vehicles=[one, other], message=f"Type {kind}: {one} and {other} {fault}")

    together, hidden = find_clashes(fleet.clustering, vehicle, subframe, mask, MOST_VIOLATIONS)
    type_2 = (
        blame("II", a, b, f"share a cluster and subframe {t}") for a, b, t, _ in sorted(together.tolist())
    )
    type_4 = (
        blame("IV", a, b, f"are one hop apart and share subchannel {k} of subframe {t}")
        for a, b, t, common in sorted(hidden.tolist())
        for k in subchannels_of(common)
    )
    doubled = twice_at_once(vehicle, subframe) if fleet.timed or fleet.settings.solver.repeats else []
    alone = (_blame(fleet.ids[i], f"sends twice in subframe {t}", "Type II: ") for i, t in doubled)
    return chain(type_2, alone), type_4


def _shapes(pool: Pool, claims: Claimed) -> tuple[Bools, list[RowFault]]:
    """The claims that hold resources of the pool, and the fault of each that the pool cannot give."""
    mask, denied = claims.mask, claims.status == DENIED
    empty = (claims.subframe < 0) | (mask == 0)
    sends = ~empty & (claims.subframe < pool.subframes) & (mask >> pool.subchannels == 0)
    gapped = (mask + (mask & -mask)) & (mask * pool.contiguous) != 0
    faults = []
    for i in np.where(denied, mask != 0, ~sends | gapped).nonzero()[0].tolist():
        if denied[i]:
            fault = "is denied, yet holds subchannels"
        elif empty[i]:
            fault = f"is {STATUSES[claims.status[i]]}, yet has no subframe or no subchannels"
        elif not sends[i]:
            fault = f"is outside the pool of {pool.subframes}×{pool.subchannels}; indices start at 0"
        else:
            fault = f"holds subchannels {[*subchannels_of(int(mask[i]))]}, which are not contiguous"
        faults.append((claims.row[i], fault))
    return sends, faults


def _in_band(fleet: Fleet, rate_mbps: Floats) -> Bools:
    """Type I for a rate."""
    margin_mbps = fleet.rows.tolerance_mbps + SLACK_MBPS
    inside = (rate_mbps > 0) & (rate_mbps >= fleet.rows.demand_mbps - margin_mbps)
    if fleet.settings.solver.objective != "reliability":  # where a rate above the band counts as granted
        inside &= rate_mbps <= fleet.rows.demand_mbps + margin_mbps
    return inside


def _untrue(fleet: Fleet, rate_mbps: Floats, inside: Bools, claims: Claimed, sound: Bools) -> list[RowFault]:
    """The grants whose status or rate says otherwise than Type I does."""
    rows, belied = fleet.rows, inside[claims.row] != (claims.status == GRANTED)
    if fleet.settings.solver.admission == "strict" and rate_mbps.any():
        belied |= ~(inside | (rows.deadline_ms <= fleet.period.start_ms))[claims.row]
    misstated = abs(claims.rate_mbps - rate_mbps[claims.row]) > CLAIM_TOLERANCE_MBPS
    faults = []
    for i in ((belied | misstated) & sound).nonzero()[0].tolist():
        row, status = claims.row[i], STATUSES[claims.status[i]]
        fault = f"claims {claims.rate_mbps[i]:g} Mbps but has {rate_mbps[row]:.4f}"
        if belied[i] and rows.packet_bytes[row]:
            carried = "carries" if inside[row] else "does not carry"
            fault = f"is {status}, and its channel {carried} its packet at that MCS and width"
        elif belied[i]:
            band = f"{rows.demand_mbps[row]:g} ± {rows.tolerance_mbps[row]:g}"
            fault = f"is {status} at {rate_mbps[row]:.4f} Mbps, {'in' if inside[row] else 'out'}side {band}"
        faults.append((row, fault))
    return faults
