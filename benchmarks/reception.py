"""Receptions lost under `reliability`, against the best baseline, with a verdict on each target.

The baselines' results are kept in build/reception until the simulator changes.
"""

import argparse
import hashlib
import json
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.reception_cases import CAMS, CASES, DENSITIES, Case
from mode3 import InputError
from mode3.schema.parse import read
from mode3.terminal import parse_changes, print_table, progress
from mode3_sim import output
from mode3_sim.radio.settings import Radio
from mode3_sim.study.comparison import BASELINES, Point, confidence, race
from mode3_sim.study.simulation import Setting
from mode3_sim.traces.options import TraceOptions
from mode3_sim.traces.trace import Trace
from mode3_sim.traffic.scenarios import Freeway

ROOT = Path(__file__).parents[1]
OURS, ONCE = "reliability", "once"  # the second is mode3 without repeats, in the cases that have them
FIRST_SEED = 7000  # the solver was tuned on other seeds
WARM_UP_WINDOWS = 20
MOST_ERROR = 0.01  # of `expected_prr`, on the even freeway


def measure(case, names, seeds, windows, changes):
    """For each scheduler, each figure's value on each seed."""
    run = partial(simulated, case, seeds=seeds, windows=windows, changes=case.told | changes)
    kept = {name: kept_path(case, name, seeds, windows) for name in names if name in BASELINES}
    results = {name: json.loads(path.read_text()) for name, path in kept.items() if path.exists()}
    if missing := [name for name in names if name not in (*results, ONCE)]:
        results |= run(missing, copies=1 + case.repeats)
    for name in kept.keys() & missing:
        kept[name].parent.mkdir(parents=True, exist_ok=True)
        kept[name].write_text(json.dumps(results[name]))
    if case.repeats and ONCE in names:
        results[ONCE] = run([OURS], copies=1)[OURS]
    return {name: {key: np.array(values) for key, values in found.items()} for name, found in results.items()}


def kept_path(case, name, seeds, windows):
    """Named after all that a baseline's results depend on."""
    study = case.traffic, case.load, case.radio, case.repeats, seeds, WARM_UP_WINDOWS, windows
    digest = hashlib.sha256(repr(study).encode())
    sources = [*ROOT.glob("app/mode3/phy/*.*")]
    for folder in ("radio", "schedulers", "study", "traffic"):
        sources += ROOT.glob(f"clients/mode3_sim/{folder}/*.py")
    if isinstance(case.traffic, str):
        sources += [trace_of(case.traffic)[0], *ROOT.glob("clients/mode3_sim/traces/**/*.py")]
    for path in sorted(filter(Path.is_file, sources)):
        digest.update(path.read_bytes())
    return ROOT / "build/reception" / f"{name}-{digest.hexdigest()[:16]}.json"


def simulated(case, names, copies, seeds, windows, changes):
    source, range_m = source_of(case.traffic, (WARM_UP_WINDOWS + windows) / 10)
    radio = read(Radio, case.radio)
    setting = Setting(radio, radio.pool(100), range_m, WARM_UP_WINDOWS, case.load, copies)
    point = Point(lambda seed: islice(source(seed), WARM_UP_WINDOWS + windows), setting, changes)
    (outcomes,) = race([point], {name: name for name in names}, seeds)
    results = {}
    for name, outcome in outcomes.items():
        if any(outcome.faults.values()):
            raise SystemExit(f"{case.traffic}, {case.load}: the service had faults: {dict(outcome.faults)}")
        results[name] = {key: [seed[key] for seed in outcome.figures] for key in outcome.figures[0]}
        results[name]["lost"] = [1 - prr for prr in results[name]["prr"]]
        if np.isnan(results[name]["lost"]).any():
            raise SystemExit(f"{case.traffic}: no two vehicles were in range after the warm-up")
    return results


def trace_of(text):
    """The path and the start of FILE[@START_S]."""
    path, _, start_s = (text, "", "") if Path(text).exists() or "@" not in text else text.rpartition("@")
    return Path(path), float(start_s) if start_s else None


def source_of(traffic, duration_s):
    """The frames for a seed, and the range. On a trace, the seed changes only the channel and the choices."""
    if not isinstance(traffic, str):
        return traffic.frames, traffic.range_m
    path, start_s = trace_of(traffic)
    try:
        trace = Trace(path, TraceOptions())
    except (InputError, OSError) as error:
        raise SystemExit(f"{traffic}: {error}") from None
    return lambda _: trace.frames(start_s, duration_s), Freeway.range_m


def best_rival(results):
    return min(results.keys() & BASELINES, key=lambda name: (results[name]["lost"].mean(), name), default="")


def losses(label, results):
    def shown(name, key, form):
        value = results[name][key].mean() if name in results else np.nan
        return "" if np.isnan(value) else format(value, form)

    best = best_rival(results)
    interval = confidence(100 * results[OURS]["lost"])[1] if OURS in results else np.nan
    return [
        label,
        shown(OURS, "lost", ".2%") + (f" ±{interval:.2f}" if interval >= 0 else ""),
        shown(OURS, "moved", ".1%"),
        shown(OURS, "copies", ".2f"),
        shown(ONCE, "lost", ".2%"),
        best and f"{best} {shown(best, 'width', '.0f')}×{shown(best, 'copies', '.0f')}",
        shown(best, "lost", ".2%"),
        shown("mrd", "lost", ".2%"),
        shown(next(iter(results), ""), "floor_loss", ".2%"),
    ]


