"""The model again, in plain Python and pair by pair, sharing no code with the product."""

from functools import cache
from itertools import combinations
from math import log2

_EFFICIENCY = {8: 1.9141, 9: 2.4063, 10: 2.7305, 11: 3.3223, 12: 3.9023, 13: 4.5234, 14: 5.1152, 15: 5.5547}
_CQI_DB = {0: -99, 8: 8.1, 9: 10.3, 10: 11.7, 11: 14.1, 12: 16.3, 13: 18.7, 14: 21, 15: 22.7}
# By width on subchannels of 10 resource blocks: the blocks for data, and their bits at each MCS.
_BLOCKS = {
    1: (8, "208 256 328 440 552 680 808 968 1096 1256 1384 "
        "1384 1608 1800 2024 2280 2472 2600 2856 3112 3496"),
    2: (18, "488 632 776 1032 1288 1544 1864 2216 2536 2856 3112 "
        "3112 3624 4136 4584 5160 5544 5992 6456 7224 7736"),
    3: (27, "744 968 1192 1544 1928 2344 2792 3368 3752 4264 4776 "
        "4776 5544 6200 6968 7736 8248 8760 9912 10680 11448"),
}  # fmt: skip
# The same bits in NR, and at each MCS the bits of a symbol times the code rate in 1024ths.
_NR_BLOCKS = {
    1: (
        "88 160 224 336 456 576 704 848 1032 1160 1032 1160 1416 1608 1864 2088 2216 2088 2216 2536 2792 "
        "3104 3368 3624 3904 4224 4480 4736 4864"
    ),
    2: (
        "408 576 736 984 1256 1608 1864 2216 2536 2976 2792 3104 3624 4096 4608 5248 5632 5376 5760 6528 "
        "7168 7808 8456 9224 9992 10504 11272 11784 12296"
    ),
    3: (
        "704 984 1224 1672 2088 2536 3104 3624 4096 4608 4480 4992 5760 6656 7424 8456 8968 8712 9480 "
        "10504 11528 12552 13576 14856 15880 16896 17928 18960 19464"
    ),
}
_NR_EFFICIENCY = (
    "240 314 386 502 616 758 898 1052 1204 1358 1360 1512 1736 1960 2212 2464 2632 2628 2796 3102 "
    "3402 3696 3996 4314 4632 4932 5238 5460 5688"
)


def capacity_mbps(vehicle, subframe, subchannel, mhz):
    if "cqi" not in vehicle and "sinr_db" not in vehicle:
        return 1
    if "cqi" in vehicle:
        return mhz * _EFFICIENCY.get(vehicle["cqi"][subframe][subchannel], 0)
    sinr_db = vehicle["sinr_db"][subframe][subchannel]
    return 0 if sinr_db is None else mhz * log2(1 + 10 ** (sinr_db / 10))


def choices(problem, vehicle):
    """Every (subframe, subchannels) that it may be given, with its rate."""
    pool = problem["pool"]
    for subframe in vehicle.get("subframes", range(pool["subframes"])):
        for size in range(1, pool["subchannels"] + 1):
            for held in combinations(range(pool["subchannels"]), size):
                rates = [
                    capacity_mbps(vehicle, subframe, k, pool.get("subchannel_bandwidth_mhz", 1.26))
                    for k in held
                ]
                if all(rates) and (not pool["contiguous"] or held[-1] - held[0] < size):
                    yield subframe, frozenset(held), sum(rates)


def conflict(problem, one, other, place, other_place):
    """2 or 4 for the type of condition that two vehicles break in these places, or None."""
    if place[0] != other_place[0]:
        return None
    mine, theirs = set(one["clusters"]), set(other["clusters"])
    if mine & theirs:
        return 2
    bridged = any(mine & set(v["clusters"]) and theirs & set(v["clusters"]) for v in problem["vehicles"])
    return 4 if bridged and set(place[1]) & set(other_place[1]) else None


def _is_nr(problem):
    return problem["pool"].get("standard") == "nr"


