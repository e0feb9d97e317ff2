"""Random flows for a stepped cell, and an account of what they are owed. It shares no code with mode3."""

import random
from collections import Counter
from itertools import combinations, product
from math import inf

FLOWS = ("default", "cam", "denm")


def draw_episode(episode, windows, subcarrier_khz=None):
    """A cell's settings, and for each window those who leave and the reports. With a spacing, it is NR."""
    rng = random.Random(episode)
    period_ms, origin_ms = rng.choice([10, 20, 100]), rng.choice([0, 12_345])
    subframes = rng.choice([3, 10, min(period_ms, 20)])
    pool = {"subframes": subframes, "subchannels": rng.randint(1, 3)}
    pool |= {"contiguous": True, "subchannel_bandwidth_mhz": 1.8}
    if subcarrier_khz:
        pool = {"standard": "nr", "subcarrier_khz": subcarrier_khz, "subchannels": pool["subchannels"]}
    solver = {"objective": rng.choice(["sum_rate", "reliability"]), "seed": rng.randrange(99)}
    solver |= {"admission": "strict" if rng.random() < 0.1 else "best_effort"}
    solver |= {"repeats": solver["objective"] == "reliability" and rng.random() < 0.5}
    solver |= {"time_limit_ms": rng.choice([0.05, 1, 1, 1, 2, 2, 5])}
    clock = {"clock": "stepped", "period_ms": period_ms, "origin_ms": origin_ms, "report_ttl_ms": 1e9}
    named, names = rng.random() < 0.5, [f"v{i}" for i in range(rng.randint(1, 6))]
    steps, sent = [], []
    for start_ms in range(origin_ms, origin_ms + windows * period_ms, period_ms):
        reports = {}
        for name in names:
            for _ in range(rng.choice([0, 0, 0, 1, 1, 2])):
                again = sent and rng.random() < 0.15
                report = rng.choice(sent) if again else _draw_report(rng, name, start_ms, named)
                reports[report["vehicle_id"], report["flow_id"], report.get("arrival_ms")] = report
        sent = [*sent[-10:], *reports.values()]
        steps.append(([name for name in names if rng.random() < 0.03], list(reports.values())))
    sites = {"sites": {"spacing_m": rng.choice([100, 300])}} if rng.random() < 0.3 else {}
    return clock | sites | {"pool": pool, "solver": solver}, steps


def _draw_report(rng, name, start_ms, named):
    report = {"vehicle_id": name, "flow_id": rng.choice(FLOWS), "position_m": [rng.uniform(0, 900), 0]}
    report |= {"packet_bytes": rng.choice([0, 40, 190, 300, 600, 3000]), "priority": rng.choice([1, 5, 5])}
    choices = {
        "arrival_ms": start_ms + rng.randint(-600, 600) / 4,
        "interval_ms": rng.choice([0, 0, 0, 20, 50, 100, 137.5, 300]),
        "delay_budget_ms": rng.choice([1, 5, 20, 100, 150]),
    }
    report |= {field: value for field, value in choices.items() if rng.random() < 0.8}
    return report | ({"clusters": rng.sample("abc", rng.choice([1, 1, 2]))} if named else {})


