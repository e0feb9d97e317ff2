"""From resources to grants, with a reason for each that falls short."""

import numpy as np

from mode3.arrays import Ints
from mode3.model.grants import DEGRADED, DENIED, GRANTED, REASONS, Grants
from mode3.phy.rates import capacity_mbps
from mode3.phy.resources import held_by, run_of
from mode3.schema.grant_columns import REPEATS
from mode3.solver.problem.capacities import table_mbps
from mode3.solver.problem.instance import Instance, Resources, Solution
from mode3.solver.problem.taken import taken_in


def grants_of(instance: Instance, solution: Solution) -> Grants:
    resources = solution.resources
    fleet, rows, subframe, mask = instance.fleet, instance.rows, resources.subframe, resources.mask
    held, quality = held_by(mask, instance.pool.subchannels), fleet.quality_at(rows.vehicle, subframe)
    each_mbps = capacity_mbps(quality, fleet.row_is_cqi, instance.pool.subchannel_bandwidth_mhz)
    rate_mbps, numbers = (each_mbps * held).sum(axis=1), {}
    is_packet, blocks = instance.demands.by_weakest, instance.blocks
    if blocks is not None:
        sent, cell = is_packet & (subframe >= 0), (instance.everyone, held.sum(axis=1))
        rate_mbps[sent] = rows.demand_mbps[sent]
        numbers["mcs"] = np.where(sent, blocks.mcs[cell], -1)
        numbers["transport_block_bytes"] = np.where(sent, blocks.bits[cell] // 8, -1)
    if solution.repeats is not None:
        later = np.reshape([solution.repeats.subframe, run_of(solution.repeats.mask)[0]], (2, -1, len(mask)))
        for name, again, first in zip(REPEATS, *later, strict=False):
            numbers |= {f"{name}_subframe": again, f"{name}_first_subchannel": first}
    status, reason = np.full(len(mask), GRANTED), np.zeros(len(mask), np.int64)
    if (short := resources.utility < 0).any():
        status[short] = np.where(subframe[short] < 0, DENIED, DEGRADED)
        reason[short] = REASONS.index("subchannels_taken")
        hopeless, unable = (instance.best_alone < 0) & (status == DEGRADED), instance.best_alone == -np.inf
        reason[hopeless] = REASONS.index("band_unreachable")
        reason[hopeless & is_packet] = REASONS.index("channel_too_weak")
        reason[_crowded_out(instance, resources)] = REASONS.index("cluster_full")
        reason[unable] = REASONS.index("no_usable_subchannel")
        if blocks is not None:
            stuck = (is_packet & unable).nonzero()[0]
            has_room = table_mbps(fleet, stuck).any(axis=(1, 2))  # though on no run that is wide enough
            reason[stuck[has_room | (blocks.mcs[stuck] < 0).all(axis=1)]] = REASONS.index("packet_too_large")
    return Grants(fleet.senders, status, subframe, mask, rate_mbps, reason, numbers)


def _crowded_out(instance: Instance, resources: Resources) -> Ints:
    """The denied whose cluster-mates hold every subframe that they could use."""
    clusters, denied = instance.own_clusters, (resources.subframe < 0) & (instance.best_alone > -np.inf)
    member = instance.everyone.repeat(instance.cluster_counts)
    held = np.pad(taken_in(instance.fleet) != 0, ((0, 0), (0, 1)))  # the extra subframe absorbs the -1s
    held[clusters, resources.subframe[member]] = True
    counts = instance.cluster_counts[denied]
    taken = np.logical_or.reduceat(held[clusters[denied[member]], :-1], counts.cumsum() - counts)
    usable = table_mbps(instance.fleet, instance.everyone[denied]).any(axis=2)
    return instance.everyone[denied][(taken | ~usable).all(axis=1)]
