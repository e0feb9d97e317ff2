"""Noise, and the path loss of WINNER+ B1 in line of sight (TR 36.885, A.1.4)."""

from math import log10
from typing import Literal

import numpy as np

from mode3.arrays import Floats

PathLoss = Literal["winner_b1", "winner_b1_tall"]
CARRIER_GHZ = 5.9
NEAREST_M = 3.0
_THERMAL_DBM_PER_MHZ = -114.0


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    return _THERMAL_DBM_PER_MHZ + 10 * log10(bandwidth_mhz) + noise_figure_db


def los_loss_db(distance_m: Floats, model: PathLoss = "winner_b1") -> Floats:
    """`winner_b1_tall` takes the antennas' whole 1.5 m as their effective height, as some studies do."""
    height_m = 1.5 if model == "winner_b1_tall" else 0.5
    decades = np.log10(np.maximum(distance_m, NEAREST_M))
    near_db = 22.7 * decades + (27.0 + 20 * log10(CARRIER_GHZ))
    far_db = 40 * decades + (7.56 - 34.6 * log10(height_m) + 2.7 * log10(CARRIER_GHZ))
    loss_db: Floats = np.maximum(near_db, far_db)  # the slopes meet at the breakpoint
    if model == "winner_b1_tall":
        loss_db = np.maximum(loss_db, 20 * decades + (46.4 + 20 * log10(CARRIER_GHZ / 5)))  # free space
    return loss_db
