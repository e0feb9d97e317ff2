"""Congestion control against no control, fixed intervals, and the vehicles' own rules."""

import argparse
import json
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from pathlib import Path
from time import process_time

import numpy as np

from mode3.cell.local import LocalCell
from mode3.terminal import print_table
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.comparison import baseline
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.scenarios import Freeway, Jam

WARM_UP, FRAMES = 20, 50
RADIO, LOAD = Radio(), Load((300,), offsets=True)
SETTING = Setting(RADIO, RADIO.pool(100), Freeway.range_m, WARM_UP, LOAD, congestion_control=True)
DENSITIES = (60, 120, 180, 210, 240, 400, 600)
MOST_BLIND = {240: 0.015, 400: 0.035, 600: 0.04}
FIXED_MS = {240: (200, 300), 400: (200, 300, 400), 600: (300, 400, 500)}  # those around the best
BASELINES = ("ordered", "mrd", "mode4", "random")
WIDTHS = (2, 3, 5)  # that a baseline tries on the first seed
QUEUE_M = 1100, 2100  # of `jam`


class Watched(Served):
    """mode3, with a note of each step. Given `fixed_ms`, the flows have that interval, and take turns."""

    def __init__(self, seed, control, fixed_ms=0, setting=SETTING):
        changes = {"solver.congestion_control": control}
        self._local = LocalCell(cell_settings(setting, changes, objective="reliability", seed=seed))
        self.settings, self.leave = self._local.settings, self._local.leave
        super().__init__(self, RADIO, setting.load, setting.subframes(seed))
        self._fixed_ms, self._turns, self._frame = fixed_ms, {}, None
        self.step_ms, self.expected_busy, self.sensed_busy, self.thinned_m = [], [], [], []
        self.sent = defaultdict(list)  # by vehicle away from the road's ends: arrivals, and times on air

    def allocate(self, frame, packets, links):
        self._frame = frame
        return super().allocate(frame, packets, links)

    def listen(self, air):
        if self._frame.window >= WARM_UP:
            self.sensed_busy.append(air.busy_ratio.max())

    def step(self, reports):
        began_s, frame = process_time(), self._frame
        result = self._local.step(self._spaced(reports["columns"]) if self._fixed_ms else reports)
        if frame.window >= WARM_UP:
            self.step_ms.append(1000 * (process_time() - began_s))
            self.expected_busy.append(result.busy_ratio)
            grants, row = result.grants, result.grants.owners(frame.ids)
            self.thinned_m += frame.position_m[row[grants.reason == "congestion"], 0].tolist()
            for i in np.flatnonzero((grants.subframe >= 0) & frame.measured[row]):
                self.sent[grants.vehicle_id[i]].append((grants.arrival_ms[i], grants.send_ms[i]))
        return result

    def _spaced(self, columns):
        ids = columns["vehicle_id"]
        for name in ids[columns["position_m"][:, 0].argsort()]:
            self._turns.setdefault(name, len(self._turns))
        wait_ms = 100 * (np.array([self._turns[name] for name in ids]) - self._frame.window) % self._fixed_ms
        return {
            "columns": columns
            | {"arrival_ms": columns["arrival_ms"] + wait_ms, "interval_ms": self._fixed_ms}
        }

    def figures(self):
        gaps_ms = [np.diff(times, axis=0) for times in self.sent.values() if len(times) > 2]
        interval_ms = [gaps[:, 0].mean() for gaps in gaps_ms]
        away_m = np.maximum(QUEUE_M[0] - np.array(self.thinned_m), np.array(self.thinned_m) - QUEUE_M[1])
        return {
            "step_ms": np.median(self.step_ms),
            "expected_busy": np.mean(self.expected_busy),
            "sensed_busy": np.mean(self.sensed_busy),
            "thinned": len(self.thinned_m),
            "thinned_from_queue_m": away_m.max(initial=0),
            "interval_ms": np.median(interval_ms),
            "rate_spread": max(interval_ms) / min(interval_ms),
            "silence_ms": max(gaps[:, 1].max() for gaps in gaps_ms),
            "faults": sum(self.faults().values()),
        }


def run(road, schedulers, seed, setting=SETTING):
    measures = simulate(islice(road.frames(seed), FRAMES), setting, schedulers, seed)
    return {
        name: measures[name].figures() | (each.figures() if isinstance(each, Watched) else {})
        for name, each in schedulers.items()
    }


def freeway(density, seeds):
    """By scheduler, the figures of each seed."""
    runs, widths = defaultdict(list), dict.fromkeys(BASELINES, WIDTHS)
    for seed in seeds:
        schedulers = {"on": Watched(seed, True), "off": Watched(seed, False)}
        schedulers |= {f"{ms} ms": Watched(seed, False, ms) for ms in FIXED_MS.get(density, ())}
        variants = {
            (name, width): baseline(name, SETTING, seed, width) for name in widths for width in widths[name]
        }
        found = run(Freeway(density), schedulers | variants, seed)
        for name in BASELINES:
            widths[name] = [min(widths[name], key=lambda width, name=name: found[name, width]["age_ms"])]
            found[name] = found[name, widths[name][0]]
        for name in (*schedulers, *BASELINES):
            runs[name].append(found[name])
    return runs


