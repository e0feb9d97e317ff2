"""The simulator on NR pools."""

from itertools import islice

import numpy as np
import pytest

import mode3_sim
from benchmarks.mode2 import MARGINS_DB, PUBLISHED, reception
from mode3 import InputError
from mode3.phy.propagation import los_loss_db
from mode3_sim.radio.propagation import Channel
from mode3_sim.radio.settings import Radio
from mode3_sim.study.comparison import BASELINES, baseline
from mode3_sim.study.options import Options, Traffic
from mode3_sim.study.simulation import simulate
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Freeway

SHORT = {"pool": "nr_20mhz", "seeds": 1, "workers": 1, "duration": 0.3, "warm_up": 0.2, "quiet": True}


def test_aperiodic_packets_have_the_times_and_sizes_of_tr_37885():
    applications, arrivals_ms, sizes = Applications(Load(aperiodic=True), 0), [], []
    for window in range(600):
        packets = applications.advance(Frame(window, ["a"], np.zeros((1, 2))))
        arrivals_ms += [*(100 * window + packets.arrival_ms[packets.earlier < 0])]
        sizes += [*packets.size_bytes]
    gaps_ms = np.diff(arrivals_ms)
    assert (gaps_ms.min(), gaps_ms.mean(), gaps_ms.std()) == pytest.approx((50, 100, 50), abs=7)
    assert sorted(set(sizes)) == [*range(200, 2001, 200)]


def test_a_car_is_in_the_way_of_a_sixth_of_the_links_at_100_m():
    (frame,) = islice(Freeway(123).frames(0), 1)
    links = Channel(Radio.on("nr_20mhz", {}), 0).advance(frame, Applications(Load(), 0).advance(frame))
    extra_db = (links.path_loss_db - los_loss_db(links.distance_m, "tr37885_highway"))[
        abs(links.distance_m - 100) < 20
    ]
    assert set(extra_db.round(1)) == {0, 5}
    assert np.mean(extra_db > 1) == pytest.approx(0.16, abs=0.025)


def test_the_published_curve_of_mode_2_lies_between_ours_with_the_two_margins():
    usual, higher = (reception(margin_db, seeds=1, windows=5) for margin_db in MARGINS_DB)
    published = np.array([*PUBLISHED.values()])
    assert (usual + 0.03 > published).all()
    assert (higher - 0.03 < published).all()


def test_mode3_beats_mode_2_which_beats_chance():
    study = mode3_sim.compare(
        "freeway", "reliability,mode2,random", **SHORT | {"warm_up": 1.6}, density=50, offsets=True
    )
    ours, mode2, chance = (1 - row["prr"] for row in study.rows)
    assert 2 * ours < mode2 < 0.7 * chance


@pytest.mark.parametrize("subcarrier_khz", [15, 30, 60])
def test_every_scheduler_can_send_three_copies(subcarrier_khz):
    def mine(window):
        for packet in window.packets:
            for _ in range(window.max_copies):
                if len(times_ms := window.times_ms(packet)):
                    window.send(packet, times_ms[packet.vehicle % len(times_ms)], 0, 2)

    radio = {"subcarrier_khz": subcarrier_khz, "subchannels": 2, "path_loss": "winner_b1"}
    options = {"density": 5, "repeats": True, "aperiodic": True, "packet_bytes": 300, "radio": radio}
    study = mode3_sim.compare("freeway", ["reliability", mine], **SHORT, **options)
    point = Traffic("freeway", quiet=True).point(Options(duration=0.3, warm_up=0, **options))[0]
    baselines = {name: baseline(name, point.setting, 0, width=2, copies=3) for name in BASELINES}
    measures = simulate(point.frames_of(0), point.setting, baselines, 0).values()
    assert min(row["copies"] for row in [*study.rows, *(each.figures() for each in measures)]) > 2.3
    served = study.report()["schedulers"]["reliability"]
    assert [served[fault] for fault in ("conflicts", "never_answered", "outside_budget")] == [0, 0, 0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subframes": 50}, "`subframes` is for LTE"),
        ({"aperiodic": True, "cams": True}, "give one"),
        ({"pool": "lte_10mhz", "radio": {"sinr_margin_db": 3}}, "is for NR"),
        ({"pool": "nr"}, "nr_20mhz"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        mode3_sim.compare("freeway", **SHORT | options)
