"""A window's rounds: the colours in turn, and then any evictions across borders.

The rounds do no solving, and wait for nothing. Each turn is yielded to the caller, which sends the answers
back. So the grants are the same in one process, on several, and on a cluster.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mode3 import planning, solver
from mode3.arrays import Ints, groups_of
from mode3.model.fleet import Fleet
from mode3.planning import Scheduled
from mode3.sites.board import Board
from mode3.sites.borders import Borders
from mode3.sites.evictions import disputes
from mode3.sites.serving import serve, solves_of
from mode3.sites.turns import SiteJob, Turn, solve_batch
from mode3.solver import Allocated, Budget, Effort, Memory
from mode3.solver.budget import Calls, Work

T = TypeVar("T")
Rounds = Generator[Turn, list[Allocated], T]
FEW_ROWS = 150  # up to here, what each site and turn costs outweighs what sharing the window out saves
_SETUP_MS = 1.0  # of counted work that each job gets beyond its share, so that a small site can search too
_STEADY = 0.05  # if a smaller share of the rows has moved, the sites' own estimates of the losses hold
_SUMMING_UP = 4  # times a vehicle's work, for verifying and assessing the whole


def schedule(
    fleet: Fleet, budget: Budget, memory: Memory | None = None, effort: Effort = Effort.FULL, window: int = 0
) -> Scheduled:
    """One window in this process, with sites or without."""
    if not fleet.settings.sites:
        return planning.schedule(fleet, budget, memory, effort, window)
    steps = rounds(fleet, budget, memory, effort, window)
    step = advance(steps, None)
    while isinstance(step, Turn):
        step = advance(steps, solve_batch(step.batches(1)[0], effort))
    return step


def advance(steps: Rounds[Scheduled], answers: list[Allocated] | None) -> Turn | Scheduled:
    """Begin the rounds, or give them a turn's answers. Returns the next turn, or at last the window."""
    try:
        return next(steps) if answers is None else steps.send(answers)
    except StopIteration as done:
        scheduled: Scheduled = done.value
        return scheduled


def rounds(
    fleet: Fleet, budget: Budget, memory: Memory | None, effort: Effort, window: int
) -> Rounds[Scheduled]:
    """One window of a fleet with sites. The merged grants are verified as a whole."""
    known = planning.recall(memory, fleet)
    served = serve(fleet, known)
    known = known._replace(motion=known.motion._replace(site=served.site), site_ids=served.ids)
    if len(fleet.rows) and effort in (Effort.FULL, Effort.SEARCH):
        solves = solves_of(served, fleet.rows.vehicle)
        allocated = yield from _Negotiation(fleet, budget, known, window, solves).allocate()
    else:
        allocated = solver.allocate(fleet, budget, known, effort, window)
    site_id = np.array(served.ids, object)[served.site[fleet.rows.vehicle]].tolist()
    allocated = allocated._replace(grants=replace(allocated.grants, ids=fleet.senders, site_id=site_id))
    scheduled = planning.issue(fleet, allocated, known, memory, window)
    scheduled.summary.handovers = served.handovers if memory else None
    scheduled.summary.solve_ms = round(budget.wall_ms, 3) if fleet.ids else 0
    return scheduled


