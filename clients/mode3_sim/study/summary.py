"""A comparison as a document, CSV files and plots."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mode3_sim import output
from mode3_sim.schedulers.audit import FAULTS
from mode3_sim.study.comparison import Outcome
from mode3_sim.study.pairs import BAND_M

LOOKS = {
    "reliability": ("mode3, reliability", output.BLUE, "-"),
    "sum_rate": ("mode3, sum rate", output.SKY, "-"),
    "ordered": ("Ordered along the road", output.ORANGE, "--"),
    "mrd": ("Maximum Reuse Distance", output.RED, "--"),
    "mode4": ("Mode 4 sensing", output.GREEN, "-."),
    "random": ("Random", output.GREY, ":"),
}


def document(outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    """Each figure's mean, with the half-width of its 95% interval under `<figure>_ci`."""
    schedulers: dict[str, Any] = {}
    for name, outcome in outcomes.items():
        entry: dict[str, Any] = {fault: outcome.faults.get(fault) for fault in FAULTS}
        for figure in outcome.figures[0]:
            entry[figure], entry[f"{figure}_ci"] = outcome.interval(figure)
        bands = enumerate(outcome.curve())
        entry["by_distance"] = [
            {"distance_m": (i + 0.5) * BAND_M, "prr": prr, "prr_ci": ci} for i, (prr, ci) in bands
        ]
        schedulers[name] = entry
    return schedulers


def write(folder: Path, study: dict[str, Any], outcomes: Mapping[str, Outcome]) -> None:
    """`study` has the traffic's name, the range, and `document` under `schedulers`."""
    schedulers = study["schedulers"]
    figures = [key for key in next(iter(schedulers.values())) if key != "by_distance"]
    output.write_json(folder / "compare.json", study)
    output.write_csv(
        folder / "summary.csv",
        ["traffic", "scheduler", *figures],
        ([study["traffic"], name, *(entry[key] for key in figures)] for name, entry in schedulers.items()),
    )
    output.write_csv(
        folder / "prr_by_distance.csv",
        ["scheduler", "distance_m", "prr", "prr_ci"],
        ([name, *band.values()] for name, entry in schedulers.items() for band in entry["by_distance"]),
    )
    output.write_csv(
        folder / "times.csv",
        ["scheduler", "measure", "time_ms", "receptions"],
        (
            [name, measure, time_ms, times.counts[time_ms]]
            for name, outcome in outcomes.items()
            for measure, times in (("delay", outcome.delays), ("gap", outcome.gaps))
            for time_ms in np.flatnonzero(times.counts)
        ),
    )
    _draw_prr(folder / "prr.png", study)
    _draw_times(folder / "times.png", study, outcomes)


def _draw_prr(path: Path, study: dict[str, Any]) -> None:
    figure = output.new_figure(7, 4.2)
    axes = figure.subplots()
    for name, entry in study["schedulers"].items():
        label, colour, line = LOOKS[name]
        distance_m, prr, ci = np.array([list(band.values()) for band in entry["by_distance"]]).T
        axes.plot(distance_m, prr, line, color=colour, linewidth=2, label=f"{label} ({entry['prr']:.3f})")
        axes.fill_between(distance_m, prr - ci, prr + ci, color=colour, alpha=0.15, linewidth=0)
    axes.axvline(study["range_m"], color="black", linewidth=0.6, alpha=0.5)
    axes.set(xlabel="Distance (m)", ylabel="Packet reception ratio", xlim=(0, None), ylim=(0, 1.02))
    axes.set_title(study["traffic"], loc="left", parse_math=False)
    axes.legend(title=f"PRR within {study['range_m']:g} m", loc="best", frameon=False, alignment="left")
    output.tidy(axes)
    figure.savefig(path)


def _draw_times(path: Path, study: dict[str, Any], outcomes: Mapping[str, Outcome]) -> None:
    figure = output.new_figure(9, 4.2)
    delays, gaps = figure.subplots(1, 2)
    for name, outcome in outcomes.items():
        label, colour, line = LOOKS[name]
        look = {"linestyle": line, "color": colour, "linewidth": 2}
        delays.plot(outcome.delays.shares_within() * (1 - outcome.loss), label=label, **look)
        gaps.plot(1 - outcome.gaps.shares_within(), **look)
    delays.set(
        xlabel="Delay (ms)",
        ylabel="Share received by then",
        xlim=(0, None),
        ylim=(0, 1.02),
    )
    gaps.set(xlabel="Gap between receptions (ms)", ylabel="Share of gaps that are longer", xlim=(0, None))
    gaps.set(ylim=(1e-4, 1.2), yscale="log")
    figure.suptitle(
        f"{study['traffic']}\n{study['packets']}", x=0.01, ha="left", fontsize=10, parse_math=False
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    output.tidy(delays)
    output.tidy(gaps)
    figure.savefig(path)
