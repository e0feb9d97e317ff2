"""The verifier's Type I for packets: the block holds all of it, and the channel supports the block's MCS."""

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.fleet import Fleet
from mode3.phy.transport import CQI_SINR_DB, MAX_CODE_RATE, SLACK_DB


def judge_packets(
    fleet: Fleet, row: Ints, held: Bools, quality: Floats, claimed_mcs: Floats, claimed_bytes: Floats
) -> tuple[Bools, list[tuple[int, str]], list[str]]:
    """Whether each sender's channel supports its MCS; the blocks' faults, each with its row; and warnings.

    A grant that names no MCS is taken to have the report's, or else the lowest that holds the packet.
    """
    packet_bytes, fixed = fleet.rows.packet_bytes[row], fleet.rows.mcs[row]
    bits, needed_db, code_rate = fleet.settings.phy.block_table()
    width, highest = held.sum(axis=1), bits.shape[1] - 1
    holds = bits[width] >= 8 * packet_bytes[:, None]
    holds[:, highest] = True  # where none does, the highest is blamed
    lowest = holds.argmax(axis=1)
    named = np.where(np.isnan(claimed_mcs), np.where(fixed >= 0, fixed, lowest), claimed_mcs)
    mcs = named.clip(0, highest).astype(int)
    block_bytes = bits[width, mcs] // 8

    faults = []
    for broken, wording in (
        (named != mcs, f"has MCS {{named:g}}, which is not from 0 to {highest}"),
        ((fixed >= 0) & (named != fixed), "has MCS {named:g}, but its report fixes MCS {fixed}"),
        (block_bytes < packet_bytes, "has a block of {block} bytes at MCS {mcs}, too small for its {packet}"),
        (
            abs(claimed_bytes - block_bytes) > 0,
            "claims {claimed:g} bytes, but MCS {mcs} on its run gives {block}",
        ),
    ):
        for i in broken.nonzero()[0].tolist():
            sizes = {"block": block_bytes[i], "packet": packet_bytes[i], "claimed": claimed_bytes[i]}
            faults.append((int(row[i]), wording.format(named=named[i], fixed=fixed[i], mcs=mcs[i], **sizes)))

    weakest = np.where(held, quality, np.inf).min(axis=1)  # NaN if any is unusable
    if (is_cqi := fleet.row_is_cqi[row]).any():
        weakest[is_cqi] = CQI_SINR_DB[np.nan_to_num(weakest[is_cqi]).astype(int)]
    rate = code_rate[width, mcs]
    return weakest >= needed_db[width, mcs] - SLACK_DB, faults, _too_dense(fleet, row, mcs, rate)


def _too_dense(fleet: Fleet, row: Ints, mcs: Ints, code_rate: Floats) -> list[str]:
    """Such a grant is valid, since LTE can signal it, but it may well be lost."""
    dense = (code_rate > MAX_CODE_RATE).nonzero()[0]
    if not len(dense):
        return []
    first, others = dense[0], f" That holds for {len(dense)} packets." if len(dense) > 1 else ""
    return [
        f"A packet of {fleet.senders[row[first]]!r} is sent at MCS {mcs[first]} with a code rate of "
        f"{code_rate[first]:.2f}, and above {MAX_CODE_RATE} a receiver need not decode it.{others} "
        "Use a smaller packet, a lower MCS or more subchannels."
    ]
