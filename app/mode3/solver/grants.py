"""From resources to grants, with a reason for each that falls short."""

import numpy as np

from mode3.arrays import Ints
from mode3.model.batch.grants import DEGRADED, DENIED, GRANTED, REASONS, Grants
from mode3.model.phy.rates import capacity_mbps
from mode3.solver.window.capacities import table_mbps
from mode3.solver.window.instance import Instance, Resources


def grants_of(instance: Instance, resources: Resources) -> Grants:
    fleet, subframe, mask = instance.fleet, resources.subframe, resources.mask
    held = mask[:, None] >> np.arange(instance.pool.subchannels) & 1
    quality = fleet.quality_at(instance.everyone, subframe)
    rate_mbps = (capacity_mbps(quality, fleet.is_cqi, instance.pool.subchannel_bandwidth_mhz) * held).sum(
        axis=1
    )
    mcs = block_bytes = None
    is_packet, blocks = instance.demands.by_weakest, instance.blocks
    if blocks is not None:
        sent, cell = is_packet & (subframe >= 0), (instance.everyone, held.sum(axis=1))
        rate_mbps[sent] = fleet.demand_mbps[sent]
        mcs, block_bytes = np.where(sent, [blocks.mcs[cell], blocks.bits[cell] // 8], -1)
    status, reason = np.full(len(mask), GRANTED), np.zeros(len(mask), np.int64)
    if (short := resources.utility < 0).any():
        status[short] = np.where(subframe[short] < 0, DENIED, DEGRADED)
        reason[short] = REASONS.index("subchannels_taken")
        hopeless = (instance.best_utility < 0) & (status == DEGRADED)
        reason[hopeless] = REASONS.index("band_unreachable")
        reason[hopeless & is_packet] = REASONS.index("channel_too_weak")
        reason[_crowded_out(instance, resources)] = REASONS.index("cluster_full")
        reason[~instance.can_send] = REASONS.index("no_usable_subchannel")
        if blocks is not None:
            stuck = (is_packet & ~instance.can_send).nonzero()[0]
            has_room = table_mbps(fleet, stuck).any(axis=(1, 2))  # though on no run that is wide enough
            reason[stuck[has_room | (blocks.mcs[stuck] < 0).all(axis=1)]] = REASONS.index("packet_too_large")
    return Grants(fleet.ids, status, subframe, mask, rate_mbps, reason, mcs=mcs, block_bytes=block_bytes)


def _crowded_out(instance: Instance, resources: Resources) -> Ints:
    """The denied whose cluster-mates hold every subframe that they could use."""
    clustering, denied = instance.fleet.clustering, resources.subframe < 0
    member = instance.everyone.repeat(instance.cluster_counts)
    held = np.zeros((clustering.count, instance.pool.subframes + 1), bool)  # the extra one absorbs the -1s
    held[clustering.clusters, resources.subframe[member]] = True
    counts = instance.cluster_counts[denied]
    taken = np.logical_or.reduceat(held[clustering.clusters[denied[member]], :-1], counts.cumsum() - counts)
    usable = table_mbps(instance.fleet, instance.everyone[denied]).any(axis=2)
    return instance.everyone[denied][(taken | ~usable).all(axis=1)]
