"""`mode3-sim run` on mobility traces, from start to exit: today's code against the release."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from time import perf_counter

from benchmarks import release
from mode3.terminal import print_table, progress


def run(environment, path, flags):
    command = [sys.executable, "-m", "mode3_sim", "run", path, "--json", *flags]
    began_s = perf_counter()
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment)
    if done.returncode:  # bad input, or a conflict
        raise SystemExit(f"`mode3-sim run {path}` ended with status {done.returncode}: {done.stdout}")
    return perf_counter() - began_s, json.loads(done.stdout)


def row(summary):
    in_band = summary["grants"]["granted"] / max(1, sum(summary["grants"].values()))
    prr = "-" if summary["prr"] is None else f"{summary['prr']:.3f}"
    return summary["windows"], f"{summary['median_solve_ms']:.1f}", f"{in_band:.1%}", prr


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options, such as --start and --duration, go to `mode3-sim run`."
    )
    parser.add_argument("files", nargs="+", type=Path)
    release.add_option(parser)
    options, flags = parser.parse_known_args()
    rows, sides = [], release.sides(options.against)
    with progress(quiet=False) as bar:
        for path in bar.track(options.files, description="Traces"):
            runs = {side: run(environment, path, flags) for side, environment in sides.items()}
            rows += [
                [path.stem, side, f"{seconds:.1f}", f"{runs['release'][0] / seconds:.1f}", *row(summary)]
                for side, (seconds, summary) in runs.items()
            ]
    print_table(
        ["trace", "", "seconds", "speed-\nup", "windows", "median\nsolve ms", "in band", "PRR"], rows, 2
    )


if __name__ == "__main__":
    main()
