"""Our mode 4 against the simulation of Gonzalez-Martin et al., IEEE Trans. Veh. Technol. 68(2), 2019."""

from itertools import islice

import numpy as np

from mode3.terminal import print_table
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.mode4 import Mode4
from mode3_sim.study.pairs import BAND_M
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.scenarios import Freeway

DISTANCES_M = (50, 100, 200, 300, 400, 500)
PUBLISHED = {  # by vehicles/km
    100: (0.986, 0.979, 0.970, 0.937, 0.856, 0.644),
    200: (0.963, 0.945, 0.910, 0.802, 0.663, 0.473),
}
WARM_UP_WINDOWS = 20
# Their error curve already holds the fading, and the threshold is where that curve loses half the packets.
MODE4_REFERENCE = Radio(
    subchannels=4,
    antenna_gain_db=0,
    path_loss="winner_b1_tall",
    fading_m=0,
    emission=False,
    threshold_db=5.3,
    sensitivity_dbm=-90.5,
)


def reception(density_per_km, seeds, windows):
    road = Freeway(density_per_km, length_m=4000)
    setting = Setting(MODE4_REFERENCE, MODE4_REFERENCE.pool(100), road.range_m, WARM_UP_WINDOWS)
    curves = []
    for seed in range(seeds):
        mode4 = Mode4(setting.radio, setting.subframes(seed), seed, width=1)
        frames = islice(road.frames(seed), WARM_UP_WINDOWS + windows)
        curves.append(simulate(frames, setting, {"mode4": mode4}, seed)["mode4"].prr_by_distance())
    curve = np.mean(curves, axis=0)
    return np.interp(DISTANCES_M, (np.arange(len(curve)) + 0.5) * BAND_M, curve)


def main():
    rows = []
    for density_per_km, published in PUBLISHED.items():
        ours = reception(density_per_km, seeds=3, windows=80)
        for label, values in (("ours", ours), ("published", published), ("difference", ours - published)):
            rows.append([density_per_km, label, *(f"{value:.3f}" for value in values)])
    print_table(["vehicles/km", "", *(f"{distance_m} m" for distance_m in DISTANCES_M)], rows, labels=2)


if __name__ == "__main__":
    main()
