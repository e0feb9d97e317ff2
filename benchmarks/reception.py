"""Receptions lost under `reliability`, against the best baseline, with a verdict on each target."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import stepped
from benchmarks.problems import FIRST_SEED
from mode3 import InputError
from mode3.model.schema.parse import read
from mode3.terminal import parse_changes, print_table, progress
from mode3_sim import output
from mode3_sim.radio.settings import Radio
from mode3_sim.study.comparison import BASELINES, compare, confidence
from mode3_sim.study.simulation import Setting
from mode3_sim.study.summary import LOOKS
from mode3_sim.traces.options import TraceOptions
from mode3_sim.traces.trace import Trace
from mode3_sim.traffic.packets import STANDARD_CYCLE
from mode3_sim.traffic.scenarios import Freeway, Jam, Road, Urban

OURS = "reliability"
WARM_UP_WINDOWS = 20
MOST_ERROR = 0.02  # of `expected_prr`, on the even freeway


@dataclass(frozen=True)
class Case:
    """`most` is the most that we may lose, as a multiple of what each rival does."""

    traffic: Road | str
    most: dict[str, float]
    most_moved: float | None = None  # on the even freeway
    packet_bytes: tuple[int, ...] = (300,)
    radio: dict = field(default_factory=dict)
    told: dict = field(default_factory=dict)


CASES = {
    "62": Case(Freeway(62, 140), {"mrd": 1, "ordered": 1.05}, 0.03),
    "123": Case(Freeway(123), {"mrd": 0.75, "ordered": 1.05}, 0.03),
    "180": Case(Freeway(180), {"mrd": 0.5, "ordered": 1.05}, 0.03),
    "240": Case(Freeway(240), {"mrd": 0.6, "ordered": 1.05}, 0.1),
    "jam": Case(Jam(), {"best": 0.9}),
    "mixed": Case(Freeway(180), {"best": 0.9}, packet_bytes=STANDARD_CYCLE),
    "urban": Case(Urban(), {"best": 1}, radio={"decorrelation_m": 10}),
    "misled": Case(
        Freeway(180), {"mrd": 1}, radio={"path_loss": "winner_b1_tall"}, told={"radio.path_loss": "winner_b1"}
    ),
    "rate": Case(Freeway(240), {"release": 0.8}, packet_bytes=()),
}


def measure(case, seeds, windows, changes):
    """For each scheduler, each figure's value on each seed."""
    if "release" in case.most:
        found = np.array([stepped.measure(case.traffic, True, seed, windows) for seed in seeds])
        return {"release": {"lost": found[:, 0, 1]}, OURS: {"lost": found[:, 1, 1]}}
    source, range_m = source_of(case.traffic, (WARM_UP_WINDOWS + windows) / 10)
    radio = read(Radio, case.radio)
    setting = Setting(radio, radio.pool(100), range_m, WARM_UP_WINDOWS, case.packet_bytes)
    outcomes = compare(
        lambda seed: islice(source(seed), WARM_UP_WINDOWS + windows),
        setting,
        [OURS, *BASELINES],
        seeds,
        changes=case.told | changes,
    )
    if outcomes[OURS].conflicts:
        raise SystemExit(f"{case.traffic}: the service's grants had {outcomes[OURS].conflicts} conflicts")
    results = {}
    for name, outcome in outcomes.items():
        figures = {key: np.array([seed[key] for seed in outcome.figures]) for key in outcome.figures[0]}
        results[name] = figures | {"lost": 1 - figures["prr"]}
    if np.isnan(results[OURS]["lost"]).any():
        raise SystemExit(
            f"{case.traffic}: no two vehicles were in range after the warm-up; try another start"
        )
    return results


def source_of(traffic, duration_s):
    """The frames for a seed, and the range. On a trace, the seed changes only the channel and the choices."""
    if not isinstance(traffic, str):
        return traffic.frames, traffic.range_m
    path, _, start_s = traffic.rpartition("@") if not Path(traffic).exists() else (traffic, "", "")
    try:
        trace = Trace(Path(path or traffic), TraceOptions())
    except (InputError, OSError) as error:
        raise SystemExit(f"{traffic}: {error}") from None
    return lambda _: trace.frames(float(start_s) if start_s else None, duration_s), Freeway.range_m


def best_rival(results):
    return min((name for name in results if name != OURS), key=lambda name: results[name]["lost"].mean())


