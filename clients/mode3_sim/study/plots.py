"""The plots of a study. A band or a bar is the 95% interval over the seeds."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from mode3_sim import output
from mode3_sim.study.comparison import Outcome
from mode3_sim.study.pairs import BAND_M

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Looks = Mapping[str, dict[str, Any]]  # for each scheduler, its line's label and style
Outcomes = Mapping[str, Outcome]
_BUILT_IN = {
    "reliability": ("mode3, reliability", output.BLUE, "-"),
    "sum_rate": ("mode3, sum rate", output.SKY, "-"),
    "ordered": ("Ordered along the road", output.ORANGE, "--"),
    "mrd": ("Maximum Reuse Distance", output.RED, "--"),
    "mode4": ("Mode 4 sensing", output.GREEN, "-."),
    "mode2": ("Mode 2 sensing", output.GREEN, "--"),
    "random": ("Random", output.GREY, ":"),
}
_OWN = [(colour, line) for line in ("-", "--", "-.", ":") for colour in (output.PURPLE, "black")]
_PANELS = {
    "prr": ("Packet reception ratio", 1),
    "age_ms": ("Age of the newest packet (ms)", 1),
    "blind_share": ("Pairs unheard for 1 s (%)", 100),
    "busy_ratio": ("Channel busy ratio (%)", 100),
}
_LINE_IN = 0.17  # the height of a line of the title
_AXES = {"density": "Vehicles per km", "speed": "Speed (km/h)", "duration": "Duration (s)"}


def looks(names: Sequence[str], built_in: Mapping[str, str]) -> Looks:
    found, spare = {}, cycle(_OWN)
    for name in names:
        label, colour, line = _BUILT_IN[built_in[name]] if name in built_in else (name, *next(spare))
        label = label if name == built_in.get(name) else name
        found[name] = {"label": label, "color": colour, "linestyle": line, "linewidth": 2}
    return found


def over_sweep(
    points: Sequence[tuple[Mapping[str, Any], Outcomes]], title: str, looks: Looks, notes: Sequence[str]
) -> "Figure":
    """Over the option with the most values. Each combination of the others has its own row of panels."""
    swept = max(points[0][0], key=lambda name: len({values[name] for values, _ in points}))
    rows: dict[str, list[tuple[Any, Outcomes]]] = {}
    for values, outcomes in points:
        others = ", ".join(f"{name} {value}" for name, value in values.items() if name != swept)
        rows.setdefault(others, []).append((values[swept], outcomes))
    figure = output.new_figure(12, 0.9 + _LINE_IN * len(notes) + 2.7 * len(rows))
    grid = figure.subplots(len(rows), len(_PANELS), sharey="col", squeeze=False)
    for panels, (others, row) in zip(grid, rows.items(), strict=True):
        numeric = not any(isinstance(value, str) for value, _ in row)
        row = sorted(row, key=lambda point: point[0]) if numeric else row
        x = [value if numeric else str(value) for value, _ in row]
        for axes, (measure, (label, scale)) in zip(panels, _PANELS.items(), strict=True):
            for name, look in looks.items():
                mean, ci = scale * np.array([outcomes[name].interval(measure) for _, outcomes in row]).T
                axes.plot(x, mean, marker="o", markersize=4, clip_on=False, **look)
                low, high = np.clip([mean - ci, mean + ci], 0, None if measure == "age_ms" else scale)
                axes.fill_between(x, low, high, color=look["color"], alpha=0.15, lw=0)
            axes.set(xlabel=_AXES.get(swept, swept), ylabel=label, **({"xticks": x} if len(x) < 7 else {}))
            output.tidy(axes)
        panels[0].set_title(others, loc="left", fontsize=10, parse_math=False)
    for axes, (measure, (_, scale)) in zip(grid[0], _PANELS.items(), strict=True):
        axes.set_ylim(*np.clip(axes.get_ylim(), 0, None if measure == "age_ms" else scale))
    _frame(figure, title, notes, columns=len(looks))
    return figure


def over_distance(
    outcomes: Outcomes, about: Mapping[str, Any], looks: Looks, notes: Sequence[str]
) -> "Figure":
    figure = output.new_figure(7, 4.2 + _LINE_IN * len(notes))
    axes = figure.subplots()
    for name, outcome in outcomes.items():
        look, (prr, ci) = looks[name], np.array(outcome.curve()).T
        distance_m = (np.arange(len(prr)) + 0.5) * BAND_M
        axes.plot(distance_m, prr, **look)[0].set_label(f"{look['label']} ({1 - outcome.loss:.3f})")
        axes.fill_between(distance_m, prr - ci, prr + ci, color=look["color"], alpha=0.15, linewidth=0)
    axes.axvline(about["range_m"], color="black", linewidth=0.6, alpha=0.5)
    axes.set(xlabel="Distance (m)", ylabel="Packet reception ratio", xlim=(0, None), ylim=(0, 1.02))
    _head(figure, about["traffic"], notes)
    axes.legend(title=f"PRR within {about['range_m']:g} m", loc="best", frameon=False, alignment="left")
    output.tidy(axes)
    return figure


def over_time(outcomes: Outcomes, about: Mapping[str, Any], looks: Looks, notes: Sequence[str]) -> "Figure":
    figure = output.new_figure(9, 4.2 + _LINE_IN * len(notes))
    delays, gaps = figure.subplots(1, 2)
    for name, outcome in outcomes.items():
        delays.plot(outcome.times("delay").shares_within() * (1 - outcome.loss), **looks[name])
        gaps.plot(1 - outcome.times("gap").shares_within(), **looks[name])
    delays.set(xlabel="Delay (ms)", ylabel="Share received by then", xlim=(0, None), ylim=(0, 1.02))
    gaps.set(xlabel="Gap between receptions (ms)", ylabel="Share of gaps that are longer", xlim=(0, None))
    gaps.set(ylim=(1e-4, 1.2), yscale="log")
    output.tidy(delays)
    output.tidy(gaps)
    _frame(figure, f"{about['traffic']}\n{about['packets']}", notes, columns=3)
    return figure


def _head(figure: "Figure", title: str, notes: Sequence[str]) -> None:
    lines = [title, *(f"{note[0].upper()}{note[1:]}." for note in notes)]
    figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=10, parse_math=False, wrap=True)


def _frame(figure: "Figure", title: str, notes: Sequence[str], columns: int) -> None:
    lines = figure.axes[0].get_lines()
    labels = [str(line.get_label()) for line in lines]
    _head(figure, title, notes)
    figure.legend(lines, labels, loc="outside lower center", ncols=min(columns, 5), frameon=False)
