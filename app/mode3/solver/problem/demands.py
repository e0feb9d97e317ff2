"""Turns what rows ask for, a rate or a packet, into the terms from which utilities follow."""

from functools import partial

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.fleet import Fleet
from mode3.phy.rates import CQI_EFFICIENCY, SLACK_MBPS, capacity_mbps
from mode3.phy.transport import CQI_SINR_DB, SLACK_DB, Blocks, blocks_for
from mode3.solver.problem.capacities import capacities_of, widest_run
from mode3.solver.problem.previous import Memory
from mode3.solver.problem.utilities import AIM, BASE, BPS_PER_MBPS, HIGH, LOW, SLOPE, Demands, sets_of


def blocks_of(fleet: Fleet) -> Blocks | None:
    """How each packet would be sent, if there is any. For a rate, this means nothing."""
    if not fleet.rows.packet_bytes.any():
        return None
    rows, widest = fleet.rows, partial(widest_run, fleet)
    return blocks_for(fleet.settings.phy, rows.packet_bytes, rows.mcs, widest)


def room_of(fleet: Fleet, blocks: Blocks | None, memory: Memory) -> Blocks | None:
    """The same for the largest packet that each flow has lately had, so that its place suits the next too."""
    rows = fleet.rows
    if blocks is None or not fleet.timed or not (rows.packet_bytes < memory.places.room_bytes).any():
        return blocks
    room = blocks_for(fleet.settings.phy, room_bytes := memory.places.room_bytes)
    larger = (rows.timed & (rows.mcs < 0) & (rows.packet_bytes < room_bytes) & (room.mcs >= 0).any(axis=1))[
        :, None
    ]
    return Blocks._make(np.where(larger, wide, own) for wide, own in zip(room, blocks, strict=True))


def demands_of(fleet: Fleet, blocks: Blocks | None, room: Blocks | None, memory: Memory) -> Demands:
    pool, solver = fleet.settings.pool, fleet.settings.solver
    reliable, is_packet = solver.objective == "reliability", fleet.rows.packet_bytes > 0
    terms, narrowest = _rate_terms(fleet, reliable), np.ones(len(fleet.rows), np.int64)
    if blocks is not None and room is not None:
        terms[is_packet] = _packet_terms(fleet, blocks, room, reliable)[is_packet]
        narrowest[is_packet] = np.maximum((blocks.mcs >= 0).argmax(axis=1), 1)[is_packet]
    # Under `reliability` a move is priced in receptions, which only the annealing knows.
    stay_bonus = 0.0 if reliable else float(round((solver.change_price or 0) * BPS_PER_MBPS))
    sets = sets_of(pool)
    table = np.empty((2, len(sets.mask), pool.subframes))
    previous = previous_resources(fleet, memory)
    channel = capacities_of(fleet), fleet.rows.blocked
    return Demands(*channel, is_packet, terms, narrowest, *previous, stay_bonus, sets, table)


def _rate_terms(fleet: Fleet, reliable: bool) -> Floats:
    subchannels, reach_mbps = fleet.settings.pool.subchannels, fleet.rows.tolerance_mbps + SLACK_MBPS
    terms = np.zeros((len(fleet.rows), subchannels + 1, 5))
    terms[:, :, LOW] = (fleet.rows.demand_mbps - reach_mbps)[:, None]
    terms[:, :, AIM] = fleet.rows.demand_mbps[:, None]
    if reliable:  # any rate will do from the band up, and the fewer subchannels the better
        terms[:, :, HIGH] = np.inf
        terms[:, :, BASE] = np.arange(subchannels + 1, 0, -1) * BPS_PER_MBPS
    else:
        terms[:, :, HIGH] = (fleet.rows.demand_mbps + reach_mbps)[:, None]
        terms[:, :, SLOPE] = BPS_PER_MBPS
    return terms


def _packet_terms(fleet: Fleet, blocks: Blocks, room: Blocks, reliable: bool) -> Floats:
    """In band where the weakest subchannel supports the MCS, stated as that subchannel's capacity."""
    bandwidth_mhz, needed_db = fleet.settings.pool.subchannel_bandwidth_mhz, blocks.needed_db - SLACK_DB
    low_mbps = capacity_mbps(needed_db, np.zeros(len(fleet.rows), bool), bandwidth_mhz)
    if (is_cqi := fleet.row_is_cqi).any():
        efficiency = np.append(CQI_EFFICIENCY, 2 * CQI_EFFICIENCY[-1])  # the extra one is beyond any CQI
        low_mbps[is_cqi] = bandwidth_mhz * efficiency[CQI_SINR_DB.searchsorted(needed_db[is_cqi])]
    terms = np.zeros((*low_mbps.shape, 5))
    terms[:, :, LOW] = terms[:, :, AIM] = np.where(blocks.mcs >= 0, low_mbps, np.inf)
    terms[:, :, HIGH] = np.inf
    if not reliable:  # its own bits, less a trifle that makes the narrowest run with room the best
        excess = np.maximum(np.arange(terms.shape[1]), (room.mcs >= 0).argmax(axis=1)[:, None])
        terms[:, :, BASE] = np.rint(fleet.rows.demand_mbps * BPS_PER_MBPS)[:, None] - excess
    return terms


def previous_resources(fleet: Fleet, memory: Memory) -> tuple[Ints, Ints]:
    """Last window's resources, as far as the pool still has them."""
    pool, solver, (subframe, mask) = fleet.settings.pool, fleet.settings.solver, memory.places[1:3]
    fits = (subframe >= 0) & (subframe < pool.subframes) & (mask >> pool.subchannels == 0)
    if pool.contiguous:
        fits &= (mask + (mask & -mask)) & mask == 0
    if solver.objective == "reliability" and solver.change_price is None and len(mask) > pool.subframes:
        # Those who share its subframe were chosen before its direction was known.
        fits &= ~memory.motion.set_off[fleet.rows.vehicle]
    return np.where(fits, subframe, -1), np.where(fits, mask, 0).astype(np.int64)