class Account:
    """Lists every packet that the reports bring, far ahead, and ticks off the answers."""

    def __init__(self, settings):
        self._period_ms, self._horizon_ms = settings["period_ms"], 100 * settings["period_ms"]
        self._owed = {}  # by vehicle, flow and arrival: the end of its budget, whether periodic, and its size
        self._answered, self._clusters = set(), {}
        self.faults, self.counts = Counter(), Counter()

    def note(self, leavers, reports, result):
        start_ms = result.start_ms
        for name in leavers:
            self._clusters.pop(name, None)
            self._drop(lambda key, periodic, _: key[0] == name and periodic and key[2] >= start_ms)  # noqa: B023
        for report in reports:
            self._take(report, start_ms)
        sent = self._tick_off(result)
        self.faults["conflicts"] += self._conflicts(sent, result.clusters or {})
        for key, (end_ms, _, _) in list(self._owed.items()):
            if end_ms <= start_ms + self._period_ms:
                self.faults["never answered"] += 1
                del self._owed[key]

    def _drop(self, gone):
        self._owed = {key: own for key, own in self._owed.items() if not gone(key, own[1], own[0])}

    def _take(self, report, now_ms):
        flow, size = (report["vehicle_id"], report["flow_id"]), report["packet_bytes"]
        self._clusters[flow[0]] = set(report.get("clusters", ()))
        first_ms, interval_ms = report.get("arrival_ms", now_ms), report.get("interval_ms", self._period_ms)
        budget_ms = report.get("delay_budget_ms", min(interval_ms or inf, 100))

        def replaced(key, periodic, _):
            if key[:2] != flow or (interval_ms and key[2] + budget_ms <= now_ms):
                return False
            return key[2] >= first_ms if periodic else key[2] == first_ms and (size or "arrival_ms" in report)

        self._drop(replaced)
        count = int((now_ms + self._horizon_ms - first_ms) / interval_ms) + 1 if interval_ms else 1
        for arrival_ms in (first_ms + n * interval_ms for n in range(count if size else 0)):
            key, end_ms = (*flow, arrival_ms), arrival_ms + budget_ms
            if key not in self._answered and (end_ms > now_ms or not interval_ms):
                self._owed.setdefault(key, (end_ms, interval_ms > 0, size))

    def _tick_off(self, result):
        """Returns the transmissions, each as its vehicle, time and subchannels."""
        got, sent, turns = result.grants, [], []
        for row, key in enumerate(zip(got.vehicle_id, got.flow_id, got.arrival_ms, strict=True)):
            self.counts[f"packets {got.status[row]}"] += 1
            if key not in self._owed:
                self.faults["answered twice" if key in self._answered else "never owed"] += 1
                continue
            end_ms, _, size = self._owed.pop(key)
            self._answered.add(key)
            copies = [(got.send_ms[row], got.first_subchannel[row])]
            copies += [(got.repeat_send_ms[row], got.repeat_first_subchannel[row])]
            copies += [(got.repeat2_send_ms[row], got.repeat2_first_subchannel[row])]
            for send_ms, first in (copy for copy in copies if copy[0] >= 0):
                in_window = 0 <= send_ms - result.start_ms < self._period_ms
                self.faults["outside the budget"] += not (in_window and key[2] <= send_ms < end_ms)
                self.faults["too small a block"] += bool(got.transport_block_bytes[row] < size)
                sent.append((key[0], send_ms, set(range(first, first + got.width[row]))))
            self.counts["repeats"] += bool(got.repeat_send_ms[row] >= 0)
            self.counts["third copies"] += bool(got.repeat2_send_ms[row] >= 0)
            turns += [(key, end_ms, got.send_ms[row])] * bool(got.send_ms[row] >= 0)
        waiting = [
            (key, own[0], inf)
            for key, own in self._owed.items()
            if key[2] < result.start_ms + self._period_ms
        ]
        for (a, a_end_ms, a_ms), (b, b_end_ms, b_ms) in product(turns + waiting, turns):
            before = a[:2] == b[:2] and a[2] < b[2] and a_end_ms <= b_end_ms
            self.faults["out of order"] += bool(before and a_ms > b_ms)
        return sent

    def _conflicts(self, sent, derived):
        clusters = {name: set(own) for name, own in self._clusters.items()}
        for cluster, members in derived.items():
            for name in members:
                clusters[name].add(cluster)
        found = 0
        for (a, a_ms, a_held), (b, b_ms, b_held) in combinations(sent, 2):
            if a_ms == b_ms:
                one_hop = any(own & clusters[a] and own & clusters[b] for own in clusters.values())
                found += bool(a == b or clusters[a] & clusters[b] or (one_hop and a_held & b_held))
        return found
