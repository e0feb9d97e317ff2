"""From places to grants, with a reason and advice for each that falls short."""

import numpy as np

from mode3.model.fleet import Fleet
from mode3.model.result import Grant, Reason
from mode3.solver.instance import Instance, Placement

_ADVICE: dict[Reason, str] = {
    "no_usable_subchannel": "Every subchannel was reported unusable; report a SINR or a CQI above 0.",
    "band_unreachable": "No set of subchannels in one subframe gives a rate in the band; widen "
    "tolerance_mbps or change rate_mbps. If one subchannel is already too much, use objective reliability.",
    "cluster_full": "Vehicles that share a cluster with it hold every subframe that it could use; add "
    "subframes, or make the clusters smaller.",
    "subchannels_taken": "Other vehicles hold every place that would suit it; add subframes or "
    "subchannels, or widen tolerance_mbps.",
    "infeasible": "Not every band can be met, and admission is strict; use best_effort, widen "
    "tolerance_mbps, or enlarge the pool.",
    "time_limit": "No allocation that meets every band was found in time; raise time_limit_ms, or use "
    "best_effort admission.",
    "too_large": "The window is too large for this formulation; use formulation relaxed.",
    "solver_fault": "The solver failed on this window; see the service's log, and keep reporting.",
}


def denial(vehicle_id: str, reason: Reason) -> Grant:
    return Grant(
        vehicle_id=vehicle_id,
        status="denied",
        subframe=None,
        subchannels=[],
        rate_mbps=0,
        reason=reason,
        advice=_ADVICE[reason],
    )


def deny_all(fleet: Fleet, reason: Reason) -> list[Grant]:
    return [denial(name, reason) for name in fleet.ids]


def grants_of(instance: Instance, places: Placement) -> list[Grant]:
    rates_mbps = instance.rates_mbps(np.arange(len(instance.fleet)), places.subframe, places.mask).tolist()
    subframes, masks, in_band = (
        places.subframe.tolist(),
        places.mask.tolist(),
        (places.rate_bps >= 0).tolist(),
    )
    sets = {mask: [k for k in range(instance.pool.subchannels) if mask >> k & 1] for mask in set(masks)}
    grants = []
    for i, name in enumerate(instance.fleet.ids):
        if subframes[i] < 0:
            grants.append(denial(name, _why_denied(instance, places, i)))
            continue
        grant = Grant(
            vehicle_id=name,
            status="granted" if in_band[i] else "degraded",
            subframe=subframes[i],
            subchannels=sets[masks[i]],
            rate_mbps=rates_mbps[i],
        )
        if not in_band[i]:
            grant.reason = "band_unreachable" if instance.best_bps[i] < 0 else "subchannels_taken"
            grant.advice = _ADVICE[grant.reason]
        grants.append(grant)
    return grants


def _why_denied(instance: Instance, places: Placement, vehicle: int) -> Reason:
    if not instance.can_send[vehicle]:
        return "no_usable_subchannel"
    topology = instance.topology
    open_subframes = np.append(instance.usable[vehicle] > 0, False)  # the extra one absorbs the -1s
    for cluster in topology.kind_clusters[topology.kind[vehicle]]:
        open_subframes[places.subframe[topology.members[cluster]]] = False
    return "subchannels_taken" if open_subframes.any() else "cluster_full"
