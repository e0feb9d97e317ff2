"""Races schedulers on the same traffic and channel, over several seeds."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from math import nan
from statistics import fmean
from typing import Any

import numpy as np

from mode3_sim.campaign import Job, Record
from mode3_sim.cells import own_cell
from mode3_sim.radio.decoding import usable_widths
from mode3_sim.schedulers.base import Scheduler
from mode3_sim.schedulers.baselines import MaximumReuseDistance, Ordered, Random
from mode3_sim.schedulers.mode2 import Mode2
from mode3_sim.schedulers.mode4 import Mode4
from mode3_sim.schedulers.on_board import SelfThinned
from mode3_sim.schedulers.own import InFile, Own
from mode3_sim.schedulers.served import Served
from mode3_sim.schedulers.window import Window, Windowed
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.measures import Measures
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.study.times import Times
from mode3_sim.traffic.frame import Frame

OBJECTIVES = ("reliability", "sum_rate")
BASELINES = ("ordered", "mrd", "mode4", "mode2", "random")
SCHEDULERS = (*OBJECTIVES, *BASELINES)
_WINDOWED: dict[str, Callable[[int], Callable[[Window], None]]] = {
    "ordered": Ordered,
    "mrd": MaximumReuseDistance,
    "random": Random,
}
_SENSING = {"mode4": Mode4, "mode2": Mode2}
_CONTENDING = 1.25, 0.002  # a variant stays in the race if it loses at most this times the best, plus this

Entrant = str | InFile | Callable[..., object]  # a name among SCHEDULERS, or a user's own
Variant = tuple[int, int]  # a baseline's width and copies


@dataclass(frozen=True)
class Point:
    """One traffic and setting. `changes` are to the settings of mode3's cell."""

    frames_of: Callable[[int], Iterable[Frame]]  # from the seed
    setting: Setting
    changes: Mapping[str, Any] = field(default_factory=dict)
    flags: str = ""  # those that reproduce it


@dataclass(frozen=True)
class Outcome:
    """One scheduler's results at one point."""

    runs: list[Record]  # one for each seed

    @property
    def figures(self) -> list[dict[str, float]]:
        return [run["figures"] for run in self.runs]

    @property
    def faults(self) -> Counter[str]:
        """Of all the seeds. None are counted for a baseline."""
        faults: Counter[str] = Counter()
        for run in self.runs:
            faults.update(run["faults"])
        return faults

    @property
    def loss(self) -> float:
        """The mean over the seeds; 0 if no packet was due."""
        return 1 - fmean([figures["prr"] for figures in self.figures if figures["prr"] >= 0] or [1])

    def cost(self, setting: Setting) -> float:
        """What ranks a baseline's variants: the age where packets are thinned, and so lost on purpose."""
        return float(np.nan_to_num(self.interval("age_ms")[0])) if setting.congestion_control else self.loss

    def times(self, measure: str) -> Times:
        """`delay` or `gap`, of all the seeds."""
        times = Times()
        for run in self.runs:
            times.merge(np.array(run[measure]))
        return times

    def interval(self, figure: str) -> tuple[float, float]:
        return confidence([figures[figure] for figures in self.figures])

    def curve(self) -> list[tuple[float, float]]:
        return [confidence(band) for band in zip(*(run["curve"] for run in self.runs), strict=True)]


