"""The congestion control of the baselines."""

from itertools import islice

import numpy as np
import pytest

import mode3_sim
from mode3_sim.radio.settings import Radio
from mode3_sim.study.comparison import baseline
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load


@pytest.mark.parametrize(
    ("name", "count", "subframes", "one_in"),
    [
        ("random", 20, 100, 1),
        ("ordered", 76, 100, 3),
        ("mrd", 200, 100, 6),
        ("mode4", 20, 100, 1),
        ("mode4", 30, 20, 2),
    ],
)
def test_a_baseline_keeps_the_interval_of_its_rules(name, count, subframes, one_in):
    """All are within 100 m. In the small pool a packet takes 5%, and ETSI allows 3% or less."""
    ids, position_m = (
        [f"v{i}" for i in range(count)],
        np.column_stack([np.linspace(0, 90, count), np.zeros(count)]),
    )
    setting = Setting(Radio(), Radio().pool(subframes), 320, 2, Load((300,)), congestion_control=True)
    frames = islice((Frame(window, ids, position_m) for window in range(99)), 14)
    sent = 1 - simulate(frames, setting, {name: baseline(name, setting, 0, 5)}, 0)[name].figures()["unsent"]
    assert sent == pytest.approx(1 / one_in) if subframes == 100 else 0 < sent <= 1 / one_in


def test_the_option_thins_a_crowded_road_for_mode3():
    options = {"density": 60, "subframes": 15, "duration": 0.5, "warm_up": 0.2, "seeds": 1, "workers": 1}
    (row,) = mode3_sim.compare("freeway", "reliability", congestion_control=True, quiet=True, **options).rows
    assert row["unsent"] > 0.4
    assert row["moved"] < 0.5