def verdicts(case, results):
    """A loss above a rival's limit, by less than the 95% interval of the difference, is a tie."""
    ours = results[OURS]
    for rival, most in (case.most | {ONCE: 1}).items():
        if theirs := results.get(name := best_rival(results) if rival == "best" else rival):
            excess, interval = confidence(ours["lost"] - most * theirs["lost"])
            verdict = "met" if excess <= 0 else "tie" if excess <= interval else "MISSED"
            ratio = f"{ours['lost'].mean() / theirs['lost'].mean():.3f}" if theirs["lost"].any() else ""
            yield [f"lost, over {name}'s", ratio, most, verdict]
    most_unsent = results[ONCE]["unsent"].mean() if ONCE in results else 0 if case.sends_all else None
    most_error = MOST_ERROR if case.repeats and isinstance(case.traffic, Freeway) else None
    for what, value, most in (
        ("share lost", ours["lost"].mean(), case.most_lost),
        ("share moved, worst seed", ours["moved"].max(), case.most_moved),
        ("share not sent", ours["unsent"].mean(), most_unsent),
        ("error of expected_prr", abs((ours["expected_prr"] - ours["prr"]).mean()), most_error),
    ):
        if most is not None:
            yield [what, f"{value:.4f}", f"{most:.4g}", "met" if value <= most else "MISSED"]


PANELS = {"cams": "CAMs at ETSI's intervals, of measured sizes", "steady": "Ten 300-byte packets a second"}


def draw(path, found):
    figure = output.new_figure(9, 4.2)
    for axes, (family, title) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
        cases = [found[f"{family}{density}"] for density in DENSITIES]
        for pick, label, colour, line in (
            (best_rival, "Best baseline, at its best width and copies", output.ORANGE, "--"),
            (lambda _: ONCE, "mode3", output.SKY, "-"),
            (lambda _: OURS, "mode3 with repeats", output.BLUE, "-"),
        ):
            lost = 100 * np.array([results[pick(results)]["lost"] for results in cases])
            axes.plot(DENSITIES, lost.mean(axis=1), line, marker="o", markersize=4, color=colour, label=label)
            axes.fill_between(DENSITIES, lost.min(axis=1), lost.max(axis=1), color=colour, alpha=0.15, lw=0)
        axes.set(xlabel="Vehicles per km of freeway", xticks=DENSITIES, yscale="log")
        axes.set_yticks([0.1, 0.3, 1, 3, 10], ["0.1", "0.3", "1", "3", "10"])
        axes.set_title(title, loc="left", fontsize=11)
        output.tidy(axes)
    figure.axes[0].set_ylabel("Receptions lost within 320 m (%)")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def arguments():
    parser, everyone = (
        argparse.ArgumentParser(description=__doc__),
        [OURS, ONCE, *(name for name in BASELINES if name != "mode2")],
    )
    parser.add_argument("traces", nargs="*", metavar="FILE[@START_S]", help="more cases, with CAMs")
    parser.add_argument("--cases", nargs="*", default=["*"], help=f"as in 'cams*', of {', '.join(CASES)}")
    parser.add_argument("--schedulers", nargs="+", choices=everyone, default=everyone)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--duration", type=float, default=3, help="seconds measured, after the warm-up")
    parser.add_argument("--set", action="append", metavar="NAME=VALUE", help="of the cell")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--plot", type=Path, default=Path("results/loss.png"))
    options = parser.parse_args()
    for pattern in options.cases:
        if not any(fnmatch(label, pattern) for label in CASES):
            parser.error(f"no case is called {pattern}; they are {', '.join(CASES)}")
    return options


def main():
    options = arguments()
    cases = {label: case for label, case in CASES.items() if any(fnmatch(label, p) for p in options.cases)}
    cases |= {Path(trace).name: Case(trace, CAMS, {"best": 1}, repeats=True) for trace in options.traces}
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    windows, changes = round(10 * options.duration), parse_changes(options.set)
    run = partial(measure, names=options.schedulers, seeds=seeds, windows=windows, changes=changes)
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool, progress(quiet=False) as bar:
        done = bar.track(pool.map(run, cases.values()), len(cases), description="Cases")
        found = dict(zip(cases, done, strict=True))
    print(f"Means of {options.duration:g} s on each of seeds {seeds[0]} to {seeds[-1]}, ± the 95% interval.")
    rival = "best rival,\nwidth×copies"
    print_table(
        ["case", "we lose", "moved", "copies", "without\nrepeats", rival, "loses", "mrd\nloses", "floor"],
        (losses(label, results) for label, results in found.items()),
    )
    if OURS in options.schedulers:
        rows = ([label, *row] for label, case in cases.items() for row in verdicts(case, found[label]))
        print_table(["case", "target", "measured", "at most", ""], rows, labels=2)
    plotted = [found.get(f"{family}{density}", {}) for family in PANELS for density in DENSITIES]
    if all(OURS in results and ONCE in results and best_rival(results) for results in plotted):
        draw(options.plot, found)
        print(f"Wrote {options.plot}")


if __name__ == "__main__":
    main()
