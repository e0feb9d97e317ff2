"""What a scheduler gets wrong shows in the figures."""

import numpy as np
import pytest

from mode3_sim.radio.air import Sends
from mode3_sim.radio.settings import Radio
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import Load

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