def _mcs(problem, vehicle, width):
    """The MCS of its packet on this width, or None."""

    def holding(width):
        sizes = map(int, (_NR_BLOCKS[width] if _is_nr(problem) else _BLOCKS[width][1]).split())
        return [mcs for mcs, bits in enumerate(sizes) if bits >= 8 * vehicle["packet_bytes"]]

    if (fixed := vehicle.get("mcs")) is None:
        return min(holding(width), default=None)
    return fixed if width == min((w for w in _BLOCKS if fixed in holding(w)), default=None) else None


def _too_dense(problem, vehicle, width):
    """In LTE at MCS 20, and at 19 on two subchannels, the code rate is above 0.93."""
    return not _is_nr(problem) and (width, _mcs(problem, vehicle, width)) in (
        (1, 20),
        (2, 19),
        (2, 20),
        (3, 20),
    )


def _avoids(problem, vehicle, width):
    """Whether its packet is too dense on this width, and need not be."""
    if "packet_bytes" not in vehicle or "mcs" in vehicle or not _too_dense(problem, vehicle, width):
        return False
    widths = {len(held) for _, held, _ in choices(problem, vehicle)}
    return any(
        _mcs(problem, vehicle, other) is not None and not _too_dense(problem, vehicle, other)
        for other in widths
    )


def _supports(problem, vehicle, subframe, held, mcs):
    blocks, sizes = _BLOCKS[len(held)]
    if _is_nr(problem):
        needed = (2 ** (int(_NR_EFFICIENCY.split()[mcs]) / 1024) - 1) * 10**0.46
    else:
        needed = 2 ** (int(sizes.split()[mcs]) / (180 * blocks) / 0.35) - 1
    if "cqi" in vehicle:
        return all(10 ** (_CQI_DB[vehicle["cqi"][subframe][k]] / 10) >= needed for k in held)
    return "sinr_db" not in vehicle or all(
        10 ** (vehicle["sinr_db"][subframe][k] / 10) >= needed for k in held
    )


def _worth(problem, vehicle, place, reliability):
    """Whether it is in band there, and what that adds; None if it cannot send there."""
    subframe, held, rate_mbps = place
    if "packet_bytes" in vehicle:
        if (mcs := _mcs(problem, vehicle, len(held))) is None:
            return None
        inside = _supports(problem, vehicle, subframe, held, mcs)
        slot_us = 15_000 / problem["pool"].get("subcarrier_khz", 15)
        return inside, inside * (0 if reliability else vehicle["packet_bytes"] * 8 / slot_us)
    excess_mbps = rate_mbps - vehicle["rate_mbps"]
    if (-excess_mbps if reliability else abs(excess_mbps)) > vehicle["tolerance_mbps"] + 1e-9:
        return False, 0
    return True, -len(held) if reliability else rate_mbps


def optimum(problem, reliability=False, bonus=lambda vehicle, place: 0):
    """The most senders by priority, then in band by priority, then rate, with any `bonus` for a place.

    Under reliability, the last is minus the subchannels of the rates that are met.
    """
    vehicles = problem["vehicles"]
    priorities = sorted({vehicle.get("priority", 5) for vehicle in vehicles})
    options = []
    for vehicle in vehicles:
        tier, found = [vehicle.get("priority", 5) == priority for priority in priorities], []
        for place in choices(problem, vehicle):
            if not _avoids(problem, vehicle, len(place[1])) and (
                worth := _worth(problem, vehicle, place, reliability)
            ):
                inside, value = worth
                found.append(
                    ((*tier, *(inside * own for own in tier), value + inside * bonus(vehicle, place)), place)
                )
        options.append(sorted(found, key=lambda option: option[0])[::-1])
    best = nothing = (0,) * (2 * len(priorities) + 1)

    @cache
    def clash(i, j, place, other):
        return conflict(problem, vehicles[i], vehicles[j], place, other)

    def extend(score, left):
        """`left` has each vehicle that is yet to be placed, with the options that are still open to it."""
        nonlocal best
        hope = tuple(map(sum, zip(score, *(found[0][0] for _, found in left if found), strict=True)))
        if not left:
            best = max(best, score)
        elif hope > best:
            (i, own), *others = left
            for worth, place in own:
                beside = [(j, [o for o in found if not clash(i, j, place, o[1])]) for j, found in others]
                extend(tuple(a + b for a, b in zip(score, worth, strict=True)), beside)
            extend(score, others)

    extend(nothing, list(enumerate(options)))
    return best
