"""The model again, in plain Python and pair by pair, sharing no code with the product."""

from itertools import combinations
from math import log2

_EFFICIENCY = {8: 1.9141, 9: 2.4063, 10: 2.7305, 11: 3.3223, 12: 3.9023, 13: 4.5234, 14: 5.1152, 15: 5.5547}


def capacity_mbps(vehicle, subframe, subchannel):
    if "cqi" in vehicle:
        return 1.26 * _EFFICIENCY.get(vehicle["cqi"][subframe][subchannel], 0)
    sinr_db = vehicle["sinr_db"][subframe][subchannel]
    return 0 if sinr_db is None else 1.26 * log2(1 + 10 ** (sinr_db / 10))


def choices(problem, vehicle):
    """Every (subframe, subchannels) that it may be given, with its rate."""
    pool = problem["pool"]
    for subframe in range(pool["subframes"]):
        for size in range(1, pool["subchannels"] + 1):
            for held in combinations(range(pool["subchannels"]), size):
                rates = [capacity_mbps(vehicle, subframe, k) for k in held]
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


def _worth(vehicle, held, rate_mbps, reliability):
    excess_mbps = rate_mbps - vehicle["rate_mbps"]
    if (-excess_mbps if reliability else abs(excess_mbps)) > vehicle["tolerance_mbps"] + 1e-9:
        return 1, 0, 0
    return 1, 1, -len(held) if reliability else rate_mbps


def optimum(problem, reliability=False):
    """The most (senders, in band, their rate); under reliability, the last is minus their subchannels."""
    vehicles = problem["vehicles"]
    options = [
        sorted(((_worth(v, c[1], c[2], reliability), c) for c in choices(problem, v)), key=lambda o: o[0])[
            ::-1
        ]
        for v in vehicles
    ]
    best = (0, 0, 0)

    def extend(placed, score):
        nonlocal best
        i, left = len(placed), len(vehicles) - len(placed)
        if not left:
            best = max(best, score)
        elif (score[0] + left, score[1] + left) >= best[:2]:
            for worth, place in options[i]:
                others = ((vehicles[j], other) for j, other in enumerate(placed) if other)
                if not any(conflict(problem, vehicles[i], v, place, other) for v, other in others):
                    extend([*placed, place], tuple(a + b for a, b in zip(score, worth, strict=True)))
            extend([*placed, None], score)

    extend([], best)
    return best
