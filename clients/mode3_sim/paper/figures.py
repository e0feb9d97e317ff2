"""The paper's five figures, with its values beside ours, and the sweep over ε."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from mode3_sim import output
from mode3_sim.paper.published import STATISTICS
from mode3_sim.paper.scenarios import RATES_MBPS, SCENARIOS
from mode3_sim.paper.tables import Row

_METHODS = {"exact": output.SKY, "relaxed": output.BLUE, "random": output.ORANGE}
_SECOND = {"2a": output.GREEN, "2b": output.PURPLE}


def draw(folder: Path, rates: Sequence[Row], success: Sequence[Row], caption: str) -> None:
    table = {(row["scenario"], row["method"], row["demand_mbps"]): row for row in rates}
    for number, demand in enumerate(RATES_MBPS, start=3):
        figure = output.new_figure(8, 3.6)
        axes = figure.subplots()
        series = [(method, colour, table["1", method, demand]) for method, colour in _METHODS.items()]
        tolerance = SCENARIOS["1"].tolerance_mbps
        axes.axhspan(demand - tolerance, demand + tolerance, color=output.GREY, alpha=0.18, linewidth=0)
        _bars(axes, series, STATISTICS)
        axes.set_ylabel("Rate (Mbps)")
        _finish(figure, series, f"Scenario 1, {demand} ± {tolerance} Mbps (shaded); {caption}")
        figure.savefig(folder / f"figure{number}.png")

    figure = output.new_figure(11, 3.8)
    panels = figure.subplots(1, len(RATES_MBPS), sharey=True)
    for axes, demand in zip(panels, RATES_MBPS, strict=True):
        series = [
            (f"{name}: K = {SCENARIOS[name].subchannels}", colour, table[name, "relaxed", demand])
            for name, colour in _SECOND.items()
        ]
        _bars(axes, series, STATISTICS[1:])
        axes.set_xlabel(f"{demand} Mbps", fontweight="bold")
    panels[0].set(ylabel="Rate (Mbps)", ylim=(0, 15.5))
    _finish(figure, series, f"Scenario 2, relaxed formulation; {caption}")
    figure.savefig(folder / "figure7.png")
    _sweep(folder, [row for row in success if row["scenario"] == "1"], caption)


def _bars(axes: Any, series: Sequence[tuple[str, str, Row]], statistics: Sequence[str]) -> None:
    width = 0.86 / (2 * len(series))
    for i, (_, colour, row) in enumerate(series):
        for j, prefix in enumerate(("published_", "")):
            values = np.array([row[prefix + name] for name in statistics], dtype=float)
            places = np.arange(len(values)) + (2 * i + j + 0.5) * width - 0.43
            style = {"facecolor": "white", "hatch": "////"} if prefix else {"facecolor": colour}
            bars = axes.bar(places, values, width * 0.9, edgecolor=colour, linewidth=0.8, **style)
            labels = ["" if np.isnan(value) else f"{value:.2f}" for value in values]
            axes.bar_label(bars, labels, rotation=90, padding=2, fontsize=7.5)
    axes.set_xticks(range(len(statistics)), statistics)
    axes.margins(y=0.18)
    output.tidy(axes)


def _finish(figure: Any, series: Sequence[tuple[str, str, Row]], title: str) -> None:
    handles = [Patch(color=colour, label=f"{label} ({row['runs']} runs)") for label, colour, row in series]
    handles.append(Patch(facecolor="white", edgecolor=output.GREY, hatch="////", label="published"))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=9)
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)


def _sweep(folder: Path, rows: Sequence[Row], caption: str) -> None:
    figure = output.new_figure(6.5, 3.4)
    axes = figure.subplots()
    tolerance, ours, theirs = np.array(
        [(r["tolerance_mbps"], r["success"], r["published"]) for r in rows], float
    ).T
    axes.plot(tolerance, 100 * ours, "o-", color=output.BLUE, label="ours")
    axes.plot(
        tolerance, 100 * theirs, "D", color=output.RED, markersize=10, fillstyle="none", label="published"
    )
    axes.set(xlabel="ε (Mbps)", ylabel="Runs with every band met (%)", ylim=(-3, 105))
    figure.suptitle(f"Scenario 1; {caption}", x=0.01, ha="left", fontsize=10)
    axes.legend(frameon=False, loc="lower right")
    output.tidy(axes)
    figure.savefig(folder / "success.png")