class _Negotiation:
    """From the sites' answers to one allocation."""

    def __init__(self, fleet: Fleet, budget: Budget, known: Memory, window: int, site: Ints) -> None:
        """Sites that are solved together count as one `site`."""
        self._fleet, self._known, self._window, self._site = fleet, known, window, site
        self._work_ms = budget.left_ms / len(fleet.rows) if budget.deterministic else 0  # for each row
        self._clock = None if budget.deterministic else budget.keeping(Work.VEHICLE, _SUMMING_UP * len(fleet))
        self._board, self._calls = Board(fleet, known), Calls()

    def allocate(self) -> Rounds[Allocated]:
        if len(self._fleet.rows) <= FEW_ROWS and vars(self._fleet.settings).get("clock") == "realtime":
            return (yield from self._as_one())
        fleet, senders = self._fleet, np.flatnonzero(np.bincount(self._fleet.rows.vehicle))
        sites = [senders[group] for group in groups_of(self._site[senders])]
        borders = Borders(fleet, sites)
        # A site that starts from nothing takes the air around it for empty, unless there is a draft.
        passes = [borders.wave()] if len(sites) > 1 and self._needs_draft else []
        passes.append(borders.colours())
        waiting = len(passes) * len(fleet.rows)
        for colours in passes:
            answers: list[Allocated] = []
            for colour in groups_of(colours):
                parts = {site: sites[site] for site in colour.tolist()}
                rows = len(self._board.rows_of(np.concatenate([*parts.values()])))
                turn = yield from self._turn(parts, borders, rows / waiting)
                if any(answer.status in ("infeasible", "unknown") for answer in turn):
                    # Under strict admission, a site that fails among fixed neighbours proves nothing.
                    return (yield from self._as_one())
                answers, waiting = answers + turn, waiting - rows
        evicted = yield from self._evict()
        return self._merge(answers, evicted)

    @property
    def _needs_draft(self) -> bool:
        """Whether most subframes are yet to be dealt out, and there is time for that: not in real time."""
        settings, known = self._fleet.settings, self._known
        if settings.solver.objective != "reliability" or (self._clock and self._window):
            return False
        fresh = (known.places.status < 0) | known.motion.set_off[self._fleet.rows.vehicle]
        return bool(fresh.mean() > 1 / 2)

    def _turn(self, groups: dict[int, Ints], borders: Borders, share: float) -> Rounds[list[Allocated]]:
        """Solve these groups of vehicles, in this share of the time that is left."""
        jobs = []
        for group, own in groups.items():
            fleet, memory = self._board.part(own, borders.in_reach(group), borders.in_sight(group))
            jobs.append(SiteJob(fleet, memory, self._work_ms * len(fleet.rows) + _SETUP_MS))
        answers = yield Turn(jobs, self._window, self._limit_ms(share))
        for own, answer in zip(groups.values(), answers, strict=True):
            self._board.post(self._board.rows_of(own), answer.grants)
            self._calls += answer.calls or Calls()
        return answers

    def _limit_ms(self, share: float) -> float | None:
        return max(0.0, self._clock.left_ms * share) if self._clock else None

    def _as_one(self) -> Rounds[Allocated]:
        job = SiteJob(self._fleet, self._known, self._work_ms * len(self._fleet.rows))
        return (yield Turn([job], self._window, self._limit_ms(1)))[0]

    def _evict(self) -> Rounds[bool]:
        """Solve the claimants together with those in their way, who may then have claims too."""
        fleet, grants = self._fleet, self._board.grants
        heard, site = np.zeros(len(fleet.rows), bool), self._site
        while fleet.settings.solver.admission != "strict":
            claiming, parties = disputes(fleet, self._known, site, grants, heard, self._limit_ms(1) == 0)
            if not claiming.any():
                break
            heard |= claiming
            site = np.where(parties, site.max() + 1, site)  # the edge of their solve is a border too
            own = parties.nonzero()[0]
            self._board.settle()
            yield from self._turn({0: own}, Borders(fleet, [own]), 1 / 2)
        return bool(heard.any())

    def _merge(self, answers: list[Allocated], evicted: bool) -> Allocated:
        """A site proves only what would hold without neighbours, so the proofs and the bounds add up."""
        grants = self._board.grants
        # Where few moved, each site saw nearly what its neighbours then sent, and its own estimate holds.
        steady = not evicted and self._board.moved_share < _STEADY
        receptions, interference = solver.assess(self._fleet, self._known, grants, answers if steady else [])
        proved = all(answer.status == "optimal" for answer in answers) and not (evicted or interference)
        return Allocated(
            "optimal" if proved else "feasible",
            grants,
            sum(answer.most_mbps for answer in answers),
            receptions,
            interference,
            cut_short=sum(answer.cut_short for answer in answers),
            calls=self._calls,
        )
