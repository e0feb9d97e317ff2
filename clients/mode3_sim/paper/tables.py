"""A campaign's records as tables, with the published values beside ours."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np

from mode3_sim.paper import published
from mode3_sim.paper.runs import PRINTED, TOLERANCES_MBPS, Record, Task
from mode3_sim.paper.scenarios import RATES_MBPS, SCENARIOS

Row = dict[str, Any]
_SAME_MBPS = 1e-3
_FINISHED = ("optimal", "infeasible")


class PaperTables:
    """Every table but `times` is the same on any executor."""

    def __init__(self, records: Mapping[Task, Record], tasks: Sequence[Task]) -> None:
        self._fast = [records[task] for task in sorted(tasks) if task.kind == "fast"]
        self._slow = [records[task] for task in sorted(tasks) if task.kind == "slow"]

    def _runs(self, scenario: str, method: str) -> list[tuple[list[int], Record]]:
        records = self._slow if method in PRINTED else self._fast
        return [(record[scenario]["demands_mbps"], record[scenario]["methods"][method]) for record in records]

    def rates(self) -> list[Row]:
        """Over all the vehicles of a class, in the runs that found an allocation."""
        rows = []
        for scenario in SCENARIOS:
            for method in ("relaxed", *PRINTED, "random"):
                runs = [
                    (demands, run["rates_mbps"])
                    for demands, run in self._runs(scenario, method)
                    if run["rates_mbps"]
                ]
                demands, rates = (
                    np.array(runs).reshape(len(runs), 2, SCENARIOS[scenario].shape[0]).transpose(1, 0, 2)
                )
                for demand in RATES_MBPS:
                    own = rates[demands == demand]
                    ours = (own.mean(), own.max(), own.min(), own.std()) if runs else (None,) * 4
                    theirs = published.RATES_MBPS.get((scenario, method), {}).get(demand, (None,) * 4)
                    row: Row = {"scenario": scenario, "method": method, "demand_mbps": demand}
                    row["runs"] = len(runs)
                    for name, value, printed in zip(published.STATISTICS, ours, theirs, strict=True):
                        row[name] = None if value is None else round(float(value), 6)
                        row[f"published_{name}"] = printed
                    rows.append(row)
        return rows

    def success(self) -> list[Row]:
        """The share of runs in which every band can be met: Scenario 1 over ε, then 2a and 2b."""
        least = [record["1"]["least_tolerance_mbps"] or np.inf for record in self._fast]
        shares = {("1", tolerance): np.mean(np.array(least) <= tolerance) for tolerance in TOLERANCES_MBPS}
        for name in ("2a", "2b"):
            found = [bool(run["rates_mbps"]) for _, run in self._runs(name, "relaxed")]
            shares[name, SCENARIOS[name].tolerance_mbps] = np.mean(found)
        return [
            {
                "scenario": key[0],
                "tolerance_mbps": key[1],
                "success": float(share),
                "published": published.SUCCESS.get(key),
            }
            for key, share in shares.items()
        ]

    def out_of_band(self) -> int:
        return sum(
            abs(rate - demand) > scenario.tolerance_mbps + 2e-9
            for name, scenario in SCENARIOS.items()
            for method in ("relaxed", *PRINTED)
            for demands, run in self._runs(name, method)
            for demand, rate in zip(demands, run["rates_mbps"], strict=False)
        )

    def formulations(self) -> list[Row]:
        """On the runs that all three were given: sizes, how many each finished, and agreement with ours."""
        rows = []
        for name, scenario in SCENARIOS.items() if self._slow else ():
            vehicles, products = scenario.shape[0], self._slow[0][name]["products"]
            reference = [run for _, run in self._runs(name, "relaxed")][: len(self._slow)]
            for method, constraints in (("relaxed", None), ("exact", products), ("relaxed_quadratic", 3)):
                pairs = [
                    (run, ours) for (_, run), ours in zip(self._runs(name, method), reference, strict=False)
                ]
                finished = [(run, ours) for run, ours in pairs if run["status"] in _FINISHED]
                row: Row = {"scenario": name, "formulation": method}
                row["runs"], row["finished"] = len(pairs), len(finished)
                row["disagreements"] = sum(
                    _differ(run, ours) for run, ours in finished if ours["status"] in _FINISHED
                )
                row["variables"] = constraints and int(np.prod(scenario.shape))
                row["products"] = constraints and products
                row["constraints"] = constraints and vehicles + constraints
                rows.append(row)
        return rows

    def times(self) -> list[Row]:
        """`formulations`, with the median time on the clock."""
        rows = self.formulations()
        for row in rows:
            runs = self._runs(row["scenario"], row["formulation"])[: row["runs"]]
            row["median_ms"] = round(median(run["solve_ms"] for _, run in runs), 1)
        return rows


def _differ(one: Record, other: Record) -> bool:
    apart_mbps: float = abs(sum(one["rates_mbps"]) - sum(other["rates_mbps"]))
    return one["status"] != other["status"] or apart_mbps > _SAME_MBPS
