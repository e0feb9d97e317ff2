"""Noise, and the path loss of WINNER+ B1 (TR 36.885, A.1.4) and of TR 37.885, 6.2."""

from math import log10
from typing import Literal

import numpy as np

from mode3.arrays import Floats

PathLoss = Literal["winner_b1", "winner_b1_tall", "tr37885_highway", "tr37885_urban"]
CARRIER_GHZ = 5.9
NEAREST_M = 3.0
_THERMAL_DBM_PER_MHZ = -114.0
# TR 37.885's losses are a + b log(distance in m) + c log(GHz).
_TR37885 = {
    "tr37885_highway": (32.4, 20, 20),
    "tr37885_urban": (38.77, 16.7, 18.2),
    "other_street": (36.85, 30, 18.9),
}
SHADOWING_DB, BLOCKAGE_SPREAD_DB = 3.0, 4.0
# The two together, with the chance that a car is in the way at all. It is 4.6 dB at 300 m, with a heavy tail.
_WITH_BLOCKAGE_DB = 5.0


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    return _THERMAL_DBM_PER_MHZ + 10 * log10(bandwidth_mhz) + noise_figure_db


def los_loss_db(distance_m: Floats, model: PathLoss = "winner_b1") -> Floats:
    """`winner_b1_tall` takes the antennas' whole 1.5 m as their effective height, as some studies do."""
    if model in _TR37885:
        return _tr37885_db(distance_m, model)
    height_m = 1.5 if model == "winner_b1_tall" else 0.5
    decades = np.log10(np.maximum(distance_m, NEAREST_M))
    near_db = 22.7 * decades + (27.0 + 20 * log10(CARRIER_GHZ))
    far_db = 40 * decades + (7.56 - 34.6 * log10(height_m) + 2.7 * log10(CARRIER_GHZ))
    loss_db: Floats = np.maximum(near_db, far_db)  # the slopes meet at the breakpoint
    if model == "winner_b1_tall":
        loss_db = np.maximum(loss_db, 20 * decades + (46.4 + 20 * log10(CARRIER_GHZ / 5)))  # free space
    return loss_db


def other_street_loss_db(distance_m: Floats) -> Floats:
    """Of TR 37.885, where buildings are in the way."""
    return _tr37885_db(distance_m, "other_street")


def clear_share(distance_m: Floats, model: PathLoss) -> Floats:
    """Of TR 37.885's links along one road, the share with no vehicle in the way."""
    if model == "tr37885_urban":
        share: Floats = 1.05 * np.exp(-0.0114 * distance_m)
        return share.clip(0, 1)
    near = 2.1013e-6 * distance_m**2 - 0.002 * distance_m + 1.0193
    return np.where(distance_m <= 475, near, 0.54 - 0.001 * (distance_m - 475)).clip(0, 1)


def blockage_db(distance_m: Floats) -> Floats:
    """The mean loss to a car in the way, for antennas on the roofs of cars."""
    loss_db: Floats = 5 + np.maximum(15 * np.log10(np.maximum(distance_m, NEAREST_M)) - 41, 0)
    return loss_db


def usual_loss_db(distance_m: Floats, model: PathLoss) -> Floats:
    """Along one road, where it is not known which links have a vehicle in the way."""
    loss_db = los_loss_db(distance_m, model)
    if model in _TR37885:
        loss_db += (1 - clear_share(distance_m, model)) * blockage_db(distance_m)
    return loss_db


def link_spread_db(model: PathLoss) -> float:
    """The standard deviation of a link's loss about the usual one."""
    return _WITH_BLOCKAGE_DB if model in _TR37885 else SHADOWING_DB


def _tr37885_db(distance_m: Floats, model: str) -> Floats:
    offset_db, by_distance, by_carrier = _TR37885[model]
    decades = np.log10(np.maximum(distance_m, NEAREST_M))
    loss_db: Floats = by_distance * decades + (offset_db + by_carrier * log10(CARRIER_GHZ))
    return loss_db
