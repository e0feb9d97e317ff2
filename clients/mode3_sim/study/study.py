"""A finished study: its rows, its plots and its files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mode3_sim import output
from mode3_sim.schedulers.audit import FAULTS
from mode3_sim.study import plots
from mode3_sim.study.comparison import Outcome
from mode3_sim.study.measures import LOG_HEADINGS
from mode3_sim.study.pairs import BAND_M

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
_TOO_SHORT = {
    "age_ms": "outages as old as the run make up much of it, so it grows with --warm-up and --duration",
    "blind_share": "no pair can be blind in the first second, so give a --warm-up of at least 1",
    "gap_p99_ms": "give a --duration of at least three times that gap",
}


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
        for measure, cure in _TOO_SHORT.items():
            names = {
                label["scheduler"]: None for label, run in self._runs() if measure in run["too_short_for"]
            }
            if names:
                self.warnings.append(f"the run is too short for the {measure} of {', '.join(names)}: {cure}")
        for name in self._looks.keys() - built_in:
            if all(row["unsent"] == 1 for row in self.rows if row["scheduler"] == name):
                self.warnings.append(f"{name} sent nothing; a scheduler calls window.send for each packet")

    def __repr__(self) -> str:
        return f"<Study of {', '.join(self._looks)}, with {len(self.rows)} rows>"

    def plot(self) -> "Figure":
        """The measures over the swept value, or without one the PRR over distance."""
        if self._results[0].values:
            return plots.over_sweep(
                [(each.values, each.outcomes) for each in self._results], self._title(), self._looks
            )
        return plots.over_distance(self._results[0].outcomes, self._results[0].about, self._looks)

    def save(self, folder: str | Path) -> list[Path]:
        """Write the plots, the CSV tables and the JSON report into the folder. Returns their paths."""
        folder, (values, about, outcomes) = Path(folder), self._results[0]
        folder.mkdir(parents=True, exist_ok=True)
        figures = {"sweep.png" if values else "prr.png": self.plot()}
        if not values:
            figures["times.png"] = plots.over_time(outcomes, about, self._looks)
        for name, figure in figures.items():
            figure.savefig(folder / name)
        tables = self._tables()
        for name, rows in tables.items():
            output.write_csv(
                folder / name, list(rows[0]) if rows else [], (list(row.values()) for row in rows)
            )
        output.write_json(folder / "compare.json", self.report())
        return [folder / name for name in (*figures, *tables, "compare.json")]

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
