"""How likely a packet is to be lost: alone, and beside another sender in its subframe.

Every link has log-normal shadowing and Nakagami fading with m = 3. Beside another sender, receivers are taken
to lie evenly along the line through the two, and in sight of both.
"""

from functools import cache, lru_cache
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.phy.emission import emission
from mode3.phy.propagation import SHADOWING_DB, link_spread_db, other_street_loss_db, usual_loss_db
from mode3.phy.resources import held_by
from mode3.schema.radio import RadioSettings
from mode3.schema.settings import Pool
from mode3.solver.problem.utilities import sets_of

STEPS_IN_RANGE = 32  # of the distance between two senders
RINGS = 16  # of equal area, in which a sender's receivers are counted
_HORIZON_RANGES = 6  # beyond which they do each other no harm
# The tables' steps of how much of one sender's power lands in another's run.
COUPLINGS_DB = -1.5 * np.arange(31)
_RECEIVERS = 32  # sample points along a road, over which a loss is averaged
_ROAD_M = 8  # how far to the side of a sender a receiver usually is
_CORNER_DB = 19.6  # at 5.9 GHz
MARGINS_DB = np.arange(-40, 20.1, 0.25)


class LossTable(NamedTuple):
    """The shares of its receivers that a sender loses."""

    clear: Floats  # to noise, in line of sight, by ring
    cornered: float  # to noise, around a street corner
    clear_twice: Floats  # the same two for a packet that is sent twice
    cornered_twice: float
    beside: Floats  # further, to one other sender, by coupling and distance


@cache
def failure_once(spread_db: float = SHADOWING_DB) -> Floats:
    """By how far the noise, and then the median interference, lie above what the median signal can bear."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    weights /= weights.sum()
    faded = 3 * 10 ** ((MARGINS_DB[:, None] + spread_db * nodes) / 10)
    alone = (1 - np.exp(-faded) * (1 + faded + faded**2 / 2)) @ weights
    linear = 10 ** (MARGINS_DB / 10)
    linear[0] = 1e-9
    both_db = sqrt(4.05**2 + spread_db**2 - SHADOWING_DB**2)  # shadowing and fading, as one log-normal
    spread = 10 ** ((both_db * nodes - 0.76) / 10)
    total_db = 10 * np.log10(linear[:, None, None] + linear[:, None] * spread)
    failure: Floats = np.interp(total_db, MARGINS_DB, alone) @ weights
    return failure


@cache
def failure_twice(spread_db: float = SHADOWING_DB) -> Floats:
    """To noise alone. The copies' SINRs add up, and two fades of m = 3 make one of m = 6."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    faded = 3 * 10 ** ((MARGINS_DB[:, None] + spread_db * nodes) / 10)
    heard = np.exp(-faded) * sum(faded**k / factorial(k) for k in range(6))
    failure: Floats = (1 - heard).clip(0) @ (weights / weights.sum())
    return failure


def margin_step(margin_db: Floats) -> Ints:
    step: Ints = np.rint((margin_db - MARGINS_DB[0]) * 4).clip(0, len(MARGINS_DB) - 1).astype(int)
    return step


@lru_cache(maxsize=512)
def loss_table(radio: RadioSettings, bandwidth_mhz: float, needed_db: float) -> LossTable:
    spread_db = link_spread_db(radio.path_loss)
    ring_m = np.sqrt((np.arange(RINGS) + 0.5) / RINGS) * radio.range_m
    ring_db = needed_db - radio.snr_db(ring_m, bandwidth_mhz)
    corners = margin_step(needed_db - corner_snr_db(radio, bandwidth_mhz))
    once, twice = (
        (np.interp(ring_db, MARGINS_DB, failure), float(failure[corners].mean()))
        for failure in (failure_once(spread_db)[:, 0], failure_twice(spread_db))
    )

    along_m = ((np.arange(_RECEIVERS) + 0.5) * 2 / _RECEIVERS - 1) * radio.range_m
    apart_m = (np.arange(_HORIZON_RANGES * STEPS_IN_RANGE) + 0.5) * radio.range_m / STEPS_IN_RANGE
    noise_db = needed_db - radio.snr_db(np.hypot(along_m, _ROAD_M), bandwidth_mhz)
    other_db = noise_db + radio.snr_db(np.hypot(apart_m[:, None] - along_m, _ROAD_M), bandwidth_mhz)
    alone = failure_once(spread_db)[margin_step(noise_db), 0].mean()
    coupled = margin_step(other_db + COUPLINGS_DB[:, None, None])
    beside = failure_once(spread_db)[margin_step(noise_db), coupled].mean(axis=2)
    return LossTable(*once, *twice, (beside - alone).astype(np.float32))


def corner_snr_db(radio: RadioSettings, bandwidth_mhz: float) -> Floats:
    """For receivers spread evenly over a side street in range, and so out of sight."""
    leg_m = (np.arange(_RECEIVERS) + 0.5) / _RECEIVERS * radio.range_m
    slope = np.maximum(2.8 - 0.0024 * leg_m, 1.84)[:, None]
    snr_db = radio.snr_db(leg_m, bandwidth_mhz)[:, None] - slope * (10 * np.log10(leg_m) - 12.5) - _CORNER_DB
    apart_m = np.hypot(leg_m[:, None], leg_m)
    if radio.path_loss.startswith("tr37885"):
        extra_db = other_street_loss_db(apart_m) - usual_loss_db(apart_m, radio.path_loss)
        snr_db = radio.snr_db(apart_m, bandwidth_mhz) - extra_db
    in_range: Floats = np.maximum(snr_db, snr_db.T)[apart_m <= radio.range_m]
    return in_range


@lru_cache(maxsize=32)
def couplings(pool: Pool) -> Ints:
    """[a, b]: how much of the power sent on set b lands in set a, as a row of a loss table."""
    held = held_by(sets_of(pool).mask, pool.subchannels)
    share = held @ emission(held, pool.phy).T
    rows = np.rint(10 * np.log10(share) / COUPLINGS_DB[1])
    return np.array(rows.clip(0, len(COUPLINGS_DB) - 1), np.uint8, order="C")
