"""What a scheduler gets wrong shows in the figures."""

from itertools import islice, product
from math import dist

import numpy as np
import pytest

from mode3.cell.local import LocalCell
from mode3_sim.radio.air import Sends
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.scenarios import Freeway

STILL = Radio(shadowing_db=0, fading_m=0)
PAIR = np.array([[0.0, 0], [50, 0]])


class Scripted:
    """`script` gives each packet's subframe in a frame, or those of both its copies."""

    def __init__(self, script, widths=lambda window: 1):
        self._script, self._widths = script, widths

    def allocate(self, frame, packets, links):
        subframe = np.atleast_2d(self._script(frame.window, packets))
        subframe = np.where((subframe >= 0) & (subframe < 100), subframe, -1)
        return Sends(subframe, 0 * subframe, np.full(len(packets), self._widths(frame.window)))

    def listen(self, air):
        pass


def judged(scheduler, frames, range_m=320, **setting):
    return simulate(frames, Setting(STILL, STILL.pool(100), range_m, **setting), {0: scheduler}, 0)[0]


def pair(windows):
    return [Frame(window, ["a", "b"], PAIR) for window in range(windows)]


def test_a_denied_vehicles_packets_count_as_lost_and_lengthen_the_gap():
    measures = judged(Scripted(lambda window, _: [[0, -1, 0][window], 1]), pair(3))
    figures = measures.figures()
    assert [figures[key] for key in ("prr", "lost_no_grant", "unsent")] == pytest.approx(
        [5 / 6, 1 / 6, 1 / 6]
    )
    assert (figures["gap_mean_ms"], figures["gap_p99_ms"]) == pytest.approx((400 / 3, 200))
    assert measures.prr_by_distance()[2] == pytest.approx(5 / 6)


@pytest.mark.parametrize(("delay_ms", "prr"), [(-1, 0), (0, 1), (39, 1), (40, 0)])
def test_a_packet_outside_its_budget_is_lost(delay_ms, prr):
    load = Load((300,), offsets=True, delay_budget_ms=40)
    figures = judged(Scripted(lambda _, packets: packets.arrival_ms + delay_ms), pair(5), load=load).figures()
    assert (figures["prr"], figures["lost_no_grant"], figures["moved"]) == (prr, 1 - prr, 0)
    if prr:
        assert (figures["delay_mean_ms"], figures["gap_mean_ms"]) == (delay_ms, 100)


def test_a_packet_that_a_move_skips_is_lost():
    """Both send just before their next packet is born, and from the third frame just after."""

    def script(window, packets):
        return packets.arrival_ms + (99 if window < 2 else np.where(packets.earlier < 0, 0, -1000))

    figures = judged(Scripted(script), pair(4), load=Load((300,), offsets=True)).figures()
    assert (figures["prr"], figures["lost_no_grant"]) == (3 / 4, 1 / 4)


def test_a_packet_sent_again_in_the_next_frame_counts_once():
    scheduler = Scripted(lambda _, packets: packets.arrival_ms + 99 * (packets.earlier >= 0))
    measures = judged(scheduler, pair(4), load=Load((300,), offsets=True))
    assert measures.delays.counts.tolist() == [8]


def test_the_delay_is_that_of_the_copy_that_completes_the_packet():
    """Each is sending during the other's first copy."""
    figures = judged(Scripted(lambda *_: [[3, 3], [5, 9]]), pair(2), copies=2).figures()
    assert [figures[key] for key in ("prr", "copies", "delay_mean_ms")] == [1, 2, 7]


def test_moves_widths_and_the_loss_with_no_interference():
    """On one subchannel a message reaches 457 m, on four 532 m, and on all five 537 m."""
    position_m = np.array([[0.0, 0], [480, 0], [1040, 0]])
    frames = [Frame(0, ["a", "b", "c"], position_m), Frame(1, ["b", "a", "new"], position_m)]
    scheduler = Scripted(
        lambda window, _: [[0, 1, 2], [1, 0, 3]][window], lambda window: [1, 1 + 3 * window, 1]
    )
    figures = judged(scheduler, frames, 600).figures()
    assert [figures[key] for key in ("moved", "width", "floor_loss", "prr")] == [1 / 2, 9 / 6, 1 / 2, 1 / 8]


