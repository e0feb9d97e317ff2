"""The CPU time of `mode3-sim demo`, with its service and workers, beside a release's."""

import argparse
import json
import subprocess
import sys
from contextlib import suppress
from statistics import median
from time import sleep

import psutil

from benchmarks import release
from mode3.terminal import print_table


def run_demo(environment, seconds):
    """Its CPU seconds and its summary. Each process is watched, since not all are waited for."""
    command = [sys.executable, "-m", "mode3_sim", "demo", "--json", "--duration", str(seconds)]
    cpu_s = {}
    with psutil.Popen(command, env=environment, stdout=subprocess.PIPE) as demo:
        while demo.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for process in (demo, *demo.children(recursive=True)):
                    cpu_s[process.pid] = sum(process.cpu_times()[:2])
            sleep(0.1)
        if demo.returncode:
            raise SystemExit("the demo failed; its error output is above")
        return sum(cpu_s.values()), json.load(demo.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--rounds", type=int, default=3)
    release.add_option(parser)
    options = parser.parse_args()
    sides = release.sides(options.against)
    for environment in sides.values():
        subprocess.run([sys.executable, "-m", "mode3", "compile"], env=environment, check=True)
    runs = {name: [] for name in sides}
    for _ in range(options.rounds):
        for name, environment in sides.items():
            cpu_s, summary = run_demo(environment, options.seconds)
            runs[name].append([cpu_s, *(summary[f"{kind}windows"] for kind in ("", "optimal_", "late_"))])
    medians = {name: list(map(median, zip(*rows, strict=True))) for name, rows in runs.items()}
    print(f"{options.seconds:g} s each; medians of {options.rounds} runs, taken in turns.")
    print_table(
        ["", "CPU s", "ratio", "windows", "proved", "late"],
        (
            [name, f"{cpu_s:.1f}", f"{cpu_s / medians['release'][0]:.2f}", *counts]
            for name, (cpu_s, *counts) in medians.items()
        ),
    )


if __name__ == "__main__":
    main()
