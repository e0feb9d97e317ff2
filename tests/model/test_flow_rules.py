import random
from math import floor, inf

import numpy as np
import pytest

from mode3 import CellSettings, InputError
from mode3.cell.roster import Roster
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.model.grants import Grants
from mode3.model.period import Period
from mode3.traffic.flow_table import FlowTable
from mode3.traffic.packets import SAME_MS, Packet
from tests.support.flows import flow, single

SETTINGS = CellSettings(pool="lte_10mhz")


class PlainFlow:
    """The rules of one flow, a packet at a time."""

    def __init__(self):
        self.latest, self.number, self.waiting, self.answered_ms = None, 0, [], []

    def next_arrival_ms(self):
        pattern = self.latest
        return (
            pattern.arrival_ms + self.number * pattern.interval_ms if pattern and pattern.interval_ms else inf
        )

    def advance(self, until_ms):
        while (arrival_ms := self.next_arrival_ms()) < until_ms:
            self.owe(self.latest._replace(arrival_ms=arrival_ms))
            self.number += 1

    def owe(self, packet):
        known_ms = [each.arrival_ms for each in self.waiting] + self.answered_ms
        if all(abs(ms - packet.arrival_ms) >= SAME_MS for ms in known_ms):
            self.waiting = sorted([*self.waiting, packet])

    def take(self, report, heard_ms, withdraws):
        arrival_ms, interval_ms, budget_ms = report[:3]

        def stays(packet):
            if interval_ms and packet.arrival_ms + min(packet.delay_budget_ms, budget_ms) <= heard_ms:
                return True
            if abs(packet.arrival_ms - arrival_ms) < SAME_MS:
                return not (packet.interval_ms or withdraws)
            return packet.arrival_ms < arrival_ms or not packet.interval_ms

        self.advance(max(arrival_ms - SAME_MS, heard_ms - budget_ms + SAME_MS))
        self.waiting = list(filter(stays, self.waiting))
        self.latest = report if report.packet_bytes else None
        if interval_ms:
            self.number = max(0, floor((heard_ms - budget_ms - arrival_ms) / interval_ms) + 1)
        elif report.packet_bytes:
            self.owe(report)

    def end(self, now_ms):
        self.advance(now_ms)
        self.latest = None
        self.waiting = [each for each in self.waiting if each.arrival_ms < now_ms or not each.interval_ms]

    def answer(self, packet):
        self.waiting.remove(packet)
        self.answered_ms.append(packet.arrival_ms)


def random_report(rng, now_ms):
    """On a coarse grid of times, so that arrivals, deadlines and the ends of windows often meet."""
    arrival_ms = now_ms + 10 * rng.randint(-20, 20) + rng.choice([0, 0, 0.0004, 1])
    interval_ms, budget_ms = rng.choice([0, 0, 10, 33.3, 100, 250]), rng.choice([1, 20, 100, 300])
    return Packet(arrival_ms, interval_ms, budget_ms, rng.choice([0, 190, 190, 300]), 7, 5, 1000)


@pytest.mark.parametrize("seed", range(6))
def test_the_table_follows_the_rules_of_a_plain_flow(seed):
    rng, table, answered = random.Random(seed), FlowTable(), 0
    plain = {table.add(f"v{i}", "cam"): PlainFlow() for i in range(6)}
    for now_ms in range(0, 2000, 50):
        for _ in range(rng.randint(0, 3)):
            slots = rng.choices(list(plain), k=rng.randint(1, 6))
            changes = [(random_report(rng, now_ms), now_ms - 30, rng.random() < 0.8) for _ in slots]
            table.queue(np.array(slots), np.array([[*report, *rest] for report, *rest in changes]))
            for slot, change in zip(slots, changes, strict=True):
                plain[slot].take(*change)
        if rng.random() < 0.2:
            table.end([slot := rng.choice(list(plain))], now_ms)
            plain[slot].end(now_ms)
        table.advance(np.array(list(plain)), now_ms + 50)
        for slot, own in plain.items():
            own.advance(now_ms + 50)
            assert table[slot][:3] == (own.latest, own.next_arrival_ms(), own.waiting)
            for packet in [each for each in own.waiting if each.arrival_ms < now_ms + rng.choice([0, 50])]:
                own.answer(packet)
                table.answer(np.array([slot]), np.array([packet.arrival_ms]))
                answered += 1
    assert answered > 100


def tell(roster, reports, now_ms=0):
    roster.accept(read_reports(reports), SETTINGS, now_ms, Period.of(SETTINGS, now_ms), now_ms, "")


def run_window(roster, now_ms):
    """Answers every packet that is due, and returns their intervals."""
    period, vehicles = Period.of(SETTINGS, now_ms), roster.for_window(now_ms - 1000)
    due, orphans = roster.flows.due(period, vehicles, lambda backlog: backlog.too_early(period))
    for packets in filter(None, (due, orphans)):
        grants = Grants.denying(packets.ids, "cluster_full").adding({"send_ms": np.full(len(packets), -1)})
        roster.flows.answer(grants.naming(packets.names["flow_id"], packets["arrival_ms"]))
    return due["interval_ms"].tolist()


def test_reports_beyond_the_limit_change_nothing():
    roster = Roster(Limits(max_packets=100))
    tell(roster, [flow(n, interval_ms=100) for n in range(20)])
    with pytest.raises(InputError, match="--max-packets"):
        tell(roster, [flow(n, interval_ms=10, delay_budget_ms=100) for n in range(21)])
    assert run_window(roster, 0) == [100] * 20
    assert "20" not in roster.flows.timed


@pytest.mark.parametrize(
    ("report", "taken", "limit"),
    [
        (lambda n: flow(n, interval_ms=10, delay_budget_ms=900), 20, "--max-packets"),
        (lambda n: single(n), 1024, "--max-pending-packets"),
    ],
)
def test_lone_reports_are_refused_exactly_at_a_limit_though_most_are_only_queued(report, taken, limit):
    roster = Roster(Limits(max_packets=2050))
    for n in range(taken):
        tell(roster, report(n))
    with pytest.raises(InputError, match=limit):
        tell(roster, report(taken))


def test_those_who_left_are_forgotten_even_if_time_stands_still(monkeypatch):
    monkeypatch.setattr("mode3.traffic.flows._MOST_LEFT", 10)
    roster = Roster(Limits())
    for n in range(100):
        tell(roster, flow(n, interval_ms=100 * (n > 0)))
        roster.detach(str(n))
    assert len(roster.flows._table.state) < 20
    assert roster.flows.is_busy("0")


def test_ever_new_vehicles_and_flows_leave_nothing_behind():
    roster, sizes = Roster(Limits()), []
    for n in range(300):
        now_ms = 500 * n
        message = [single(now_ms, flow_id=n), flow(size=0, flow_id=n)]
        tell(roster, [flow(n, interval_ms=100), flow(f"listener{n}", 0), *message], now_ms)
        run_window(roster, now_ms)
        flows = roster.flows
        sizes.append((len(roster), len(flows._left), len(flows._table.state), len(flows.timed["v"])))
    assert sizes[-1] == sizes[100]