def audited(frames, load, spoil=lambda result: None, radio=STILL, copies=1, **changes):
    """The faults and the figures of a cell whose results pass through `spoil`."""

    class Spoilt(LocalCell):
        def step(self, reports):
            spoil(result := super().step(reports))
            return result

    setting = Setting(radio, radio.pool(100), 320, load=load, copies=copies)
    settings = cell_settings(setting, changes, objective="reliability", time_limit_ms=5)
    served = Served(Spoilt(settings), radio, load, setting.subframes(0), copies)
    figures = simulate(frames, setting, {0: served}, 0)[0].figures()
    return {fault: count for fault, count in served.faults().items() if count}, figures


def keep_rows(rows):
    def spoil(result):
        if result.window == 1:
            vars(result.grants).update({name: column[rows] for name, column in result.grants})

    return spoil


def postpone(result):
    if result.window == 1:
        result.grants.subframe[0], result.grants.send_ms[0] = 99, 199


@pytest.mark.parametrize(
    ("spoil", "faults", "lost"),
    [
        (keep_rows([0, 1]), {}, 0),
        (keep_rows([1]), {"never_answered": 1}, 1),
        (keep_rows([0, 0, 1]), {"answered_twice": 1, "conflicts": 1}, 0),
        (postpone, {"outside_budget": 1}, 1),
    ],
)
def test_the_simulator_itself_counts_a_cells_wrong_answers(spoil, faults, lost):
    found, figures = audited(pair(3), Load((300,), delay_budget_ms=20), spoil)
    assert (found, figures["lost_no_grant"]) == (faults, lost / 6)


@pytest.mark.parametrize(
    "load",
    [
        Load((300, 190), offsets=True, delay_budget_ms=20, listeners=0.2),
        Load((300,), offsets=True, warnings_per_s=2, period_ms=10),
        Load(cams=True, warnings_per_s=2, period_ms=20),
    ],
    ids=str,
)
@pytest.mark.parametrize("uplink", [{}, {"report_loss": 0.3, "report_delay_ms": 30}], ids=["sure", "lossy"])
def test_a_cell_answers_each_packet_once_as_vehicles_come_and_go(load, uplink):
    frames = [frame for frame in islice(Freeway(150, 300, length_m=300).frames(0), 14) if frame.window != 8]
    said = []
    faults, figures = audited(
        frames, load, lambda got: said.extend(got.warnings or ()), radio=Radio(**uplink)
    )
    assert (faults, [warning for warning in said if warning.startswith("Vehicle")]) == ({}, [])
    assert (figures["unsent"] > 0) == bool(uplink)


@pytest.mark.parametrize(
    "sites", [{"sites.spacing_m": 200}, {"sites": [{"site_id": x, "position_m": [x, 0]} for x in (100, 300)]}]
)
def test_a_cell_with_sites_is_judged_as_a_whole(sites):
    served_by, frames = set(), islice(Freeway(100, 300, length_m=400).frames(0), 10)
    load = Load((300,), offsets=True)
    faults, figures = audited(frames, load, lambda result: served_by.update(result.grants.site_id), **sites)
    assert (faults, figures["unsent"], len(served_by - {""}) > 1) == ({}, 0, True)


def test_age_and_blindness_of_a_pair_worked_out_by_hand():
    """For 2 s, b sends 20 ms after each birth. So does a, at 10 ms, but only its first five packets."""
    measures = judged(Scripted(lambda window, _: [10 if window < 5 else -1, 20]), pair(20))
    of_b = 120**2 / 2 + 18 * (120**2 - 20**2) / 2 + (100**2 - 20**2) / 2  # the areas under the saw's teeth
    of_a = 110**2 / 2 + 3 * (110**2 - 10**2) / 2 + (1600**2 - 10**2) / 2
    figures = measures.figures()
    assert figures["age_ms"] == pytest.approx((of_a + of_b) / 4000)
    assert figures["blind_share"] == pytest.approx(600 / 4000)
    assert figures["gap_p99_ms"] == 2000 - 410  # the outage that has not ended
    assert figures["gap_mean_ms"] == pytest.approx((23 * 100 + 1590) / 24)


