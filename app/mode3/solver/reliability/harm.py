"""What each sender costs each other one, where vehicles have their own powers or links.

It stands in for the table by distance. For a pair, it has the share of one's receivers that the other
spoils, at a few *knots* of the SINR needed plus the coupling. Interferers come in groups that lie close
together, and a group that cannot harm a sender takes no room.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.compiled import inline, kernel
from mode3.solver.reliability.hearing import LEVELS_DB, Hearing, level_at, tune_in
from mode3.solver.reliability.tables import failure_once, margin_step

_GROUP = 32
_KNOTS, _FIRST_KNOT_DB, _KNOT_DB = 8, 10.0, 6.5  # they fall from there
_SAMPLE = 20  # of a sender's receivers stand for all. More are slower, and lose hardly fewer receptions.
_LEAST_ODDS = 0.002  # of a loss, below which a receiver is passed over. Lower is more exact, and slower.
_FITTED_DB = np.array([-15.0, 0.0])  # the interference, over what the signal bears, at which odds are exact
_FULL = 255  # a share is stored as its root, which keeps the small ones apart and is nearly linear in dB
_AMPLITUDES = (10 ** (LEVELS_DB / 20)).astype(np.float32)
_KNOT_FACTOR = np.float32(10 ** (-_KNOT_DB / 20))


class Harm(NamedTuple):
    """Vehicles go by their places in the hearing's order."""

    block: Ints  # by group and sender: an index into `shares`, of which the first is all 0
    shares: Ints  # (blocks, _KNOTS, _GROUP)
    needed_db: Floats  # the SINR, by link
    need_db: Floats  # the same as an SNR in 1 MHz


NO_HARM = Harm(np.zeros((0, 0), np.int32), np.zeros((0, _KNOTS, _GROUP), np.uint8), np.zeros(0), np.zeros(0))


class _Sample(NamedTuple):
    """(places, _SAMPLE): some of each sender's receivers."""

    receiver: Ints
    weight: Floats  # the share of all that it stands for, less what noise takes anyway
    frailty: Floats  # times an interferer's amplitude: that over what the signal bears at the first knot
    terms: Floats  # two for each, as `_bearing` gives them


