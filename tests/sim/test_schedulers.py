from itertools import combinations, islice, product

import numpy as np
import pytest

from benchmarks.mode4 import PUBLISHED, reception
from mode3 import Grant
from mode3.cell.local import LocalCell
from mode3.schema.grant_columns import ColumnResult
from mode3_client import Client
from mode3_sim.conflicts import count_conflicts
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Channel
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.mode4 import Mode4
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.comparison import BASELINES, OBJECTIVES, Point, baseline, confidence, race
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.scenarios import Freeway


def compare(frames_of, setting, names, seeds, url=None, changes=None):
    return race([Point(frames_of, setting, changes)], {name: name for name in names}, seeds, url=url)[0]


def placed(name, position_m, subframes, width, seed=0, subchannels=5):
    """Each vehicle's subframe and start, with the paper's traffic."""
    radio = Radio(subchannels=subchannels)
    frame = Frame(0, [f"v{i}" for i in range(len(position_m))], position_m)
    packets = Applications(Load(), 0).advance(frame)
    links = Channel(radio, 0).advance(frame, packets)
    sends = baseline(name, Setting(radio, radio.pool(subframes), 320), seed, width).allocate(
        frame, packets, links
    )
    return sends.subframe[0], sends.start[0]


@pytest.mark.parametrize("seed", range(5))
def test_mrd_uses_every_subframe_before_it_reuses_one_and_then_another_subchannel(seed):
    position_m = np.random.default_rng(seed).uniform(0, 1000, (6, 2))
    subframe, start = placed("mrd", position_m, 4, 1, seed, subchannels=3)
    assert set(subframe.tolist()) == {0, 1, 2, 3}
    assert len(set(zip(subframe, start, strict=True))) == 6


@pytest.mark.parametrize("width", [1, 2, 3])
def test_each_choice_of_mrd_is_the_farthest_from_those_made_before(width):
    position_m = np.random.default_rng(width).uniform(0, 1000, (60, 2))
    subframe, start = placed("mrd", position_m, 7, width)
    nearest_m = np.full((7, 5, 60), np.inf)
    for i in np.random.default_rng([0, 3]).permutation(60):
        row = nearest_m[subframe[i], :, i]
        assert row.min() == nearest_m[:, :, i].min(axis=1).max()
        assert row[start[i] : start[i] + width].min() == max(
            row[k : k + width].min() for k in range(6 - width)
        )
        taken = nearest_m[subframe[i], start[i] : start[i] + width]
        np.minimum(taken, np.linalg.norm(position_m - position_m[i], axis=1), out=taken)


