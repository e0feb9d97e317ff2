import random
from collections import Counter

import numpy as np
import pytest

from mode3 import CellSettings, InputError
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.model.grants import Grants
from mode3.model.latest import LatestReports
from mode3.model.period import Period
from mode3.traffic import flows as module
from mode3.traffic.flows import Flows


def report_of(rng, name, start_ms):
    """On a coarse grid of times, so that arrivals, deadlines and the ends of windows often meet."""
    if rng.random() < 0.005:
        return {"vehicle_id": name, "rate_mbps": 5, "sinr_db": 20}
    ahead_ms = rng.choice([10 * rng.randint(-20, 20), 10 * rng.randint(0, 9), 30 - start_ms])
    return {
        "vehicle_id": name,
        "flow_id": rng.choice("abcdefghijk" if name == "v0" else "aaab"),
        "packet_bytes": rng.choice([0, 190, 190, 300, 300]),
        "arrival_ms": rng.choice([None, *[start_ms + ahead_ms + rng.choice([0, 0, 0.0004, 1])] * 5]),
        "interval_ms": rng.choice([0, 0, 10, 33.3, 100, 100, 250]),
        "delay_budget_ms": rng.choice([None, 1, 20, 100, 300]),
    }


def listed(packets):
    fields = "flow_id", "arrival_ms", "interval_ms", "delay_budget_ms", "packet_bytes"
    return sorted(zip(packets.ids, *map(packets.entries, fields), strict=True))


def answer(flows, answers):
    ids, flow_ids, arrival_ms, send_ms = zip(*answers, strict=True)
    grants = Grants.denying(list(ids), "cluster_full").naming(list(flow_ids), np.array(arrival_ms))
    flows.answer(grants.adding({"send_ms": np.array(send_ms)}))


def history(seed):
    """What comes due and what is refused, as reports come before, and also during, each window's solve."""
    rng, latest, start_ms = random.Random(seed), LatestReports(), 0
    solver = {"objective": "reliability", "repeats": bool(seed % 2)}
    settings = CellSettings(pool="lte_10mhz", period_ms=rng.choice([20, 100]), solver=solver)
    flows = Flows(Limits(max_pending_packets=rng.choice([25, 1024])))

    def report(heard_ms):
        names = [f"v{i}" for i in range(8) for _ in range(rng.choice([0, 1, 1, 1, 2]))]
        reports = read_reports([report_of(rng, name, start_ms) | {"clusters": [1]} for name in names])
        try:
            latest.note(flows.accept(reports, latest, Period.of(settings, start_ms), heard_ms), 0)
        except InputError as error:
            return "refused", str(error)
        return "pending", flows.count_pending()

    for _ in range(30):
        yield report(start_ms)
        if rng.random() < 0.2:
            latest.forget(name := f"v{rng.randrange(8)}")
            flows.leave(name)
        due, owed = map(
            listed,
            flows.due(
                Period.of(settings, start_ms),
                latest.merged(),
                lambda backlog, _: backlog.too_early(Period.of(settings, start_ms)),  # noqa: B023
            ),
        )
        yield "due", (due, owed)
        answers = [(*each[:3], rng.choice([-1, start_ms + 5, start_ms + 19])) for each in due + owed]
        start_ms += settings.period_ms * rng.choice([1] * 30 + [3, 120])
        if rng.random() < 0.3:
            yield report(start_ms - 30)
        if answers := [each for each in answers if rng.random() < 0.9]:
            answer(flows, answers)


@pytest.mark.parametrize("seed", range(8))
def test_reports_in_bulk_are_taken_as_they_are_one_by_one(seed, monkeypatch):
    monkeypatch.setattr(module, "FEWEST_IN_BULK", 10**9)
    one_by_one = list(history(seed))
    monkeypatch.setattr(module, "FEWEST_IN_BULK", 1)
    assert list(history(seed)) == one_by_one
    assert Counter(kind for kind, _ in one_by_one)["pending"] > 5


def test_a_bulk_of_reports_beyond_the_limit_changes_nothing():
    flows, latest = Flows(Limits(max_packets=100)), LatestReports()
    period = Period.of(CellSettings(pool="lte_10mhz"), 0)

    def report(interval_ms):
        fields = {"vehicle_id": list(range(20)), "packet_bytes": 190, "interval_ms": interval_ms}
        reports = read_reports({"columns": fields | {"position_m": np.zeros((20, 2))}})
        latest.note(flows.accept(reports, latest, period, 0), 0)

    report(100)
    with pytest.raises(InputError, match="--max-packets"):
        report(10)
    assert (
        flows.due(period, latest.merged(), lambda backlog, _: backlog.too_early(period))[0][
            "interval_ms"
        ].tolist()
        == [100] * 20
    )