def losses(label, results):
    ours, best = results[OURS], best_rival(results)

    def shown(figures, key, form):
        return format(figures[key].mean(), form) if key in figures else ""

    mean, interval = confidence(100 * ours["lost"])
    return [
        label,
        f"{mean:.2f}%" + (f" ± {interval:.2f}" if interval >= 0 else ""),
        shown(ours, "moved", ".1%"),
        best,
        *(shown(results[best], *how) for how in (("lost", ".2%"), ("width", ".0f"), ("moved", ".0%"))),
        shown(results.get("mrd", {}), "lost", ".2%"),
        shown(ours, "floor_loss", ".2%"),
    ]


def verdicts(label, case, results):
    """A loss above its limit, by less than the 95% interval of the difference between them, is a tie."""
    ours = results[OURS]
    for rival, most in case.most.items():
        name = best_rival(results) if rival == "best" else rival
        theirs = results[name]["lost"]
        excess, interval = confidence(ours["lost"] - most * theirs)
        verdict = "met" if excess <= 0 else "tie" if excess <= interval else "MISSED"
        ratio = f"{ours['lost'].mean() / theirs.mean():.3f}" if theirs.any() else ""
        yield [label, f"lost, over {name}'s", ratio, most, verdict]
    if case.most_moved:
        error = abs((ours["expected_prr"] - ours["prr"]).mean())
        for what, value, most in (
            ("share moved", ours["moved"].mean(), case.most_moved),
            ("error of expected_prr", error, MOST_ERROR),
        ):
            yield [label, what, f"{value:.3f}", most, "met" if value <= most else "MISSED"]


def draw(path, by_density):
    figure = output.new_figure(7, 4.2)
    axes, densities = figure.subplots(), sorted(by_density)
    for name in (*reversed(BASELINES), OURS):
        label, colour, line = LOOKS[name]
        lost, interval = np.array([confidence(100 * by_density[at][name]["lost"]) for at in densities]).T
        axes.plot(densities, lost, line, marker="o", markersize=4, color=colour, linewidth=2, label=label)
        axes.fill_between(densities, lost - interval, lost + interval, color=colour, alpha=0.15, linewidth=0)
    floor = [100 * by_density[at][OURS]["floor_loss"].mean() for at in densities]
    axes.plot(densities, floor, color="black", linewidth=0.8, label="With no interference")
    axes.set(xlabel="Vehicles per km", ylabel="Receptions lost within 320 m (%)", xticks=densities)
    axes.set_ylim(0, None)
    axes.set_title("Freeway, 300-byte packets, each baseline at its best width", loc="left")
    axes.legend(frameon=False, loc="upper left")
    output.tidy(axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", metavar="FILE[@START_S]", help="more cases")
    parser.add_argument(
        "--cases", nargs="*", choices=CASES, default=list(CASES), help="a number is vehicles/km"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--duration", type=float, default=3, help="seconds measured, after the warm-up")
    parser.add_argument("--set", action="append", metavar="NAME=VALUE", help="of the cell; not in `rate`")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--plot", type=Path, default=Path("results/loss.png"))
    options = parser.parse_args()
    if options.set and "rate" in options.cases:
        parser.error("the case `rate` runs at default settings; with --set, name the others in --cases")
    cases = {label: CASES[label] for label in options.cases}
    cases |= {Path(trace).name: Case(trace, {"best": 1}) for trace in options.traces}
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    run = partial(
        measure, seeds=seeds, windows=round(10 * options.duration), changes=parse_changes(options.set)
    )
    labels = list(reversed(cases))  # the slowest start first
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool, progress(quiet=False) as bar:
        done = bar.track(pool.map(run, map(cases.get, labels)), len(labels), description="Cases")
        found = dict(zip(labels, done, strict=True))
    print(f"Means of {options.duration:g} s on each of seeds {seeds[0]} to {seeds[-1]}, ± the 95% interval.")
    print_table(
        ["case", "we lose", "moved", "best\nrival", "loses", "width", "moved", "mrd\nloses", "floor"],
        (losses(label, found[label]) for label in cases),
    )
    print_table(
        ["case", "target", "measured", "at most", ""],
        (row for label, case in cases.items() for row in verdicts(label, case, found[label])),
        labels=2,
    )
    even = {case.traffic.density_per_km: found[label] for label, case in cases.items() if case.most_moved}
    if len(even) > 1:
        draw(options.plot, even)
        print(f"Wrote {options.plot}")


if __name__ == "__main__":
    main()