def test_age_and_blindness_agree_with_a_count_of_every_millisecond():
    """Vehicles meet, part and change rows; some only listen; and outages begin in the warm-up."""
    frames = list(islice(Freeway(12, 400, length_m=800).frames(1), 40))
    load, log = Load((300,), offsets=True, listeners=0.3), []

    class Patchy(Scripted):
        def allocate(self, frame, packets, links):
            self.frame = frame
            return super().allocate(frame, packets, links)

        def listen(self, air):
            log.append(
                (self.frame, air.packets, air.sends.subframe[0], air.fates(np.arange(len(air.packets)))[0])
            )

    def script(window, packets):
        return np.where((window + 5 * packets.vehicle) % 23 < 9, packets.arrival_ms + 30, -1)

    figures = judged(Patchy(script), frames, 250, load=load, warm_up_windows=12).figures()
    newest_ms, ages_ms = {}, []
    for frame, packets, subframe, fate in log:
        start_ms, ids = 100 * frame.window, frame.ids
        in_range = {
            (ids[i], ids[j]): (i, j)
            for i, j in product(set(packets.vehicle), range(len(ids)))
            if i != j and frame.measured[i] and dist(*frame.position_m[[i, j]]) <= 250
        }
        newest_ms = {names: newest_ms.get(names, start_ms) for names in in_range}
        for names, (i, j) in in_range.items():
            heard = {
                subframe[p]: packets.arrival_ms[p]
                for p in np.flatnonzero(packets.vehicle == i)
                if not fate[p, j]
            }
            for ms in range(100):
                newest_ms[names] = max(newest_ms[names], start_ms + heard.get(ms, -np.inf))
                ages_ms += [start_ms + ms + 0.5 - newest_ms[names]] * (frame.window >= 12)
    assert figures["age_ms"] == pytest.approx(np.mean(ages_ms))
    assert 0.05 < figures["blind_share"] == pytest.approx(np.mean(np.array(ages_ms) > 1000))


def test_a_pair_that_has_just_met_is_not_blind_and_an_outage_counts_when_it_parts():
    """Nobody sends. They are in range from 2 s to 2.9 s."""
    frames = [Frame(window, ["a", "b"], PAIR * (1 if 20 <= window < 29 else 99)) for window in range(35)]
    figures = judged(Scripted(lambda *_: [-1, -1]), frames).figures()
    assert [figures[key] for key in ("blind_share", "age_ms", "gap_mean_ms")] == [0, 450, 900]


def test_the_busy_ratio_counts_a_reused_resource_once_and_a_faint_one_not_at_all():
    """a and b share two subchannels of a subframe, and c has one of another. None of them hears d."""
    radio = Radio(shadowing_db=0, fading_m=0, emission=False)
    frames = [Frame(0, list("abcd"), np.array([[0.0, 0], [50, 0], [100, 0], [3000, 0]]))]
    scheduler = Scripted(lambda *_: [0, 0, 1, 2], lambda _: [2, 2, 1, 5])
    figures = simulate(frames, Setting(radio, radio.pool(100), 320), {0: scheduler}, 0)[0].figures()
    assert figures["busy_ratio"] == pytest.approx(np.mean([3, 3, 2, 0]) / 500)


@pytest.mark.parametrize(
    ("sends", "warm_up", "windows", "measures"),
    [
        (lambda window: True, 10, 20, []),
        (lambda window: True, 5, 20, ["blind_share"]),
        (lambda window: window % 5 == 0, 10, 20, ["gap_p99_ms"]),
        (lambda window: False, 10, 20, ["age_ms", "gap_p99_ms"]),
    ],
)
def test_a_run_knows_which_measures_it_is_too_short_for(sends, warm_up, windows, measures):
    scheduler = Scripted(lambda window, _: [0 if sends(window) else -1, 1])
    assert judged(scheduler, pair(windows), warm_up_windows=warm_up).awareness.too_short_for() == measures