def confidence(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and the half-width of its 95% interval by Student's t; NaN where there are too few."""
    from scipy.special import stdtrit  # slow to load, and `--help` needs none of it

    known = [value for value in values if not np.isnan(value)]
    if len(known) < 2:
        return known[0] if known else nan, nan
    return float(np.mean(known)), float(
        stdtrit(len(known) - 1, 0.975) * np.std(known, ddof=1) / len(known) ** 0.5
    )


def usual_schedulers(nr: bool) -> list[str]:
    """All, with the one autonomous mode that belongs to the standard."""
    return [name for name in SCHEDULERS if name != ("mode4" if nr else "mode2")]


def baseline(name: str, setting: Setting, seed: int, width: int, copies: int = 1) -> Scheduler:
    radio, subframes = setting.radio, setting.subframes(seed)
    scheduler: Scheduler
    if name in _SENSING:
        scheduler = _SENSING[name](radio, subframes, seed, width, copies)
    else:
        scheduler = Windowed(_WINDOWED[name](width), radio, subframes, seed, copies)
    if not setting.congestion_control:
        return scheduler
    pool_share = width * copies / (subframes.count * radio.subchannels)
    return SelfThinned(scheduler, seed, pool_share if name == "mode4" else 0)


def _one_by_one(jobs: Sequence[Job]) -> list[Record]:
    return [job.work() for job in jobs]


def race(
    points: Sequence[Point],
    entrants: Mapping[str, Entrant],
    seeds: Sequence[int],
    run_jobs: Callable[[Sequence[Job]], list[Record]] = _one_by_one,
    url: str | None = None,
    token: str | None = None,
) -> list[dict[str, Outcome]]:
    """Each point's outcomes. A job is one scheduler on one seed of one point.

    A baseline tries every width and number of copies on the first seed. Those that are not far behind
    go on to the other seeds, and it ends with its best.
    """
    races: dict[tuple[int, str], dict[Variant, Outcome]] = {}
    for name, (number, point) in product(entrants, enumerate(points)):
        widths = usable_widths(point.setting.radio, point.setting.load.sizes_bytes)
        variants = product(widths, range(1, point.setting.copies + 1))
        races[number, name] = {
            each: Outcome([]) for each in (variants if entrants[name] in BASELINES else [(0, 0)])
        }

    # Only a baseline's other seeds have to wait for its first.
    for of_baselines, of_others in ((seeds[:1], seeds), (seeds[1:], ())):
        heats = [
            (number, name, seed)
            for number, name in races
            for seed in (of_baselines if entrants[name] in BASELINES else of_others)
        ]
        jobs = []
        for number, name, seed in heats:
            left = list(races[number, name])
            work = partial(_run, points[number], name, entrants[name], left, seed, url, token)
            jobs.append(Job({"point": number, "scheduler": name, "seed": seed, "variants": left}, work))
        for (number, name, _), record in zip(heats, run_jobs(jobs), strict=True):
            for outcome, run in zip(races[number, name].values(), record["variants"], strict=True):
                outcome.runs.append(run)
        for key, outcomes in races.items():
            costs = {variant: outcome.cost(points[key[0]].setting) for variant, outcome in outcomes.items()}
            limit = _CONTENDING[0] * min(costs.values()) + _CONTENDING[1]
            races[key] = {variant: outcomes[variant] for variant, cost in costs.items() if cost <= limit}
    return [
        {
            name: min(races[number, name].values(), key=partial(Outcome.cost, setting=point.setting))
            for name in entrants
        }
        for number, point in enumerate(points)
    ]


def _run(
    point: Point,
    name: str,
    entrant: Entrant,
    variants: list[Variant],
    seed: int,
    url: str | None,
    token: str | None,
) -> Record:
    setting = point.setting
    radio, subframes = setting.radio, setting.subframes(seed)
    schedulers: list[Scheduler]
    with ExitStack() as stack:
        if not isinstance(entrant, str):
            run = f"{name} ({point.flags}--seed {seed} --seeds 1)"
            schedulers = [Own(entrant, run, radio, subframes, seed, setting.copies)]
        elif entrant in BASELINES:
            schedulers = [baseline(entrant, setting, seed, *variant) for variant in variants]
        else:
            settings = cell_settings(setting, point.changes, objective=entrant, seed=seed)
            cell = stack.enter_context(own_cell(settings, url, token, entrant))
            schedulers = [Served(cell, radio, setting.load, subframes, setting.copies)]
        measures = simulate(point.frames_of(seed), setting, dict(enumerate(schedulers)), seed)
    return {"variants": [_record(measures[i], each, setting) for i, each in enumerate(schedulers)]}


def _record(measures: Measures, scheduler: Scheduler, setting: Setting) -> Record:
    faults, expected_prr = {}, None
    if isinstance(scheduler, Served):
        faults, expected_prr = scheduler.faults(), scheduler.tally.mean_expected_prr(setting.warm_up_windows)
    elif isinstance(scheduler, Own):
        faults = {"conflicts": scheduler.conflicts}
    return {
        "figures": measures.figures() | {"expected_prr": expected_prr or nan},
        "faults": {fault: int(count) for fault, count in faults.items()},
        "curve": measures.prr_by_distance(),
        "delay": measures.delays.counts.tolist(),
        "gap": measures.awareness.gaps.counts.tolist(),
        "too_short_for": measures.awareness.too_short_for(),
        "packets": measures.log,
    }
