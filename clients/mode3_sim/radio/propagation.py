"""WINNER+ B1 around corners (TR 36.885, A.1.4), vehicles in the way (TR 37.885), shadowing and fading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf, log, log10, prod

import numpy as np

from mode3 import InputError
from mode3.arrays import Floats
from mode3.phy.propagation import (
    BLOCKAGE_SPREAD_DB,
    CARRIER_GHZ,
    NEAREST_M,
    blockage_db,
    clear_share,
    los_loss_db,
    other_street_loss_db,
)
from mode3.schema.own_radio import NO_PATH_DB, in_hundredths
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import Frame, carry, distances_m, earlier_index
from mode3_sim.traffic.packets import Offered

_LEVELS = 2**16
OwnPathLoss = Callable[[Floats], Floats]  # from (N, 2) positions to (N, N) losses in dB


def nlos_loss_db(one_leg_m: Floats, other_leg_m: Floats) -> Floats:
    """Around a street corner; never less than along a straight street as long as both legs."""

    def around(first_m: Floats, second_m: Floats) -> Floats:
        slope = np.maximum(2.8 - 0.0024 * first_m, 1.84)
        turn_db: Floats = slope * (10 * np.log10(np.maximum(second_m, NEAREST_M)) - 12.5)
        return los_loss_db(first_m) + turn_db + (17.3 + 3 * log10(CARRIER_GHZ))

    loss_db = np.minimum(around(one_leg_m, other_leg_m), around(other_leg_m, one_leg_m))
    return np.maximum(loss_db, los_loss_db(one_leg_m + other_leg_m))


def detour_loss_db(legs_m: Floats) -> Floats:
    """Around two corners. Each adds what it would add to a straight street if it were the only one."""
    loss_db = los_loss_db(legs_m.sum(axis=0))
    for end_m in legs_m[::2]:
        loss_db += nlos_loss_db(end_m, legs_m[1]) - los_loss_db(end_m + legs_m[1])
    return loss_db


def _around_corners_db(frame: Frame) -> Floats:
    x_m, y_m = (abs(along_m[:, None] - along_m) for along_m in frame.position_m.T.astype(np.float32))
    loss_db = nlos_loss_db(x_m, y_m)
    if frame.detours is not None:
        one, other, legs_m = frame.detours
        loss_db[one, other] = loss_db[other, one] = detour_loss_db(legs_m)
    return loss_db


def _normal_share(deviations: Floats) -> Floats:
    from scipy.special import ndtr  # slow to load, and `--help` needs none of it

    share: Floats = ndtr(deviations)
    return share


@dataclass(frozen=True)
class Links:
    """Every pair in one frame, from sender to receiver. Copies share the shadowing, and fade apart."""

    distance_m: Floats  # (N, N)
    received_mw: Floats  # (copies, P, N): of each packet's whole power; 0 at its own sender
    path_loss_db: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (N, N): without the shadowing
    power_dbm: Floats | None = None  # of each vehicle, unless all have the radio's


@lru_cache(maxsize=8)
def _quantiles(fading_m: float | None) -> Floats:
    """Equally likely values of Nakagami fading's power, or without an m of the standard normal."""
    from scipy.special import gammaincinv, ndtri  # slow to load, and `--help` needs none of it

    shares = (np.arange(_LEVELS) + 0.5) / _LEVELS
    values: Floats = ndtri(shares) if fading_m is None else gammaincinv(fading_m, shares) / fading_m
    return values.astype(np.float32)


