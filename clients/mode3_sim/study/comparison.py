"""Our two objectives against the baselines, over several seeds."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import product
from math import nan
from statistics import fmean
from typing import Any

import numpy as np

from mode3_sim.cells import own_cell
from mode3_sim.radio.decoding import usable_widths
from mode3_sim.schedulers.base import Baseline, Scheduler
from mode3_sim.schedulers.baselines import MaximumReuseDistance, Ordered, Random
from mode3_sim.schedulers.mode4 import Mode4
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.measures import Measures
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.study.times import Times
from mode3_sim.traffic.frame import Frame

OBJECTIVES = ("reliability", "sum_rate")
BASELINES: dict[str, type[Baseline]] = {
    "ordered": Ordered,
    "mrd": MaximumReuseDistance,
    "mode4": Mode4,
    "random": Random,
}
SCHEDULERS = (*OBJECTIVES, *BASELINES)
_CONTENDING = 1.25, 0.002  # a variant stays in the race while it loses at most this times the best, plus this


@dataclass
class Outcome:
    """One scheduler's results, with an entry for each seed."""

    figures: list[dict[str, float]] = field(default_factory=list)
    curves: list[list[float]] = field(default_factory=list)
    delays: Times = field(default_factory=Times)  # of all the seeds together, as are the next two
    gaps: Times = field(default_factory=Times)
    faults: Counter[str] = field(default_factory=Counter)  # counted for mode3 only

    def add(self, measures: Measures, scheduler: Scheduler, warm_up_windows: int) -> None:
        expected_prr = None
        if isinstance(scheduler, Served):
            self.faults.update(scheduler.faults())
            expected_prr = scheduler.tally.mean_expected_prr(warm_up_windows)
        self.delays.merge(measures.delays.counts)
        self.gaps.merge(measures.awareness.gaps.counts)
        self.figures.append(measures.figures() | {"expected_prr": expected_prr or nan})
        self.curves.append(measures.prr_by_distance())

    @property
    def loss(self) -> float:
        """The mean over the seeds; 0 if no packet was due."""
        return 1 - fmean([figures["prr"] for figures in self.figures if figures["prr"] >= 0] or [1])

    def interval(self, figure: str) -> tuple[float, float]:
        return confidence([figures[figure] for figures in self.figures])

    def curve(self) -> list[tuple[float, float]]:
        return [confidence(band) for band in zip(*self.curves, strict=True)]


def confidence(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and the half-width of its 95% interval by Student's t; NaN where there are too few."""
    from scipy.special import stdtrit  # slow to load, and `--help` needs none of it

    known = [value for value in values if not np.isnan(value)]
    if len(known) < 2:
        return known[0] if known else nan, nan
    return float(np.mean(known)), float(
        stdtrit(len(known) - 1, 0.975) * np.std(known, ddof=1) / len(known) ** 0.5
    )


def compare(
    frames_of: Callable[[int], Iterable[Frame]],
    setting: Setting,
    names: Sequence[str],
    seeds: Iterable[int],
    url: str | None = None,
    token: str | None = None,
    changes: Mapping[str, Any] | None = None,
) -> dict[str, Outcome]:
    """`url`, and `changes` to the cell's settings, are for the objectives.

    A baseline starts with every width and number of copies. After each seed it drops those that are far
    behind, and it ends with its best.
    """
    radio, load = setting.radio, setting.load
    variants = list(product(usable_widths(radio, load.sizes_bytes), range(1, setting.copies + 1)))
    races = {
        name: {each: Outcome() for each in (variants if name in BASELINES else [(0, 0)])} for name in names
    }

    def start(name: str, variant: tuple[int, int], seed: int) -> Scheduler:
        if name in BASELINES:
            return BASELINES[name](radio, setting.subframes(seed), seed, *variant)
        settings = cell_settings(setting, changes, objective=name, seed=seed)
        cell = cells.enter_context(own_cell(settings, url, token, name))
        return Served(cell, radio, load, setting.subframes(seed), setting.copies)

    for seed in seeds:
        with ExitStack() as cells:
            schedulers = {(name, each): start(name, each, seed) for name in names for each in races[name]}
            measures = simulate(frames_of(seed), setting, schedulers, seed)
        for (name, variant), scheduler in schedulers.items():
            races[name][variant].add(measures[name, variant], scheduler, setting.warm_up_windows)
        for name, race in races.items():
            limit = _CONTENDING[0] * min(outcome.loss for outcome in race.values()) + _CONTENDING[1]
            races[name] = {variant: outcome for variant, outcome in race.items() if outcome.loss <= limit}
    return {name: min(race.values(), key=lambda outcome: outcome.loss) for name, race in races.items()}
