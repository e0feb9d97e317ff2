"""Reads each DCI format 5A as a vehicle would (TS 36.213, 14.1.1.4C), and holds it against its grant."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from mode3.model.grants import Grants
from mode3.phy.resources import subchannels_of
from mode3.rules.claims import Fault
from mode3.schema.verdict import Claim, PacketClaim

# A grant's subchannels; the subframes to its repeat, or 0; and the repeat's first subchannel, if it has one.
_Granted = tuple[tuple[int, ...], int, int | None]


def own_missignalled(subchannels: int, grants: Grants) -> list[Fault]:
    """Of mode3's own grants, whose lowest subchannel is written straight from their mask."""
    numbers = grants.numbers
    if "riv" not in numbers:
        return []
    columns = [grants.mask, numbers["riv"]]
    if (again := numbers.get("repeat_subframe")) is not None:
        gap = (again - grants.subframe) * (again >= 0)
        columns += [numbers["time_gap"], gap, numbers["repeat_first_subchannel"]]
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    wrong = {row: fault for row in set(rows) if (fault := _own_fault(subchannels, *row))}
    return (
        [(name, wrong[row]) for name, row in zip(grants.ids, rows, strict=True) if row in wrong]
        if wrong
        else []
    )


@lru_cache(maxsize=4096)
def _own_fault(
    subchannels: int, mask: int, riv: int, time_gap: int = 0, gap: int = 0, again: int = -1
) -> str:
    granted = subchannels_of(mask), gap, again if gap else None
    return _fault(subchannels, granted, None, riv, time_gap) if mask else ""


def missignalled(subchannels: int, grants: Sequence[Claim]) -> Iterator[Fault]:
    """Of any scheduler's grants. A grant's own fields restate one of its packets, which is blamed once."""
    for grant in grants:
        faults = (_listed_fault(subchannels, claim) for claim in (*(grant.packets or ()), grant))
        yield from ((grant.vehicle_id, fault) for fault in dict.fromkeys(faults) if fault)


def _listed_fault(subchannels: int, claim: PacketClaim) -> str:
    if not (dci := claim.dci_5a) or claim.subframe is None or not claim.subchannels:
        return ""
    gap, again = 0, None
    if (repeat := claim.repeat) and repeat.subframe is not None:
        gap, again = repeat.subframe - claim.subframe, min(repeat.subchannels, default=None)
    granted = tuple(sorted(claim.subchannels)), gap, again
    return _fault(subchannels, granted, dci.lowest_subchannel, dci.riv, dci.time_gap)


def _fault(
    subchannels: int, granted: _Granted, lowest: int | None, riv: int | None, time_gap: int | None
) -> str:
    """With no repeat, a vehicle takes only the width from the RIV."""
    (held, gap, again), values = granted, subchannels * (subchannels + 1) // 2
    if riv is None or not 0 <= riv < values:
        return f"has a dci_5a that is not whole numbers with a riv below {values}"
    width, start = riv // subchannels + 1, riv % subchannels
    if start + width > subchannels:
        width, start = subchannels + 2 - width, subchannels - 1 - start
    lowest = held[0] if lowest is None else lowest
    if (named := tuple(range(lowest, lowest + width))) != held:
        return f"has a dci_5a that names the subchannels {[*named]}, but holds {[*held]}"
    if time_gap not in (None, gap):
        return f"has a dci_5a with a time_gap of {time_gap}, where {gap} is right"
    if again not in (None, start):
        return f"has a dci_5a that starts the repeat at subchannel {start}, but it starts at {again}"
    return ""