class Channel:
    """Draws the links of one frame after another. Single precision halves the cost, and is ample."""

    def __init__(
        self,
        radio: Radio,
        seed: int,
        copies: int = 1,
        own: OwnPathLoss | None = None,
        powers_dbm: Sequence[float] = (),
    ) -> None:
        """`own` takes the place of the radio's path loss. `powers_dbm` are those of a fleet's classes."""
        self._own, self._powers_dbm = own, np.array(powers_dbm, np.float32)
        self._radio, self._rng = radio, np.random.default_rng([seed, 1])
        self._gain: Floats = np.zeros((copies, 0, 0), np.float32)
        self._rngs = [self._rng, *(np.random.default_rng([seed, stream]) for stream in (9, 10))][:copies]
        self._by_cars = radio.path_loss.startswith("tr37885")  # whether they block one another
        self._pair_rngs = [self._rng, *[np.random.default_rng([seed, 11])] * 2 * self._by_cars]
        self._ids: list[str] = []
        self._distance_m: Floats = np.zeros((0, 0), np.float32)
        self._draws: list[Floats] = [self._distance_m] * len(self._pair_rngs)

    def advance(self, frame: Frame, packets: Offered) -> Links:
        radio, sight, before = self._radio, frame.line_of_sight, self._ids
        distance_m = distances_m(frame.position_m)
        shadow, *of_blockage = self._pair_draws(frame.ids, distance_m)
        loss_db, shadow_db = los_loss_db(distance_m, radio.path_loss), radio.shadowing_db * shadow
        if self._own:
            loss_db, sight = _own_loss_db(self._own, frame), None
        elif self._by_cars:
            blocked = _normal_share(of_blockage[0]) > clear_share(distance_m, radio.path_loss)
            mean_db = blockage_db(distance_m)
            loss_db += blocked * mean_db
            shadow_db += blocked * np.maximum(BLOCKAGE_SPREAD_DB * of_blockage[1], -mean_db)
        if sight is not None:
            hidden_db = other_street_loss_db(distance_m) if self._by_cars else _around_corners_db(frame)
            loss_db = np.where(sight, loss_db, hidden_db)
            shadow_db = np.where(sight, shadow_db, radio.nlos_shadowing_db * shadow)
        mean_mw = np.exp((radio.radiated_dbm - (loss_db + shadow_db)) * (log(10) / 10))
        np.fill_diagonal(mean_mw, 0)
        power_dbm = None if frame.classes is None else self._powers_dbm[frame.classes]
        if power_dbm is not None:
            mean_mw *= 10 ** ((power_dbm[:, None] - radio.power_dbm) / 10)
        received_mw = mean_mw[packets.vehicle] * self._fading(packets, before, frame.ids)
        return Links(distance_m, received_mw, loss_db, power_dbm)

    def _fading(self, packets: Offered, before: list[str], ids: list[str]) -> Floats:
        """A packet keeps its draw while it waits, so that every scheduler meets the same luck."""
        shape = len(self._rngs), len(packets), len(ids)
        if not self._radio.fading_m:
            return np.ones(shape, np.float32)
        gain = np.array([_draw(rng, _quantiles(self._radio.fading_m), shape[1:]) for rng in self._rngs])
        if waited := np.count_nonzero(packets.earlier >= 0):  # these come first
            receiver = earlier_index(before, ids)
            kept = self._gain[:, packets.earlier[:waited]].take(receiver, axis=2)
            np.copyto(gain[:, :waited], kept, where=receiver >= 0)
        self._gain = gain
        return gain

    def _pair_draws(self, ids: list[str], distance_m: Floats) -> list[Floats]:
        """Standard normal values for each pair, which decorrelate with the change in their distance.

        The first is the shadowing. Any others say whether a car is in the way, and how much that costs.
        """
        change_m = abs(distance_m - carry(self._distance_m, self._ids, ids, inf, axes=2))
        correlation = np.exp(change_m / -self._radio.decorrelation_m)
        renewal, draws = np.sqrt((1 - correlation**2) / 2), []
        for rng, old in zip(self._pair_rngs, self._draws, strict=True):
            fresh = _draw(rng, _quantiles(None), distance_m.shape)
            draws.append((fresh + fresh.T) * renewal + correlation * carry(old, self._ids, ids, 0, axes=2))
        self._ids, self._distance_m, self._draws = ids, distance_m, draws
        return draws


def _own_loss_db(function: OwnPathLoss, frame: Frame) -> Floats:
    """Infinity stands for no path, and the diagonal is ignored."""
    count = len(frame.ids)
    with np.errstate(divide="ignore"):  # the logarithm of the diagonal's distance
        loss_db = np.array(function(frame.position_m.copy()), np.float32)
    if loss_db.shape != (count, count):
        raise InputError(
            f"path_loss gave the shape {loss_db.shape}; return a {count}×{count} array for {count} positions"
        )
    np.fill_diagonal(loss_db, NO_PATH_DB)
    loss_db[loss_db == inf] = NO_PATH_DB
    if np.isnan(loss_db).any():
        raise InputError("path_loss gave NaN; return a loss for every pair, with inf where there is no path")
    try:
        in_hundredths(loss_db, frame.ids, frame.ids)
    except ValueError as error:
        raise InputError(f"path_loss: {error}") from None
    return loss_db


def _draw(rng: np.random.Generator, quantiles: Floats, shape: tuple[int, ...]) -> Floats:
    """Looking 16 random bits up is several times faster than numpy's own samplers."""
    bits = rng.bit_generator.random_raw(prod(shape) // 4 + 1).view(np.uint16)
    return quantiles.take(bits[: prod(shape)].reshape(shape), mode="wrap")