def settling_ms(seed):
    """From a change between 120 and 400 vehicles/km until the middle of the road keeps its final interval."""
    cell, times_ms = LocalCell(cell_settings(SETTING, objective="reliability", seed=seed)), []
    frames, offset_ms = (
        Freeway(400).frames(seed),
        np.random.default_rng(seed).integers(100, size=Freeway(400).vehicles),
    )
    for share in (0.3, 1, 0.3):
        advised_ms = []
        for frame in islice(frames, 30):
            sends = np.arange(len(frame.ids)) < share * len(frame.ids)
            columns = {"vehicle_id": frame.ids, "position_m": frame.position_m, "packet_bytes": 300 * sends}
            grants = cell.step({"columns": columns | {"arrival_ms": 100 * frame.window + offset_ms}}).grants
            row = grants.owners(frame.ids)
            advised_ms.append(
                np.unique(grants.advised_interval_ms[(row >= 0) & (frame.measured & sends)[row]]).tolist()
            )
        times_ms.append(
            100 * max((i + 1 for i, each in enumerate(advised_ms) if each != advised_ms[-1]), default=0)
        )
    return max(times_ms[1:])


def measure(seeds):
    warnings = replace(SETTING, load=replace(LOAD, warnings_per_s=0.1, period_ms=20))
    found = {"jam": defaultdict(list), "warnings": defaultdict(list)}
    for seed in seeds:
        for key, road, setting in (("jam", Jam(), SETTING), ("warnings", Freeway(400), warnings)):
            pair = {"on": Watched(seed, True, 0, setting), "off": Watched(seed, False, 0, setting)}
            for name, figures in run(road, pair, seed, setting).items():
                found[key][name].append(figures)
    found["settling_ms"] = max(map(settling_ms, seeds))
    return found | {str(density): freeway(density, seeds) for density in DENSITIES}


def verdicts(found):
    """Each target, its figure, and whether it is met. A figure is the mean of the seeds, or their worst."""

    def of(point, name, figure, over=np.mean):
        return float(over([each[figure] for each in found[str(point)][name]]))

    def at_most(target, value, most):
        return [f"{target} ≤ {most:g}", f"{value:.4g}", "met" if value <= most else "NOT MET"]

    for density, most in MOST_BLIND.items():
        age_ms, fixed = of(density, "on", "age_ms"), ["off", *(f"{ms} ms" for ms in FIXED_MS[density])]
        yield at_most(f"{density}/km: blind share", of(density, "on", "blind_share"), most)
        for rivals, names, most in (("fixed interval", fixed, 1.1), ("baseline", BASELINES, 1)):
            best_ms = min(of(density, name, "age_ms") for name in names)
            yield at_most(f"{density}/km: age over the best {rivals}'s", age_ms / best_ms, most)
        yield at_most(f"{density}/km: highest rate over lowest", of(density, "on", "rate_spread", max), 1.2)
    yield at_most("jam: m from the queue to one thinned", of("jam", "on", "thinned_from_queue_m", max), 320)
    yield at_most("60/km: packets thinned", of(60, "on", "thinned", max), 0)
    yield at_most(
        "age on over off", max(of(each, "on", "age_ms") / of(each, "off", "age_ms") for each in DENSITIES), 1
    )
    yield at_most("400/km: warnings lost", 1 - of("warnings", "on", "warning_prr"), 0.1)
    yield at_most("longest silence, ms", max(of(each, "on", "silence_ms", max) for each in DENSITIES), 1000)
    yield at_most("settling, ms", found["settling_ms"], 2000)
    points = [(each, name) for each in (*DENSITIES, "jam") for name in ("on", "off")]
    error = max(abs(of(*each, "expected_busy") - of(*each, "sensed_busy")) for each in points)
    yield at_most("error of the highest busy ratio", error, 0.05)
    for density in DENSITIES:
        yield at_most(
            f"{density}/km: step on over off", of(density, "on", "step_ms") / of(density, "off", "step_ms"), 1
        )
    yield at_most(
        "conflicts, and packets not answered once", sum(of(*each, "faults", sum) for each in points), 0
    )


def plot(found, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    lines = {
        "off": ("mode3, no control", "#D55E00", "-"),
        "mode4": ("mode 4, SAE's and ETSI's rules", "#CC79A7", "--"),
        "mrd": ("MRD, SAE's rule", "#009E73", "--"),
        "ordered": ("ordered, SAE's rule", "#E69F00", "--"),
        "on": ("mode3, congestion control", "#0072B2", "-"),
    }
    for name, (label, colour, style) in lines.items():
        age_ms = [np.mean([each["age_ms"] for each in found[str(density)][name]]) for density in DENSITIES]
        axes.plot(DENSITIES, age_ms, style, color=colour, label=label, marker="o", markersize=3)
    axes.set(xlabel="Vehicles per km", ylabel="Mean age of the news within 320 m (ms)", xlim=(0, 620), ylim=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--out", type=Path, default=Path("results"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    found = measure(options.seeds)
    (options.out / "congestion.json").write_text(json.dumps(found, default=float))
    report(found, options.out)


def report(found, folder):
    columns = {
        "age_ms": ".0f",
        "blind_share": ".2%",
        "warning_prr": ".1%",
        "interval_ms": ".0f",
        "busy_ratio": ".2f",
    }
    columns |= {"expected_busy": ".2f", "sensed_busy": ".2f", "step_ms": ".1f"}
    rows = [
        [
            point,
            name,
            *(
                format(np.mean([each.get(key, np.nan) for each in runs]), form)
                for key, form in columns.items()
            ),
        ]
        for point in (*map(str, DENSITIES), "jam", "warnings")
        for name, runs in found[point].items()
    ]
    print_table(
        ["vehicles/km", "", *columns],
        [["" if "nan" in text else text for text in row] for row in rows],
        labels=2,
    )
    print_table(["target", "measured", ""], verdicts(found))
    plot(found, folder / "age.png")


if __name__ == "__main__":
    main()
