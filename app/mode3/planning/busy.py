"""The busy ratio that vehicles are expected to sense: CBR, as in TS 36.214, 5.1.30."""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.compiled import kernel
from mode3.links.projection import longer_axis
from mode3.model.fleet import Fleet
from mode3.phy.emission import emission
from mode3.phy.propagation import noise_dbm
from mode3.phy.resources import held_by
from mode3.schema.radio import RadioSettings
from mode3.schema.settings import Pool
from mode3.solver.problem.utilities import set_indices, sets_of

SENSED_MS = 100
_BUSY_DBM = -94  # in a subchannel (ETSI TS 103 574, 5.2)
_PROBES = 64  # vehicles, evenly picked along the road, for which it is worked out
_STEPS = 256  # of distance, as far as a sender is a hundredth of what makes a subchannel busy
_NONE = np.zeros(0, np.int64)


class Sensing(NamedTuple):
    """The transmissions since the ratios were last worked out. A denial is one with no subchannels."""

    position_m: Floats = np.zeros((0, 2))
    subframe: Ints = _NONE  # counted on from window to window
    mask: Ints = _NONE
    is_repeat: Bools = np.zeros(0, bool)
    windows: int = 0
    probes: Floats = np.zeros((0, 3))  # a position, and the last ratio there

    def hearing(self, fleet: Fleet, vehicle: Ints, subframe: Ints, mask: Ints) -> "Sensing":
        """With one more window. Any repeats follow the first copies, in the same order."""
        return Sensing(
            np.concatenate([self.position_m, fleet.position_m.take(np.resize(vehicle, len(mask)), axis=0)]),
            np.concatenate([self.subframe, subframe + self.windows * fleet.settings.pool.subframes]),
            np.concatenate([self.mask, mask]),
            np.concatenate([self.is_repeat, np.arange(len(mask)) >= len(vehicle)]),
            self.windows + 1,
            self.probes,
        )

    @property
    def offered_m(self) -> Floats:
        """The position of each packet that has one."""
        return self.position_m[~(self.is_repeat | np.isnan(self.position_m[:, 0]))]

    def ratios(self, fleet: Fleet) -> Floats:
        """New `probes`."""
        pool, position_m = fleet.settings.pool, fleet.position_m
        position_m = position_m[~np.isnan(position_m[:, 0])]
        if not len(position_m):
            return np.zeros((0, 3))
        order = position_m[:, longer_axis(position_m)].argsort(kind="stable")
        probes = position_m[order[:: -(-len(order) // _PROBES)]].take([0, 1, 1], axis=1)
        sent = self.mask > 0
        sends = self.position_m[sent], self.subframe[sent], set_indices(pool, self.mask[sent])
        power = np.empty((self.windows * pool.subframes, pool.subchannels))
        _sense(*sends, *_tables(fleet.settings.radio, pool), power, probes)
        return probes


@lru_cache(maxsize=16)
def _tables(radio: RadioSettings, pool: Pool) -> tuple[Floats, Floats, float]:
    """Each set's shares of its power, and that power by steps of distance. 1 makes a subchannel busy."""
    bandwidth_mhz = pool.subchannel_bandwidth_mhz
    busy_snr = max(10 ** ((_BUSY_DBM - noise_dbm(bandwidth_mhz, radio.noise_figure_db)) / 10) - 1, 1e-9)
    far_m = np.geomspace(1, 1e5, 200)
    step_m = (
        far_m[np.count_nonzero(10 ** (radio.snr_db(far_m[1:], bandwidth_mhz) / 10) > busy_snr / 100)] / _STEPS
    )
    power = 10 ** (radio.snr_db((np.arange(_STEPS) + 1 / 2) * step_m, bandwidth_mhz) / 10) / busy_snr
    shares = emission(held_by(sets_of(pool).mask, pool.subchannels), pool.phy)
    return np.ascontiguousarray(shares), power, float(step_m)


@kernel
def _sense(
    position_m: Floats,
    subframe: Ints,
    held: Ints,
    shares: Floats,
    by_step: Floats,
    step_m: float,
    power: Floats,
    probes: Floats,
) -> None:
    for probe in probes:
        for t in range(len(power)):
            for k in range(power.shape[1]):
                power[t, k] = 0
        for sender in range(len(held)):
            x_m, y_m = position_m[sender, 0] - probe[0], position_m[sender, 1] - probe[1]
            if x_m * x_m + y_m * y_m < ((_STEPS - 1) * step_m) ** 2:
                received = by_step[int(sqrt(x_m * x_m + y_m * y_m) / step_m)]
                for k in range(power.shape[1]):
                    power[subframe[sender], k] += received * shares[held[sender], k]
        busy = 0.0
        for t in range(len(power)):
            for k in range(power.shape[1]):
                # About the chance of being above 1, with the 4 dB by which shadowing and fading spread it.
                busy += power[t, k] ** 2 / (1 + power[t, k] ** 2)
        probe[2] = busy / power.size
