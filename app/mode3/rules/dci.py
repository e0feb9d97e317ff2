"""Reads each DCI as a vehicle would, and holds it against its grant."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from mode3.model.grants import Grants
from mode3.phy.resources import subchannels_of
from mode3.phy.standard import Standard
from mode3.rules.claims import Fault
from mode3.schema.verdict import Claim, PacketClaim

CURES = {
    "dci_5a": "Encode it by TS 36.213, 14.1.1.4C, where the RIV holds the repeat's start, or leave it out.",
    "dci_3_0": "Encode it by TS 38.214, 8.1.5, for a pool that reserves up to 3 resources, or leave it out.",
}
_FIELDS = {"dci_5a": ("riv", "time_gap"), "dci_3_0": ("friv", "triv")}  # for frequency, and for time
_TRIVS = 497  # one for each choice of up to two of the 31 slots that follow


class _Granted(NamedTuple):
    held: tuple[int, ...]
    gaps: list[int]  # the slots to each repeat
    starts: list[int | None]  # and its first subchannel


def own_missignalled(phy: Standard, grants: Grants) -> list[Fault]:
    """Of mode3's own grants, whose lowest subchannel is written straight from their mask."""
    numbers, (frequency, time) = grants.numbers, _FIELDS[phy.dci]
    if frequency not in numbers:
        return []
    columns = [grants.mask, numbers[frequency], *([numbers[time]] if time in numbers else [])]
    for again, first in grants.later().values():
        columns += [(again - grants.subframe) * (again >= 0), first]
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    wrong = {row: fault for row in set(rows) if (fault := _own_fault(phy.dci, phy.subchannels, *row))}
    return (
        [(name, wrong[row]) for name, row in zip(grants.ids, rows, strict=True) if row in wrong]
        if wrong
        else []
    )


@lru_cache(maxsize=4096)
def _own_fault(dci: str, subchannels: int, mask: int, frequency: int, time: int = 0, *repeats: int) -> str:
    sent = [at for at in range(0, len(repeats), 2) if repeats[at]]
    granted = _Granted(subchannels_of(mask), [repeats[at] for at in sent], [repeats[at + 1] for at in sent])
    return _fault(dci, subchannels, granted, None, frequency, time) if mask else ""


def missignalled(phy: Standard, grants: Sequence[Claim]) -> Iterator[Fault]:
    """Of any scheduler's grants. A grant's own fields restate one of its packets, which is blamed once."""
    for grant in grants:
        faults = (_listed_fault(phy, claim) for claim in (*(grant.packets or ()), grant))
        yield from ((grant.vehicle_id, fault) for fault in dict.fromkeys(faults) if fault)


def _listed_fault(phy: Standard, claim: PacketClaim) -> str:
    if claim.subframe is None or not claim.subchannels:
        return ""
    if foreign := [name for name in _FIELDS if name != phy.dci and getattr(claim, name)]:
        return f"has a {foreign[0]}, but its pool signals with a {phy.dci}"
    if not (dci := getattr(claim, phy.dci)):
        return ""
    gaps = [again.subframe - claim.subframe for again in claim.later if again.subframe is not None]
    starts = [min(again.subchannels, default=None) for again in claim.later if again.subframe is not None]
    granted, values = _Granted(tuple(sorted(claim.subchannels)), gaps, starts), _FIELDS[phy.dci]
    return _fault(
        phy.dci, phy.subchannels, granted, dci.lowest_subchannel, *(getattr(dci, v) for v in values)
    )


def _fault(
    dci: str, subchannels: int, granted: _Granted, lowest: int | None, frequency: int | None, time: int | None
) -> str:
    """A vehicle ignores the start of a repeat that it does not send."""
    is_lte = dci == "dci_5a"
    values = sum(starts if is_lte else starts**2 for starts in range(1, subchannels + 1))
    if frequency is None or not 0 <= frequency < values:
        return f"has a {dci} that is not whole numbers with a {_FIELDS[dci][0]} below {values}"
    width, *starts = (_read_riv if is_lte else _read_friv)(frequency, subchannels)
    lowest = granted.held[0] if lowest is None else lowest
    if (named := tuple(range(lowest, lowest + width))) != granted.held:
        return f"has a {dci} that names the subchannels {[*named]}, but holds {[*granted.held]}"
    if is_lte and time not in (None, gap := next(iter(granted.gaps), 0)):
        return f"has a {dci} with a time_gap of {time}, where {gap} is right"
    if not is_lte and time is not None and _read_triv(time) != granted.gaps:
        return f"has a {dci} with a triv of {time}, which does not mean repeats after {granted.gaps} slots"
    for start, again in zip(starts, granted.starts, strict=False):
        if again not in (None, start):
            return f"has a {dci} that starts the repeat at subchannel {start}, but it starts at {again}"
    return ""


def _read_riv(riv: int, subchannels: int) -> tuple[int, ...]:
    """The width, and the repeat's start (TS 36.213, 14.1.1.4C)."""
    width, start = riv // subchannels + 1, riv % subchannels
    return (
        (subchannels + 2 - width, subchannels - 1 - start) if start + width > subchannels else (width, start)
    )


def _read_friv(friv: int, subchannels: int) -> tuple[int, ...]:
    """The width, and both repeats' starts (TS 38.214, 8.1.5). Each width has a value for every pair."""
    width, starts = 1, subchannels
    while friv >= starts**2:
        friv, width, starts = friv - starts**2, width + 1, starts - 1
    return width, friv % starts, friv // starts


def _read_triv(triv: int) -> list[int] | None:
    """The slots to each repeat (TS 38.214, 8.1.5)."""
    if not 0 <= triv < _TRIVS:
        return None
    if triv <= 31:
        return [triv] if triv else []
    between, second = (triv - 32) // 30, (triv - 32) % 30 + 1
    if second + between > 30:  # mirrored, as the third would lie out of reach
        between, second = 30 - between, 31 - second
    return [second, second + between + 1]
