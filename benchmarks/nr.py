"""NR: the receptions that mode3 loses beside mode 2 and the central baselines, and what a step costs."""

import argparse
from itertools import islice, product
from statistics import fmean, median
from time import process_time

import mode3_sim
from mode3 import CellSettings
from mode3.cell.local import LocalCell
from mode3.terminal import print_table
from mode3_sim.traffic.frame import PERIOD_MS
from mode3_sim.traffic.load import STANDARD_CYCLE, Load
from mode3_sim.traffic.packets import Applications
from mode3_sim.traffic.reports import regular_reports
from mode3_sim.traffic.scenarios import Freeway

TRAFFIC = {"periodic": {"offsets": True}, "aperiodic": {"aperiodic": True}}
CENTRAL = ("ordered", "mrd")
POOLS = ("lte_10mhz", "nr_20mhz")


def losses(traffic, density, repeats, options):
    """The floor is what would be lost with no interference. Only what lies above it can be avoided."""
    study = mode3_sim.compare(
        "freeway",
        ["reliability", "mode2", *CENTRAL],
        pool="nr_20mhz",
        density=density,
        repeats=repeats,
        duration=2,
        quiet=True,
        seed=options.seed,
        seeds=options.seeds,
        workers=options.workers,
        **TRAFFIC[traffic],
    )

    def mean(name, measure):
        return fmean(row[measure] for row in study.rows if row["scheduler"] == name)

    ours, mode2, floor = 1 - mean("reliability", "prr"), 1 - mean("mode2", "prr"), mean("mode2", "floor_loss")
    central = min(1 - mean(name, "prr") for name in CENTRAL)
    shares = (f"{share:.2%}" for share in (ours, mode2, central, floor))
    ratios = (f"{ratio:.2f}" for ratio in (ours / mode2, ours / central, mean("reliability", "copies")))
    return [traffic, density, "yes" if repeats else "no", *shares, *ratios]


def step_ms(density, repeats):
    """The median CPU time of a step on each pool. The two cells take turns, with the same reports."""
    solver = {"objective": "reliability", "repeats": repeats}
    cells = [LocalCell(CellSettings(clock="stepped", pool=pool, solver=solver)) for pool in POOLS]
    applications, spent_ms = Applications(Load(STANDARD_CYCLE, offsets=True), 0), [[], []]
    for frame in islice(Freeway(density).frames(0), 40):
        reports = regular_reports(frame, applications.advance(frame), frame.window * PERIOD_MS)
        for cell, own_ms in zip(cells, spent_ms, strict=True):
            began_s = process_time()
            cell.step({"columns": reports})
            own_ms.append(1000 * (process_time() - began_s))
    lte_ms, nr_ms = (median(own_ms[10:]) for own_ms in spent_ms)
    return [density, "yes" if repeats else "no", f"{lte_ms:.1f}", f"{nr_ms:.1f}", f"{nr_ms / lte_ms:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["losses", "speed"])
    parser.add_argument("--density", type=int, nargs="+", default=[60, 120, 240])
    parser.add_argument("--traffic", choices=TRAFFIC, nargs="+", default=[*TRAFFIC])
    parser.add_argument("--seed", type=int, default=10)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.part == "speed":
        rows = [step_ms(*case) for case in product(options.density, (False, True))]
        print_table(["vehicles/km", "repeats", *(f"{pool} (ms)" for pool in POOLS), "ratio"], rows)
        return
    rows = [losses(*case, options) for case in product(options.traffic, options.density, (False, True))]
    lost = ["mode3", "mode2", "central", "floor", "÷ mode2", "÷ central", "copies"]
    print_table(["traffic", "vehicles/km", "repeats", *lost], rows)


if __name__ == "__main__":
    main()
