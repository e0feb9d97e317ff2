"""A finished study: its rows, its plots and its files."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mode3.terminal import warn
from mode3_sim import output
from mode3_sim.schedulers.audit import FAULTS
from mode3_sim.study import plots
from mode3_sim.study.comparison import Outcome
from mode3_sim.study.keywords import worded
from mode3_sim.study.measures import LOG_HEADINGS
from mode3_sim.study.pairs import BAND_M
from mode3_sim.study.times import GAPS_IN_A_RUN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
_TOO_SHORT = {
    "age_ms": "outages as old as the run make up much of it, so it grows with --warm-up and --duration",
    "blind_share": "no pair can be blind in the first second, so give a --warm-up of at least 1",
    "gap_p99_ms": "give a --duration of at least {enough_s:g}, three times the longest such gap",
}
_PLOTS = "sweep.png", "prr.png", "times.png"
_TABLES = "rows.csv", "summary.csv", "prr_by_distance.csv", "times.csv", "packets.csv"
_REPORT = "compare.json"


class Result(NamedTuple):
    """Of one point."""

    values: Row  # of the swept options
    about: Row
    outcomes: Mapping[str, Outcome]


class Study:
    """What `compare` found.

    `rows` has a plain dict for each scheduler, point and seed, so `pandas.DataFrame(study.rows)` works.
    `warnings` says which measures not to trust.
    """

    def __init__(self, results: Sequence[Result], seeds: Sequence[int], built_in: Mapping[str, str]) -> None:
        self._results, self._seeds = results, seeds
        self._looks = plots.looks(list(results[0].outcomes), built_in)
        self.rows: list[Row] = [
            label | run["figures"] | {fault: run["faults"].get(fault) for fault in FAULTS}
            for label, run in self._runs()
        ]
        self.warnings: list[str] = []
        gap_ms = max((row["gap_p99_ms"] for row in self.rows if row["gap_p99_ms"] > 0), default=0)
        enough_s = ceil(GAPS_IN_A_RUN * gap_ms / 100) / 10
        for measure, cure in _TOO_SHORT.items():
            for warning in self._too_short(measure):
                self.warnings.append(f"{warning}: {worded(cure.format(enough_s=enough_s))}")
        for name in self._looks.keys() - built_in:
            if all(row["unsent"] == 1 for row in self.rows if row["scheduler"] == name):
                self.warnings.append(f"{name} sent nothing; a scheduler calls window.send for each packet")

    def __repr__(self) -> str:
        return f"<Study of {', '.join(self._looks)}, with {len(self.rows)} rows>"

    def plot(self) -> "Figure":
        """The measures over the swept value, or without one the PRR over distance."""
        values, about, outcomes = self._results[0]
        seeds = len(self._seeds)
        bands = f"Means of {seeds} seeds, in bands of their 95% intervals" if seeds > 1 else "One seed"
        if not values:
            return plots.over_distance(outcomes, about, self._looks, [bands])
        points = [(each.values, each.outcomes) for each in self._results]
        notes = [bands, *self._too_short("age_ms"), *self._too_short("blind_share")]
        return plots.over_sweep(points, self._title(), self._looks, notes)

    def save(self, folder: str | Path) -> list[Path]:
        """Write the plots, the CSV tables and the JSON report into the folder. Returns their paths.

        Another study's files move to a subfolder.
        """
        folder, (values, about, outcomes) = Path(folder), self._results[0]
        folder.mkdir(parents=True, exist_ok=True)
        _set_aside(folder, unless=output.as_json(self.report()))
        figures = {"sweep.png" if values else "prr.png": self.plot()}
        if not values:
            figures["times.png"] = plots.over_time(
                outcomes, about, self._looks, self._too_short("gap_p99_ms")
            )
        for name, figure in figures.items():
            figure.savefig(folder / name)
        tables = self._tables()
        for name, rows in tables.items():
            output.write_csv(
                folder / name, list(rows[0]) if rows else [], (list(row.values()) for row in rows)
            )
        output.write_json(folder / _REPORT, self.report())
        return [folder / name for name in (*figures, *tables, _REPORT)]

    def report(self) -> Row:
        """What `--json` prints: the settings, and each measure's mean with its 95% interval."""
        points = [
            about
            | {
                "seeds": len(self._seeds),
                "schedulers": {name: _summary(each) for name, each in outcomes.items()},
            }
            for _, about, outcomes in self._results
        ]
        if not self._results[0].values:
            return points[0] | {"warnings": self.warnings}
        swept = [{"swept": each.values} | point for each, point in zip(self._results, points, strict=True)]
        return {"points": swept, "warnings": self.warnings}

    def _runs(self) -> Iterator[tuple[Row, Row]]:
        for values, _, outcomes in self._results:
            for name, outcome in outcomes.items():
                for seed, run in zip(self._seeds, outcome.runs, strict=True):
                    yield {"scheduler": name, "seed": seed, **values}, run

    def _too_short(self, measure: str) -> list[str]:
        """One sentence, or none."""
        names = {label["scheduler"]: None for label, run in self._runs() if measure in run["too_short_for"]}
        return [f"the run is too short for the {measure} of {', '.join(names)}"] if names else []

    def _title(self) -> str:
        """What all the points have in common."""
        said = [
            [*each.about["traffic"].split(", "), *each.about["packets"].split("; ")] for each in self._results
        ]
        return "; ".join(part for part in said[0] if all(part in parts for parts in said))

    def _tables(self) -> dict[str, list[Row]]:
        summaries, bands, times = [], [], []
        for values, about, outcomes in self._results:
            for name, outcome in outcomes.items():
                label, summary = {"scheduler": name, **values}, _summary(outcome)
                bands += [label | band for band in summary.pop("by_distance")]
                summaries.append({"traffic": about["traffic"]} | label | summary)
                for measure in ("delay", "gap"):
                    counts = outcome.times(measure).counts
                    times += [
                        label | {"measure": measure, "time_ms": time_ms, "receptions": counts[time_ms]}
                        for time_ms in np.flatnonzero(counts)
                    ]
        tables = {
            "rows.csv": self.rows,
            "summary.csv": summaries,
            "prr_by_distance.csv": bands,
            "times.csv": times,
        }
        if log := [
            label | dict(zip(LOG_HEADINGS, packet, strict=True))
            for label, run in self._runs()
            for packet in run["packets"] or []
        ]:
            tables["packets.csv"] = log
        return tables


def _set_aside(folder: Path, unless: bytes) -> None:
    """Keeps the files of the study that is there, unless it has this very report."""
    if not (folder / _REPORT).exists() or (folder / _REPORT).read_bytes() == unless:
        return
    aside = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    aside.mkdir()
    for name in (*_PLOTS, *_TABLES, _REPORT):
        if (folder / name).exists():
            (folder / name).rename(aside / name)
    warn(f"{folder} held another study, whose files are now in {aside}")


def _summary(outcome: Outcome) -> Row:
    """Each figure's mean, with the half-width of its 95% interval under `<figure>_ci`."""
    summary: Row = {fault: outcome.faults.get(fault) for fault in FAULTS}
    for figure in outcome.figures[0]:
        summary[figure], summary[f"{figure}_ci"] = outcome.interval(figure)
    summary["by_distance"] = [
        {"distance_m": (i + 0.5) * BAND_M, "prr": prr, "prr_ci": ci}
        for i, (prr, ci) in enumerate(outcome.curve())
    ]
    return summary