@pytest.mark.parametrize("heading", [(1, 0), (0, 1), (1, -1)])
@pytest.mark.parametrize(
    ("width", "starts"), [(1, [0, 2, 4, 1, 3]), (2, [0, 3, 0, 3, 0]), (4, [0, 1, 0, 1, 0])]
)
def test_ordered_deals_along_the_road_whichever_way_that_runs(heading, width, starts):
    rng = np.random.default_rng(0)
    rank = rng.permutation(15)
    position_m = np.outer(50 * rank, heading) + rng.uniform(-10, 10, (15, 2))
    subframe, start = placed("ordered", position_m, 3, width)
    dealt = list(zip(subframe[rank.argsort()], start[rank.argsort()], strict=True))
    assert [(i % 3, starts[i // 3]) for i in range(15)] in (dealt, dealt[::-1])


def test_mode_4_avoids_a_reservation_whose_data_it_cannot_decode():
    radio = Radio(subchannels=1, shadowing_db=0, fading_m=0, threshold_db=20)
    frame = Frame(0, ["chooser", "other"], np.array([[0.0, 0], [300, 0]]))
    packets = Applications(Load(), 0).advance(frame)
    links, mode4 = Channel(radio, 0).advance(frame, packets), Mode4(radio, Subframes(3), 0, 1)
    mode4.allocate(frame, packets, links)
    mode4._reserves[:] = False, True
    sends = Sends(np.array([[0, 1]]), np.zeros((1, 2), int), np.ones(2, int))
    mode4.listen(ReceivedPower(radio, 3, links, packets, sends))
    # 23 + 6 − 119.14 dBm, over 120 subcarriers
    assert mode4._reserved_mw(["chooser"])[0] == pytest.approx([0, 10**-11.093, 0], rel=0.01, abs=0)


def test_a_baseline_runs_at_the_width_and_copies_that_lose_least():
    radio, road, seeds = Radio(), Freeway(20, length_m=2000), [0, 1]
    setting = Setting(radio, radio.pool(30), road.range_m, load=Load((190, 1000)), copies=2)
    variants = list(product(range(3, 6), (1, 2)))

    def frames_of(seed):
        return islice(road.frames(seed), 3)

    def prr(name, variant, seed):
        alone = {name: baseline(name, setting, seed, *variant)}
        return simulate(frames_of(seed), setting, alone, seed)[name].figures()["prr"]

    for name, outcome in compare(frames_of, setting, list(BASELINES), seeds, None).items():
        best = max((np.mean([prr(name, each, seed) for seed in seeds]), *each) for each in variants)
        assert [outcome.interval(key)[0] for key in ("prr", "width")] == list(best[:2])
        assert round(outcome.interval("copies")[0]) == best[2]


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(
    "load",
    [
        Load((300,), offsets=True),
        Load((300,), offsets=True, delay_budget_ms=20, listeners=0.3),
        Load(cams=True, warnings_per_s=2, period_ms=20),
    ],
    ids=str,
)
def test_a_baseline_sends_each_packet_once_in_its_budget_and_not_before_it_knows_of_it(name, copies, load):
    radio = Radio()
    scheduler = baseline(name, Setting(radio, radio.pool(100), 320, load=load), 0, 2, copies)
    applications, channel, times_sent = Applications(load, 0), Channel(radio, 0, 2), np.zeros(0, int)
    for frame in islice(Freeway(60, length_m=1000).frames(0), 12):
        packets = applications.advance(frame)
        links = channel.advance(frame, packets)
        sends = scheduler.allocate(frame, packets, links)
        scheduler.listen(ReceivedPower(radio, 100, links, packets, sends))
        sent, send_ms = sends.subframe >= 0, sends.subframe
        ready_ms = np.maximum(packets.arrival_ms, packets.told_ms * (name in ("ordered", "mrd")))
        assert ((ready_ms <= send_ms) & (send_ms < packets.deadline_ms))[sent].all()
        assert set(np.diff(send_ms[:, sent.all(axis=0)], axis=0).ravel()) <= set(range(1, 16))
        assert (sends.start + sends.width <= 5).all()
        times_sent = packets.carry(times_sent, 0) + sent[0]
        assert (times_sent[packets.deadline_ms <= 100] == 1).all()
    assert sent[-1].sum() > 0.7 * sent[0].sum() > 0


def test_the_cell_is_told_the_radio_unless_it_is_set_otherwise():
    radio, changes = Radio(power_dbm=10, path_loss="winner_b1_tall"), {"radio.path_loss": "winner_b1"}
    told = cell_settings(Setting(radio, radio.pool(10), 150), changes | {"solver.change_price": 2}, seed=7)
    assert (told.radio.power_dbm, told.radio.range_m, told.radio.path_loss) == (10, 150, "winner_b1")
    assert (told.solver.change_price, told.solver.seed) == (2, 7)


def test_mode_4_is_near_the_published_simulation():
    assert reception(100, seeds=1, windows=30) == pytest.approx(PUBLISHED[100], abs=0.05)


def test_on_a_crowded_road_reliability_beats_mrd_which_beats_the_sum_rate():
    radio, road = Radio(), Freeway(75, length_m=2400)
    setting = Setting(radio, radio.pool(30), road.range_m, warm_up_windows=5)
    names = ["reliability", "mrd", "sum_rate", "random"]
    outcomes = compare(lambda seed: islice(road.frames(seed), 12), setting, names, [0])
    reliability, mrd, sum_rate, random = (1 - outcomes[name].figures[0]["prr"] for name in names)
    assert reliability < 0.8 * mrd
    assert mrd < min(sum_rate, random)
    assert [outcomes[name].faults.get("conflicts") for name in names] == [0, None, 0, None]


@pytest.mark.parametrize(
    "load", [Load(), Load((300, 190, 4000)), Load((300,), True, warnings_per_s=1, period_ms=50)], ids=str
)
def test_a_cell_in_this_process_grants_what_a_services_does(url, load):
    radio, road = Radio(report_loss=0.5, report_delay_ms=100), Freeway(60, length_m=1400)
    setting = Setting(radio, radio.pool(12), road.range_m, load=load)
    changes = {"report_ttl_ms": 200, "solver.time_limit_ms": 10}

    def frames(seed):  # in each window, one more has left
        for frame in islice(road.frames(seed), 15):
            yield Frame(frame.window, frame.ids[frame.window :], frame.position_m[frame.window :])

    here, there = (compare(frames, setting, OBJECTIVES, [1], at, changes=changes) for at in (None, url))
    for name in OBJECTIVES:
        assert 0 < here[name].figures[0]["lost_no_grant"] < 1
        np.testing.assert_equal(here[name].runs, there[name].runs)


def test_a_conflict_is_counted_and_felt_in_every_window_that_has_one():
    class Crowding(LocalCell):
        def step(self, reports):
            result = super().step(reports)
            result.grants.subframe[:] = 0
            return result

    radio, ids = Radio(), [f"v{i}" for i in range(12)]
    frames = [Frame(window, ids, np.arange(24.0).reshape(12, 2)) for window in range(40)]
    setting = Setting(radio, radio.pool(12), 320)
    served = Served(Crowding(cell_settings(setting, time_limit_ms=5)), radio, Load(), setting.subframes(0))
    figures = simulate(frames, setting, {"cell": served}, 0)["cell"].figures()
    assert (served.tally.conflicts, figures["lost_half_duplex"]) == (40 * 12 * 11 / 2, 1)


def test_a_reason_from_a_later_service_is_a_denial_like_any_other(url, monkeypatch):
    def step_columns(client, reports, step=Client.step_columns):
        document = step(client, reports).model_dump()
        document["grants"]["reason"] = [reason and "solar_flare" for reason in document["grants"]["reason"]]
        return ColumnResult.model_validate(document)

    monkeypatch.setattr(Client, "step_columns", step_columns)
    frames = [Frame(0, ["a", "b"], np.array([[0.0, 0], [9, 0]]))]
    setting = Setting(Radio(), Radio().pool(2), 320, load=Load((9000,)))  # which no block holds
    assert compare(lambda _: frames, setting, ["sum_rate"], [0], url)["sum_rate"].loss == 1


def test_the_interval_is_students():
    assert confidence([1, 2, 3]) == pytest.approx((2, 4.3027 / 3**0.5), abs=1e-4)


@pytest.mark.parametrize(
    ("other", "place", "conflicts"),
    [
        ("bridge", (0, [1]), 1),
        ("hidden", (0, [0]), 1),
        ("hidden", (0, [1]), 0),
        ("far", (0, [0]), 0),
        ("bridge", (1, [0]), 0),
    ],
)
def test_the_vehicles_own_count_of_conflicts(other, place, conflicts):
    clusters = {"a": ["me", "bridge"], "b": ["bridge", "hidden"], "c": ["far"]}
    grants = [
        Grant(vehicle_id=name, status="granted", subframe=subframe, subchannels=held, rate_mbps=1)
        for name, (subframe, held) in (("me", (0, [0])), (other, place))
    ]
    assert count_conflicts(grants, clusters) == conflicts


@pytest.mark.parametrize("count", [0, 3, 30, 90])
def test_the_count_of_conflicts_agrees_with_the_definitions(count):
    """With more than 64 clusters, an empty one, and members that hold no grant."""
    rng = np.random.default_rng(count)
    sets = [set(), *(set(rng.choice(100, 3).astype(str).tolist()) for _ in range(count))]
    grants = [
        Grant(vehicle_id=str(i), status="granted", subframe=row, subchannels=[k, k + 1], rate_mbps=1)
        for i, (row, k) in enumerate(rng.integers(4, size=(80, 2)).tolist())
    ]

    def clash(a, b):
        mine, theirs = ([s for s in sets if grant.vehicle_id in s] for grant in (a, b))
        overlap = set(a.subchannels) & set(b.subchannels)
        return a.subframe == b.subframe and any(s is t or (overlap and s & t) for s in mine for t in theirs)

    expected = sum(clash(a, b) for a, b in combinations(grants, 2))
    assert count_conflicts(grants, {str(j): sorted(s) for j, s in enumerate(sets)}) == expected