def harm_of(hearing: Hearing, need_db: Floats) -> tuple[Ints, Ints]:
    """`block` and `shares`. `need_db` is what the sender at each place needs, or NaN if it does not send."""
    order, sample = hearing.order, _sample_of(hearing, need_db[:, None])
    sends = ~np.isnan(need_db)
    block = np.zeros((-(-len(order) // _GROUP), len(order)), np.int32)
    shares, size = [np.zeros((1, _KNOTS, _GROUP), np.uint8)], 1
    amplitudes, loudest = (
        np.zeros((len(hearing.gain), _GROUP), np.float32),
        np.zeros(len(hearing.gain), np.float32),
    )
    sums, found = np.empty((_KNOTS, _GROUP), np.float32), np.empty((len(order), _KNOTS, _GROUP), np.uint8)
    for group, blocks in enumerate(block):
        members = slice(group * _GROUP, (group + 1) * _GROUP)
        _radiate(hearing, np.where(sends[members], order[members], -1), amplitudes, loudest)
        count = _weigh(sample, amplitudes, loudest, sums, found, blocks, size)
        shares.append(found[:count].copy())
        size += count
    return block, np.concatenate(shares)


def _sample_of(hearing: Hearing, need_db: Floats) -> _Sample:
    order, turn = hearing.order, np.arange(_SAMPLE)
    count = np.diff(hearing.starts)[order, None] * ~np.isnan(need_db)
    taken = count.clip(1, _SAMPLE)
    at = hearing.starts[order, None] + (2 * turn + 1) * count // (2 * taken)
    level = np.append(hearing.level, 0).take(at, mode="clip")
    heard, terms = _bearing()
    margin = margin_step(np.nan_to_num(need_db) - LEVELS_DB[level])
    return _Sample(
        np.append(hearing.receivers, 0).take(at, mode="clip"),
        ((turn < count) * heard[margin] / taken).astype(np.float32),
        np.float32(10 ** (_FIRST_KNOT_DB / 20)) / _AMPLITUDES[level],
        terms.take(margin, axis=0),
    )


@cache
def _bearing() -> tuple[Floats, Floats]:
    """By the margin of noise: the chance of being heard, and the terms of `_odds` that this is undone.

    Near the noise, the odds grow as the interference's power does. Well above it, they grow faster.
    """
    heard, beside = (1 - failure_once()[:, at] for at in (0, margin_step(_FITTED_DB)))
    odds, amplitude = heard[:, None] / beside.clip(1e-9) - 1, 10 ** (_FITTED_DB / 20)
    terms = np.linalg.solve(amplitude[:, None] ** [2, 3], odds.T).T.clip(0)
    return heard * (heard > _LEAST_ODDS), terms.astype(np.float32, order="C")


@inline
def _odds(amplitude: float, by_square: float, by_cube: float) -> float:
    return amplitude * amplitude * (by_square + by_cube * amplitude)


@kernel
def _radiate(hearing: Hearing, group: Ints, amplitudes: Floats, loudest: Floats) -> None:
    """How loud each of a group is at every vehicle. Its own deafness is counted elsewhere."""
    for receiver in range(len(loudest)):
        loudest[receiver] = 0
    for member, sender in enumerate(group):
        if sender >= 0:
            tune_in(hearing, sender)
        for receiver in hearing.order:
            level = level_at(hearing, sender, receiver) if 0 <= sender != receiver else 0
            amplitudes[receiver, member] = _AMPLITUDES[level]
            loudest[receiver] = max(loudest[receiver], amplitudes[receiver, member])


@kernel
def _weigh(
    sample: _Sample, amplitudes: Floats, loudest: Floats, sums: Floats, found: Ints, blocks: Ints, first: int
) -> int:
    """Write a block for each sender that the group harms, and number them from `first`. Returns how many."""
    count, one, members = 0, np.float32(1), amplitudes.shape[1]
    for place in range(len(blocks)):
        knots = 0
        for i in range(sample.weight.shape[1]):
            receiver, weight = sample.receiver[place, i], sample.weight[place, i]
            frailty, knot = sample.frailty[place, i], 0
            by_square, by_cube = sample.terms[place, i, 0], sample.terms[place, i, 1]
            while weight > 0 and knot < _KNOTS:
                if _odds(loudest[receiver] * frailty, by_square, by_cube) < _LEAST_ODDS:
                    break
                if knot == knots:
                    knots += 1
                    for member in range(members):
                        sums[knot, member] = 0
                for member in range(members):
                    odds = _odds(amplitudes[receiver, member] * frailty, by_square, by_cube)
                    sums[knot, member] += weight - weight / (one + odds)
                knot, frailty = knot + 1, frailty * _KNOT_FACTOR
        if knots:
            for knot in range(_KNOTS):
                _store(sums[min(knot, knots - 1)], np.float32(_FULL * (knot < knots)), found[count, knot])
            blocks[place] = first + count
            count += 1
    return count


@inline
def _store(shares: Floats, full: np.float32, stored: Ints) -> None:
    for member in range(len(stored)):
        stored[member] = np.int32(np.sqrt(shares[member]) * full + np.float32(0.5))


@inline
def spoilt(harm: Harm, place: int, other_place: int, margin_db: float) -> float:
    """The share of one sender's receivers that another spoils, at this SINR needed plus coupling."""
    block, member = harm.block[other_place // _GROUP, place], other_place % _GROUP
    between = (_FIRST_KNOT_DB - margin_db) * (1 / _KNOT_DB)
    knot = min(max(int(between), 0), _KNOTS - 2)
    upper, lower = float(harm.shares[block, knot, member]), float(harm.shares[block, knot + 1, member])
    root = min(max(upper + (lower - upper) * (between - knot), 0.0), _FULL) * (1 / _FULL)
    return root * root
