"""Optimises a packing level by level: who sends, then how many are in band, then their summed rate.

One weighted objective would do the same, but leaves the LP bound too loose to prune with.
"""

import sys
from dataclasses import dataclass, replace
from math import floor, inf

import numpy as np

from mode3.model.arrays import Ints
from mode3.solver import cores
from mode3.solver.budget import Budget
from mode3.solver.cpsat import Answer
from mode3.solver.instance import Placement
from mode3.solver.packing import Packing
from mode3.solver.program import Program
from mode3.solver.relaxation import Prices, relax


@dataclass(frozen=True)
class Outcome:
    """The best places found for a packing's vehicles, and what is known of the optimum."""

    places: Placement
    proved: bool
    bound_bps: float = inf


class Levels:
    """One search. With `all_or_none`, it ends as soon as it is proved that not everyone can be in band."""

    def __init__(self, packing: Packing, start: Placement, budget: Budget, all_or_none: bool = False) -> None:
        self._packing, self._budget, self._all_or_none = packing, budget, all_or_none
        self._instance, self._vehicles = packing.instance, packing.vehicles
        self._places, self._score = start, packing.instance.score(packing.vehicles, start)
        self._ideal = packing.instance.ideal(packing.vehicles)
        self._priority = packing.instance.priority[:, packing.vehicles]

    def optimise(self, most_in_band: int = sys.maxsize) -> Outcome:
        """`most_in_band` is for a caller that has already ruled out more."""
        proved = self._all_or_none or self._admit()
        admitted = self._ideal.admitted if self._all_or_none else self._score.admitted
        program = self._holding(admitted)
        packing = self._packing
        senders = admitted[1]
        most = min(senders, most_in_band, len(np.unique(packing.member[: packing.pattern_count])))

        if most == senders:
            # Usually every sender can be in band, and that model needs no slots or flags.
            columns: Ints = np.arange(packing.pattern_count)
            answer = self._maximise(program.on(columns), packing.rate_bps, columns, self._budget)
            if answer.bound > -inf:
                return self._outcome(answer, proved)
            most -= 1
        if self._all_or_none:
            return Outcome(self._places, True)

        prices = None
        if self._score.in_band < most:
            prices = relax(program, packing.in_band, packing.columns_of(self._places), self._budget)
            if isinstance(prices, Prices):
                most = min(most, floor(prices.bound + 1e-6))
        for in_band in range(most, self._score.in_band - 1, -1):
            core, columns = program, np.arange(program.size)
            if isinstance(prices, Prices):
                core, columns = prices.within(program, prices.bound - in_band)
            counted = core.with_row(packing.in_band[columns], in_band, in_band)
            answer = self._maximise(counted, packing.rate_bps, columns, self._budget)
            if answer.bound > -inf:
                return self._outcome(answer, proved)
        return Outcome(self._places, False)  # only a pruned packing can lack the start's own count

    def _outcome(self, answer: Answer, counts_proved: bool) -> Outcome:
        # Without a solution at this count, the optimum may have a lower one, which the bound does not cover.
        bound_bps = answer.bound if counts_proved and answer.chosen is not None else inf
        return Outcome(self._places, counts_proved and answer.finished, bound_bps)

    def _admit(self) -> bool:
        """Settle who sends. One subchannel each is enough for that, so the patterns stay out of it."""
        packing = self._packing
        columns = np.arange(packing.pattern_count, packing.program.size)
        proved = True
        for level, weights in enumerate(self._priority):
            if self._score.admitted[level] < self._ideal.admitted[level]:
                program = self._holding(self._score.admitted[:level]).on(columns)
                thin = replace(self._places, rate_bps=np.full(len(weights), -1))
                budget = self._budget.share(0.5)
                proved &= self._maximise(program, packing.per_column(weights), columns, budget, thin).finished
        return proved

    def _holding(self, admitted: tuple[int, ...]) -> Program:
        """The packing's program, with the first priorities held at these totals."""
        program = self._packing.program
        for weights, total, ideal in zip(self._priority, admitted, self._ideal.admitted, strict=False):
            if total == ideal:
                low = program.low.copy()
                low[np.flatnonzero(weights)] = 1
                program = replace(program, low=low)
            else:
                program = program.with_row(self._packing.per_column(weights), total, total)
        return program

    def _maximise(
        self, program: Program, objective: Ints, columns: Ints, budget: Budget, start: Placement | None = None
    ) -> Answer:
        """Search a program on these columns of the packing, and keep what is found if it is better."""
        known = np.flatnonzero(np.isin(columns, self._packing.columns_of(start or self._places)))
        seed = self._instance.fleet.settings.solver.seed
        answer = cores.maximise(program, objective[columns], known, len(self._vehicles), budget, seed)
        if answer.chosen is not None:
            places = self._packing.places_of(columns[answer.chosen])
            score = self._instance.score(self._vehicles, places)
            if score > self._score:
                self._places, self._score = places, score
        return answer
