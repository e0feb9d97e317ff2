"""Time and memory against fleet size, on ever longer roads like road330."""

import argparse
import gc
from pathlib import Path

import numpy as np

from benchmarks.measuring import Answer, own_process
from benchmarks.problems import SMALL, problem, road
from mode3 import Problem, solve
from mode3.terminal import print_table
from mode3_sim import output

CLUSTERS = (2, 6, 13, 20, 40, 60, 80, 100)  # 130 to 5,030 vehicles


def peak_mb():
    """The most that this process has had resident. What a solve adds to that is shared with no other."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def measure(clusters, seeds):
    """The first answer is what a solve gives with no time to spare: the work that no limit can cut."""
    solve(problem(SMALL["s1"], -1))
    gc.freeze()
    idle_mb, figures = peak_mb(), []
    for index in range(seeds):
        first, limited = (
            solve(Problem(**problem(road(clusters, 80, 30), index, time_limit_ms=limit_ms)))
            for limit_ms in (0.001, 80)
        )
        in_band = Answer.of(limited).in_band / len(limited.grants)
        figures.append([len(first.grants), first.solve_ms, limited.solve_ms, in_band, limited.gap])
    return *np.median(figures, axis=0), peak_mb() - idle_mb


def plot(path, vehicles, first_ms, limited_ms):
    figure = output.new_figure(6.5, 3.5)
    axes = figure.subplots()
    axes.plot(vehicles, limited_ms, "o-", color=output.BLUE, label="with an 80 ms limit")
    axes.plot(vehicles, first_ms, "s--", color=output.ORANGE, label="first verified answer")
    axes.axhline(100, color=output.RED, linewidth=1, linestyle=":", label="one window")
    axes.set(xlabel="Vehicles", ylabel="Median solve time (ms)", xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)
    output.tidy(axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--plot", type=Path, default=Path("results/scaling.png"))
    parser.add_argument("--clusters", type=int, nargs="+", default=CLUSTERS, help="each adds 50 vehicles")
    options = parser.parse_args()
    found = {}
    for clusters in options.clusters:
        with own_process() as process:
            found[clusters] = process.submit(measure, clusters, options.seeds).result()
    rows = [
        [f"{n:.0f}", f"{first:.1f}", f"{full:.1f}", f"{band:.1%}", f"{gap:.2%}", f"{mb:.0f}"]
        for n, first, full, band, gap, mb in found.values()
    ]
    print(f"Medians of {options.seeds} problems. Memory is the peak above idle.")
    print_table(
        ["vehicles", "first\nanswer ms", "with 80 ms\nms", "in band", "gap", "MB above\nidle"], rows, 0
    )
    plot(options.plot, *np.array(list(found.values())).T[:3])
    print(f"Wrote {options.plot}")


if __name__ == "__main__":
    main()
