"""How well each vehicle hears each other one: by the links reported, and by distance where there is none.

A *level* is a median SNR in 1 MHz, in the steps of `MARGINS_DB`, counted from `_FLOOR_DB`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mode3.arrays import Floats, Ints, order_of
from mode3.compiled import inline, kernel, routine
from mode3.links.measured import LinkMatrix
from mode3.model.radios import Radios
from mode3.phy.propagation import noise_dbm
from mode3.schema.radio import RadioSettings
from mode3.solver.reliability.tables import corner_snr_db, failure_once, failure_twice, margin_step

PER_DB, LEVELS = 4, 800
_FLOOR_DB = -80
LEVELS_DB = _FLOOR_DB + np.arange(LEVELS) / PER_DB
_STEPS_IN_RANGE, _HORIZON_RANGES = 256, 12  # of the levels by distance, beyond which nothing is heard


class Hearing(NamedTuple):
    """Of the vehicles of a fleet, and of its neighbours. Distances are in steps of `by_distance`."""

    position: Floats
    gain: Ints  # of each one's power over the cell's
    lossless: float  # the level at the cell's power, with no path loss
    by_distance: Ints  # the level at the cell's power
    links: LinkMatrix
    order: Ints  # those with a position, so that any run of them lies close together
    starts: Ints  # of each one's receivers, which are in that order
    receivers: Ints
    level: Ints  # at each of those
    measured: Ints  # 1 where that is from a link
    heard_from: Ints  # room for `tune_in`: the sender and the level of each vehicle's last link


def hearing_of(radios: Radios, position_m: Floats, radio: RadioSettings) -> Hearing:
    count, located = len(position_m), (~np.isnan(position_m[:, 0])).nonzero()[0]
    position = position_m * (_STEPS_IN_RANGE / radio.range_m)
    order = located[KDTree(position[located]).indices]
    one, other = KDTree(position[order]).query_pairs(_STEPS_IN_RANGE - 1e-9, output_type="ndarray").T
    places = np.append(other, one)
    by_place = order_of(places)
    senders, receivers = order[np.append(one, other)[by_place]], order[places[by_place]]
    hearing = Hearing(
        position,
        np.rint((radios.power_dbm - radio.power_dbm) * PER_DB).astype(np.int64),
        *_levels(radio),
        radios.links,
        order,
        np.append(0, np.bincount(senders, minlength=count).cumsum()),
        receivers[order_of(senders)],
        np.empty_like(senders),
        np.empty_like(senders),
        np.full((count, 2), -1),
    )
    _listen(hearing)
    return hearing


@lru_cache(maxsize=16)
def _levels(radio: RadioSettings) -> tuple[float, Ints]:
    lossless_db = radio.power_dbm + 2 * radio.antenna_gain_db - noise_dbm(1, radio.noise_figure_db)
    distance_m = (np.arange(_HORIZON_RANGES * _STEPS_IN_RANGE) + 0.5) * radio.range_m / _STEPS_IN_RANGE
    by_distance = np.rint((radio.snr_db(distance_m, 1) - _FLOOR_DB) * PER_DB).astype(np.int64)
    return float((lossless_db - _FLOOR_DB) * PER_DB), np.append(by_distance, -LEVELS)


@routine
def tune_in(hearing: Hearing, sender: int) -> None:
    """Until the next call, `level_at` knows this sender's links."""
    links, heard_from = hearing.links, hearing.heard_from
    first, end = links.starts[sender], links.starts[sender + 1]
    to, centi_db = links.to[first:end], links.centi_db[first:end]
    for i in range(len(to)):
        heard_from[to[i], 0] = sender
        heard_from[to[i], 1] = int(hearing.lossless + 0.5 - centi_db[i] * (PER_DB / 100))


@inline
def level_at(hearing: Hearing, sender: int, receiver: int) -> int:
    level = hearing.heard_from[receiver, 1]
    if hearing.heard_from[receiver, 0] != sender:
        x = hearing.position[sender, 0] - hearing.position[receiver, 0]
        y = hearing.position[sender, 1] - hearing.position[receiver, 1]
        level = hearing.by_distance[int(min(np.sqrt(x * x + y * y), len(hearing.by_distance) - 1))]
    return int(min(max(level + hearing.gain[sender], 0), LEVELS - 1))


@kernel
def _listen(hearing: Hearing) -> None:
    for sender in hearing.order:
        tune_in(hearing, sender)
        for at in range(hearing.starts[sender], hearing.starts[sender + 1]):
            hearing.level[at] = level_at(hearing, sender, hearing.receivers[at])
            hearing.measured[at] = hearing.heard_from[hearing.receivers[at], 0] == sender


def lost_to_noise(
    hearing: Hearing, radio: RadioSettings, vehicles: Ints, needs_db: Floats, twice: bool = False
) -> tuple[Floats, Floats, Floats]:
    """(vehicles, links): the receptions lost as they are heard; with `nlos_share`; and all around corners.

    `needs_db` is the SNR in 1 MHz that each link needs. A receiver with a link is around no further corner.
    """
    failure = failure_twice() if twice else failure_once()[:, 0]
    by_level = failure[margin_step(needs_db - LEVELS_DB[:, None])]
    sums = np.zeros((len(vehicles), 2, 1 + len(needs_db)))
    _sum_over_receivers(
        hearing, vehicles.astype(np.int64), np.column_stack([np.ones(LEVELS), by_level]), sums
    )
    guessed, measured = sums[:, 0], sums[:, 1]  # how many receivers, and then their losses
    gains, own = np.unique(hearing.gain[vehicles], return_inverse=True)
    cornered = np.array([_corners(radio, gain) for gain in gains.tolist()]).reshape(-1, LEVELS)
    around, both = np.einsum("gb,bl->gl", cornered, by_level)[own], guessed + measured
    hidden = radio.nlos_share * (around * guessed[:, :1] - guessed[:, 1:])
    return both[:, 1:], both[:, 1:] + hidden, around * both[:, :1]


@kernel
def _sum_over_receivers(hearing: Hearing, vehicles: Ints, by_level: Floats, sums: Floats) -> None:
    """Those without a link, and those with one, apart."""
    for i, sender in enumerate(vehicles):
        for at in range(hearing.starts[sender], hearing.starts[sender + 1]):
            own, terms = sums[i, hearing.measured[at]], by_level[hearing.level[at]]
            for column in range(len(terms)):
                own[column] += terms[column]


@lru_cache(maxsize=512)
def _corners(radio: RadioSettings, gain: int) -> Floats:
    """The share of the receivers around a corner at each level."""
    level = np.rint((corner_snr_db(radio, 1) - _FLOOR_DB) * PER_DB).astype(np.int64) + gain
    return np.bincount(level.clip(0, LEVELS - 1), minlength=LEVELS) / len(level)
