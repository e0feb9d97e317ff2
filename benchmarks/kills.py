"""Kills a service with `--state` again and again, and compares its grants with an undisturbed run's."""

import argparse
import os
import random
import resource
import signal
import sys
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Timer

import httpx

from benchmarks.serving import events, own_service

MORTAL = str(Path(__file__).with_name("mortal.py"))
CELL = "/v1/cells/road"
SETTINGS = {
    "pool": "lte_10mhz",
    "solver": {"objective": "reliability", "repeats": True},
    "sites": {"spacing_m": 700},
}
_LOG_HEAD_BYTES, _FRAME_HEAD_BYTES = 32, 24  # of SQLite's write-ahead log


def requests(vehicles, seed=0):
    """A run without end: flows of three intervals, single packets, plain reports, and vehicles that leave."""
    draw = random.Random(seed)
    yield "PUT", CELL, SETTINGS | {"clock": "stepped"}
    cars = {f"v{i}": (draw.uniform(0, 2000), draw.choice([-3, 3])) for i in range(vehicles)}
    phases_ms = {}
    for window in count():
        now_ms, reports = 100 * window, []
        for name, (x_m, step_m) in cars.items():
            report = {"vehicle_id": name, "packet_bytes": 300, "position_m": [x_m + window * step_m, step_m]}
            if not name.endswith("0"):
                first_ms = phases_ms.setdefault(name, now_ms + draw.randrange(100))
                report |= {"arrival_ms": first_ms, "interval_ms": (50, 100, 200)[first_ms % 3]}
            reports.append(report)
        yield "POST", f"{CELL}/windows?window={window}", {"start_ms": now_ms, "reports": reports}
        sender = draw.choice([report for report in reports if "arrival_ms" in report])
        denm = {"flow_id": "denm", "arrival_ms": now_ms + 130.5, "interval_ms": 0, "delay_budget_ms": 300}
        yield "POST", f"{CELL}/reports", sender | denm
        if window % 3 == 2:
            x_m, step_m = cars.pop(name := draw.choice([*cars]))
            cars[f"v{vehicles + window}"] = x_m, step_m
            yield "DELETE", f"{CELL}/vehicles/{name}", None


def answer(api, request):
    """What must not depend on a kill."""
    method, path, body = request
    reply = api.request(method, path, json=body)
    if method == "DELETE" and reply.status_code == 404 and reply.json()["code"] == "unknown_vehicle":
        return None  # an earlier try has detached it
    assert reply.is_success, reply.text
    if "/windows" in path:
        return {name: reply.json().get(name) for name in ("window", "grants", "changed", "handovers")}
    return None


def log_end(folder):
    """Where the store's next write begins. Frames from before the log's last restart have other salts."""
    log = (Path(folder) / "cells.sqlite-wal").read_bytes()
    end, frame_bytes = _LOG_HEAD_BYTES, _FRAME_HEAD_BYTES + int.from_bytes(log[8:12])
    for start in range(end, len(log) - frame_bytes + 1, frame_bytes):
        if log[start + 8 : start + 16] != log[16:24]:
            break
        if any(log[start + 4 : start + 8]):  # it ends a transaction
            end = start + frame_bytes
    return end


def limit_files(pid, most_bytes=resource.RLIM_INFINITY):
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (most_bytes, resource.RLIM_INFINITY))


def stepped(serve, folder, kills, vehicles=60, seed=0):
    """The answers that a client gets by only retrying, and the kills by kind. Every third is in a write."""
    draw, run, answers, kinds = random.Random(seed), requests(vehicles), [], Counter()
    request = next(run)
    for kill in range(kills + 1):
        with serve("--state", folder, "--workers", 1) as api:
            for _ in range(5):  # a service's first steps are slow, and would get all the kills
                answers.append(answer(api, request))
                request = next(run)
            if kill == kills:
                return answers, kinds
            timer = Timer(draw.uniform(0, 0.2), os.kill, (api.pid, signal.SIGKILL))
            if in_a_write := kill % 3 == 0:
                limit_files(api.pid, log_end(folder) + draw.randrange(1, 400_000))
                timer.interval = 3  # in case the log starts again before it is that long
            timer.start()
            with suppress(httpx.TransportError):
                while True:
                    answers.append(answer(api, request))
                    request = next(run)
            kinds["in a write" if in_a_write and not timer.finished.is_set() else "at a random moment"] += 1
            timer.cancel()
    raise AssertionError


def undisturbed(api, length, vehicles=60):
    return [answer(api, request) for request in islice(requests(vehicles), length)]


def in_real_time(serve, folder, kills, vehicles=60, seed=0):
    """By vehicle, the number of each packet that a stream saw answered, and the reasons for denials."""
    draw, seen, reasons, headers = random.Random(seed), defaultdict(list), Counter(), {}
    for kill in range(kills + 1):
        with serve("--state", folder, "--workers", 1) as api:
            if not kill:
                made = api.put(CELL, json=SETTINGS | {"report_ttl_ms": 10**6})
                first_ms = int(api.post(f"{CELL}/reports", json=[]).headers["Mode3-Start-Ms"]) + 500
                cams = [
                    {"vehicle_id": i, "packet_bytes": 300, "position_m": [30 * i, 0], "interval_ms": 100}
                    | {"arrival_ms": first_ms + i}
                    for i in range(vehicles)
                ]
                api.post(f"{CELL}/reports", json=cams).raise_for_status()
                headers = {"Mode3-Epoch": made.headers["Mode3-Epoch"], "Last-Event-ID": "-1"}
            timer, answering = Timer(draw.uniform(0, 0.2), os.kill, (api.pid, signal.SIGKILL)), 0
            with (
                api.stream("GET", f"{CELL}/grants", headers=headers) as stream,
                suppress(httpx.TransportError),
            ):
                for window, result in events(stream.raise_for_status()):
                    headers["Last-Event-ID"] = str(window)
                    packets = [(g["vehicle_id"], p) for g in result["grants"] for p in g.get("packets", ())]
                    for name, packet in packets:
                        seen[name].append((packet["arrival_ms"] - first_ms - int(name)) / 100)
                        reasons[packet.get("reason")] += 1
                    if packets and (answering := answering + 1) == 4:
                        timer.start()
    return seen, reasons


def not_once(seen):
    """How many packets had no answer or several. A flow's last may wait while the next has been sent."""
    counts = [Counter(numbers) for numbers in seen.values()]
    missing = sum(number not in each for each in counts for number in range(int(max(each)) - 1))
    return missing + sum(each.total() - len(each) for each in counts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--real-time-kills", type=int, default=10)
    options = parser.parse_args()

    def serve(*flags):
        return own_service(*flags, command=(sys.executable, MORTAL))

    with TemporaryDirectory() as folder:
        answers, kinds = stepped(serve, folder, options.kills)
    with own_service() as api:
        expected = undisturbed(api, len(answers))
    differing = sum(one != other for one, other in zip(answers, expected, strict=True))
    print(f"Stepped, with kills {dict(kinds)}: {differing} of {sum(map(bool, answers))} windows differ.")
    with TemporaryDirectory() as folder:
        seen, reasons = in_real_time(serve, folder, options.real_time_kills)
    print(
        f"In real time, with {options.real_time_kills} kills: {not_once(seen)} of {reasons.total()} packets "
        f"were not answered exactly once. {reasons['deadline_passed']} were denied as too late."
    )
    sys.exit(bool(differing or not_once(seen)))


if __name__ == "__main__":
    main()
