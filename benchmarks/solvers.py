"""Time to a proved optimum: the default solver, the baseline, a general MIP solver and the search alone."""

import argparse
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from benchmarks import contenders
from benchmarks.measuring import Answer, own_process, spread
from benchmarks.problems import SMALL, problem
from mode3 import Problem
from mode3.terminal import print_table, progress
from mode3_client import Client
from mode3_sim.service import local_service

CONTENDERS = {
    "default": contenders.default,
    "baseline": contenders.baseline,
    "SCIP": contenders.general_mip,
    "search alone": contenders.search_alone,
}
HTTP = "default, HTTP"


def timed(solver, given):
    began_s = perf_counter()
    return solver(given), (perf_counter() - began_s) * 1000


def run_family(name, seeds, limit_ms, bar):
    """The contenders take turns on each problem, so that a slow spell of the machine hits them all."""
    runs = {contender: [] for contender in (HTTP, *CONTENDERS)}
    with ExitStack() as stack:
        url, _ = stack.enter_context(local_service())
        client = stack.enter_context(Client(url))
        processes = {contender: stack.enter_context(own_process()) for contender in CONTENDERS}
        for index in bar.track(range(-1, seeds), description=name):  # the first is a warm-up
            given = Problem(**problem(SMALL[name], index, time_limit_ms=limit_ms if index >= 0 else 500))
            runs[HTTP].append(timed(lambda given: Answer.of(client.solve(given)), given))
            for contender, solver in CONTENDERS.items():
                runs[contender].append(processes[contender].submit(timed, solver, given).result())
    return {contender: found[1:] for contender, found in runs.items()}


def rows_of(name, runs):
    best = [
        max((answer for answer, _ in found), key=lambda a: (a.counts, a.sum_rate_mbps))
        for found in zip(*runs.values(), strict=True)
    ]
    baseline_ms = np.median([ms for _, ms in runs["baseline"]])
    for contender, found in runs.items():
        answers, times_ms = zip(*found, strict=True)
        gaps = [
            1 - a.sum_rate_mbps / b.sum_rate_mbps
            for a, b in zip(answers, best, strict=True)
            if a.counts == b.counts
        ]
        yield [
            *(name, contender, *spread(times_ms), f"{baseline_ms / np.median(times_ms):.1f}"),
            sum(answer.proved for answer in answers),
            f"{np.mean([answer.in_band for answer in answers]):.2f}",
            f"{np.mean(gaps):.3%}" if gaps else "-",
        ]


def summary_of(name, runs):
    """Each contender's median, and how much sooner than the baseline the service answers."""
    median_ms = {contender: np.median([ms for _, ms in found]) for contender, found in runs.items()}
    speed_up = median_ms["baseline"] / median_ms[HTTP]
    return [name, *(f"{ms:.0f}" for ms in median_ms.values()), f"{speed_up:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--limit-ms", type=float, default=5000)
    parser.add_argument("--families", nargs="+", choices=SMALL, default=list(SMALL))
    options = parser.parse_args()
    with progress(quiet=False) as bar:
        found = {name: run_family(name, options.seeds, options.limit_ms, bar) for name in options.families}
    print(
        f"{options.seeds} problems each, stopped at {options.limit_ms:g} ms. Speed-ups are over the baseline."
    )
    print_table(
        ["family", "solver", "median\nms", "p99\nms", "speed-\nup", "proved", "in\nband", "gap"],
        (row for name, runs in found.items() for row in rows_of(name, runs)),
        2,
    )
    print("Median ms, and the speed-up over HTTP:")
    print_table(["family", HTTP, *CONTENDERS, "speed-up"], map(summary_of, found, found.values()))


if __name__ == "__main__":
    main()
