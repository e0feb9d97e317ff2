"""Our mode 2 against Figure 7 of Todisco et al., IEEE Access 9, 2021: 15 kHz, with in-band emission."""

from itertools import islice

import numpy as np

from mode3.terminal import print_table
from mode3_sim.radio.settings import Radio
from mode3_sim.study.comparison import baseline
from mode3_sim.study.pairs import BAND_M
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.scenarios import Freeway

PUBLISHED = {10: 0.98, 60: 0.89, 90: 0.74, 100: 0.62, 120: 0.30, 150: 0.04}  # the PRR, by distance in m
WARM_UP_WINDOWS = 20
# Our usual margin, and a higher one that stands for their simulator's error curves, which need more SINR.
MARGINS_DB = 4.6, 13


def reception(margin_db, seeds, windows):
    """They send 13 dBm in each MHz, on one subchannel at MCS 21."""
    radio = Radio(subcarrier_khz=15, power_dbm=13 + 10 * np.log10(1.8), fading_m=0, sinr_margin_db=margin_db)
    road, load, curves = Freeway(100, length_m=2000), Load((350,), offsets=True), []
    setting = Setting(radio, radio.pool(100), road.range_m, WARM_UP_WINDOWS, load)
    for seed in range(seeds):
        frames = islice(road.frames(seed), WARM_UP_WINDOWS + windows)
        measures = simulate(frames, setting, {"mode2": baseline("mode2", setting, seed, width=1)}, seed)
        curves.append(measures["mode2"].prr_by_distance())
    curve = np.mean(curves, axis=0)
    return np.interp([*PUBLISHED], (np.arange(len(curve)) + 0.5) * BAND_M, curve)


def main():
    rows = [(f"ours, {margin_db} dB", reception(margin_db, seeds=3, windows=50)) for margin_db in MARGINS_DB]
    rows.append(("published", PUBLISHED.values()))
    headings = ["PRR", *(f"{distance_m} m" for distance_m in PUBLISHED)]
    print_table(headings, [[label, *(f"{value:.2f}" for value in values)] for label, values in rows])


if __name__ == "__main__":
    main()
