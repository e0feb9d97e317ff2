"""The verifier's search for pairs that break Types II and IV, straight from their definitions.

Two vehicles are in earshot if they have a cluster in common. Such a pair may not share a subframe, and a
pair with some third vehicle in earshot of both may not share a subchannel.
"""

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import kernel
from mode3.model.geometry.clustering import Clustering


def find_clashes(clustering: Clustering, vehicle: Ints, subframe: Ints, mask: Ints, most: int) -> list[Ints]:
    """For Type II and then IV, up to `most` rows: two vehicles, their subframe and common subchannels."""
    count = len(clustering.starts) - 1
    members = np.zeros((clustering.count, count // 64 + 1), np.int64)  # sets of vehicles, a bit for each
    earshot = np.zeros((count, members.shape[1]), np.int64)
    sends = np.array([vehicle, subframe, mask], np.int64).take(np.lexsort((vehicle, subframe)), axis=1)
    found = np.empty((2, most, 4), np.int64)
    counts = _search(clustering.starts, clustering.clusters, members, earshot, sends, found)
    return [rows[:size] for rows, size in zip(found, counts, strict=True)]


@kernel
def _search(
    starts: Ints, clusters: Ints, members: Ints, earshot: Ints, sends: Ints, found: Ints
) -> tuple[int, int]:
    words = members.shape[1]
    for a in range(len(earshot)):
        for at in range(starts[a], starts[a + 1]):
            members[clusters[at], a >> 6] |= 1 << (a & 63)
    for a in range(len(earshot)):
        for at in range(starts[a], starts[a + 1]):
            for word in range(words):
                earshot[a, word] |= members[clusters[at], word]
    type_2 = type_4 = 0
    for i in range(sends.shape[1]):
        for j in range(i + 1, sends.shape[1]):
            if sends[1, i] != sends[1, j]:
                break
            a, b, common = sends[0, i], sends[0, j], sends[2, i] & sends[2, j]
            together, bridges = earshot[a, b >> 6] >> (b & 63) & 1, 0
            for word in range(words if common and not together else 0):
                bridges |= earshot[a, word] & earshot[b, word]
            kind, row = (0, type_2) if together else (1, type_4)
            if a != b and (together or bridges) and row < found.shape[1]:
                found[kind, row, 0], found[kind, row, 1] = a, b
                found[kind, row, 2], found[kind, row, 3] = sends[1, i], common
                type_2, type_4 = type_2 + 1 - kind, type_4 + kind
    return type_2, type_4
