"""Grants from any scheduler, matched with the rows that they answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.batch.fleet import Fleet
from mode3.model.batch.grants import STATUSES, Grants
from mode3.model.schema.result import Grant
from mode3.model.schema.verdict import Claim

Fault = tuple[str, str]  # a vehicle, and what is wrong with it


class Claimed(NamedTuple):
    """Grants as arrays. Another scheduler may give a row any number of them."""

    row: Ints
    status: Ints
    subframe: Ints  # -1 for none
    mask: Ints
    rate_mbps: Floats  # NaN where none is claimed; and so for the next two
    mcs: Floats
    block_bytes: Floats


def match(fleet: Fleet, grants: Grants | Sequence[Grant | Claim]) -> tuple[Claimed, list[Fault]]:
    if not isinstance(grants, Grants) or grants.ids != fleet.ids:
        return _listed(fleet, grants.as_list() if isinstance(grants, Grants) else grants)
    row = np.arange(len(fleet.rows))
    numbers = np.array([grants.numbers.get(name, ~row) for name in ("mcs", "transport_block_bytes")], float)
    numbers[numbers < 0] = np.nan
    return Claimed(row, grants.status, grants.subframe, grants.mask, grants.rate_mbps, *numbers), []


def _listed(fleet: Fleet, grants: Sequence[Grant | Claim]) -> tuple[Claimed, list[Fault]]:
    """Any index outside the pool becomes the first one past its end."""
    index, pool = {name: i for i, name in enumerate(fleet.ids)}, fleet.settings.pool
    wholes, numbers, seen, faults = [], [], set(), []
    for grant in grants:
        name, subframe = grant.vehicle_id, grant.subframe
        if name not in index:
            faults.append((name, "has a grant but is not in the problem"))
            continue
        if name in seen:
            faults.append((name, "has more than one grant"))
        seen.add(name)
        if len(set(grant.subchannels)) < len(grant.subchannels):
            faults.append((name, "lists a subchannel twice"))
        mask = sum({1 << (k if 0 <= k < pool.subchannels else pool.subchannels) for k in grant.subchannels})
        subframe = -1 if subframe is None else subframe if 0 <= subframe < pool.subframes else pool.subframes
        wholes.append((index[name], STATUSES.index(grant.status), subframe, mask))
        numbers.append((grant.rate_mbps, grant.mcs, grant.transport_block_bytes))
    faults += [(name, "has no grant") for name in index if name not in seen]
    columns = *np.array(wholes, np.int64).reshape(-1, 4).T, *np.array(numbers, float).reshape(-1, 3).T
    return Claimed(*columns), faults
