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


def losses(traffic, density, options):
    """The floor is what one copy would lose with no interference. The baselines send one copy."""
    runs = {"seed": options.seed, "seeds": options.seeds, "workers": options.workers, "quiet": True}
    point = {"pool": "nr_20mhz", "density": density, "warm_up": 1.6, "duration": 1} | TRAFFIC[traffic]
    once = mode3_sim.compare("freeway", ["reliability", "mode2", *CENTRAL], **runs, **point).rows
    repeated = mode3_sim.compare("freeway", "reliability", repeats=True, **runs, **point).rows

    def lost(rows, name):
        return 1 - fmean(row["prr"] for row in rows if row["scheduler"] == name)

    ours = lost(once, "reliability"), lost(repeated, "reliability")
    others = lost(once, "mode2"), min(lost(once, name) for name in CENTRAL)
    floor = fmean(row["floor_loss"] for row in once)
    return [traffic, density, *(f"{share:.3%}" for share in (*ours, *others, floor))]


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
    rows = [losses(*case, options) for case in product(options.traffic, options.density)]
    print_table(["traffic", "vehicles/km", "mode3", "with repeats", "mode2", "best central", "floor"], rows)


if __name__ == "__main__":
    main()
