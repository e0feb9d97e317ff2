"""The verifier's search for pairs that break Types II and IV, straight from their definitions.

Two vehicles are in earshot if they have a cluster in common. Such a pair may not share a subframe, and a
pair with some third vehicle in earshot of both may not share a subchannel.

A set of vehicles has a bit for each, 64 to a word. Only the words in use are visited, so a sender costs as
much in a city as in a village.
"""

from typing import NamedTuple

import numpy as np

from mode3.arrays import Ints
from mode3.compiled import inline, kernel, routine
from mode3.links.clustering import Clustering

_SENDING = 0  # the column of `_Air.heard` before those of the subchannels


class _Members(NamedTuple):
    """Each vehicle's clusters and its bit; and each cluster's members, as the words from `first` to `end`."""

    starts: Ints
    clusters: Ints
    place: Ints
    first: Ints
    end: Ints
    word: Ints
    bits: Ints


class _Air(NamedTuple):
    """The subframe in hand."""

    heard: Ints  # by word: who is sending, and then who hears a sender on each subchannel
    heard_in: Ints  # by word: the subframe of which that is true
    earshot: Ints  # by word, of the sender in hand
    in_use: Ints  # a list of those words


def find_clashes(clustering: Clustering, vehicle: Ints, subframe: Ints, mask: Ints, most: int) -> list[Ints]:
    """For Type II and then IV, up to `most` rows: two vehicles, their subframe and common subchannels."""
    starts, clusters = clustering.starts, clustering.clusters
    order = clusters[starts[:-1]].argsort(kind="stable")  # neighbours then share words
    sizes = np.bincount(clusters, minlength=clustering.count)
    first = sizes.cumsum() - sizes
    words = np.empty((2, len(clusters)), np.int64)
    members = _Members(starts, clusters, np.empty_like(order), first, first.copy(), words[0], words[1])
    count, subchannels = len(order) // 64 + 1, int(mask.max(initial=0)).bit_length()
    heard = np.empty((count, 1 + subchannels), np.int64)
    air = _Air(heard, np.full(count, -1), np.zeros(count, np.int64), np.empty(count, np.int64))
    sends = np.array([vehicle, subframe, mask], np.int64).take(np.lexsort((vehicle, subframe)), axis=1)
    found = np.empty((2, most, 4), np.int64)
    counts = _search(members, order, air, sends, found)
    return [rows[:size] for rows, size in zip(found, counts, strict=True)]


@kernel
def _search(members: _Members, order: Ints, air: _Air, sends: Ints, found: Ints) -> tuple[int, int]:
    _enrol(members, order)
    type_2 = type_4 = 0
    for i in range(sends.shape[1]):
        b, t = sends[0, i], sends[1, i]
        words = air.in_use[: _listen(members, air, b)]
        j = i - 1 if _send(air, words, members.place[b], t, sends[2, i]) else -1
        while j >= 0 and sends[1, j] == t:  # there is a clash, so find out with whom
            a, common, j = sends[0, j], sends[2, i] & sends[2, j], j - 1
            together = air.earshot[members.place[a] >> 6] >> (members.place[a] & 63) & 1
            kind, row = (0, type_2) if together else (1, type_4)
            if a != b and row < found.shape[1] and (together or (common and _bridged(members, air, a))):
                found[kind, row, 0], found[kind, row, 1] = a, b
                found[kind, row, 2], found[kind, row, 3] = t, common
                type_2, type_4 = type_2 + 1 - kind, type_4 + kind
        for word in words:
            air.earshot[word] = 0
    return type_2, type_4


@routine
def _enrol(members: _Members, order: Ints) -> None:
    for place in range(len(order)):
        vehicle = order[place]
        members.place[vehicle] = place
        for cluster in members.clusters[members.starts[vehicle] : members.starts[vehicle + 1]]:
            at = members.end[cluster] - 1
            if at < members.first[cluster] or members.word[at] != place >> 6:
                at += 1
                members.word[at], members.bits[at], members.end[cluster] = place >> 6, 0, at + 1
            members.bits[at] |= 1 << (place & 63)


@inline
def _listen(members: _Members, air: _Air, vehicle: int) -> int:
    """Fill in a vehicle's earshot, and return how many words that takes."""
    count = 0
    for cluster in members.clusters[members.starts[vehicle] : members.starts[vehicle + 1]]:
        for at in range(members.first[cluster], members.end[cluster]):
            word = members.word[at]
            if not air.earshot[word]:
                air.in_use[count] = word
                count += 1
            air.earshot[word] |= members.bits[at]
    return count


@inline
def _send(air: _Air, words: Ints, place: int, subframe: int, mask: int) -> bool:
    """Put a sender on the air. Returns whether anyone in its earshot sends, or hears another on its mask."""
    clash = 0
    for word in words:
        heard, earshot = air.heard[word], air.earshot[word]
        if air.heard_in[word] != subframe:
            air.heard_in[word] = subframe
            for column in range(len(heard)):
                heard[column] = 0
        clash |= heard[_SENDING] & earshot
        for k in range(len(heard) - 1):
            reached = earshot * (mask >> k & 1)
            clash |= heard[1 + k] & reached
            heard[1 + k] |= reached
    air.heard[place >> 6, _SENDING] |= 1 << (place & 63)
    return clash != 0


@inline
def _bridged(members: _Members, air: _Air, other: int) -> bool:
    """Whether anyone is in earshot of both the sender in hand and this one."""
    bridges = 0
    for cluster in members.clusters[members.starts[other] : members.starts[other + 1]]:
        for at in range(members.first[cluster], members.end[cluster]):
            bridges |= members.bits[at] & air.earshot[members.word[at]]
    return bridges != 0
