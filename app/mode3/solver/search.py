"""The search for the largest sum rate: the heuristic for a start, then CP-SAT on what is not proved."""

from math import inf

import numpy as np

from mode3.solver import heuristic, neighbourhoods
from mode3.solver.budget import Budget
from mode3.solver.degraded import settle, settle_cost_ms
from mode3.solver.grid import Grid
from mode3.solver.instance import Instance, Placement, Solution
from mode3.solver.levels import Levels
from mode3.solver.packing import Packing
from mode3.solver.topology import Component

_SMALL_VEHICLES = 64
_WARM_UP_MS = 5


def search(instance: Instance, budget: Budget, use_cpsat: bool) -> Solution:
    """The best allocation that the budget allows."""
    grid = heuristic.recall(instance, budget)
    recalled = grid.places.of(np.arange(len(instance.fleet)))
    heuristic.first_pass(grid, np.arange(len(instance.fleet)), budget)
    return complete(grid, recalled, budget, use_cpsat)


def complete(grid: Grid, recalled: Placement, budget: Budget, use_cpsat: bool) -> Solution:
    """Improve a grid on which every cluster that touches no other is already at its best."""
    instance = grid.instance
    components = instance.topology.components
    working = budget.less(settle_cost_ms(grid))

    unproved = [c for c in components if len(c.clusters) > 1 and not _is_ideal(grid, c)]
    unproved.sort(key=lambda component: len(component.vehicles))
    bound_bps: float = int(np.maximum(grid.places.rate_bps, 0).sum())
    bound_bps -= sum(grid.score(component.vehicles).rate_bps for component in unproved)
    if instance.strict and _plainly_infeasible(grid):
        return Solution(grid.places, True, 0)

    starting = working.share(0.5 if use_cpsat else 1)
    # With time to spare, CP-SAT takes the first pass for its start, and more is done only if that fails.
    hasty = use_cpsat and len(unproved) == 1 and _suits_strict_model(grid, unproved[0], working)
    for component in unproved:
        if not hasty and starting.left_ms > 0:
            _warm_up(grid, component, starting, 1 if use_cpsat and _is_small(component) else 4)

    all_proved = True
    rng = np.random.default_rng(instance.fleet.settings.solver.seed)
    waiting = sum(len(component.vehicles) for component in unproved)
    for component in unproved:
        vehicles = component.vehicles
        proved, ceiling_bps = _is_ideal(grid, component), inf
        if use_cpsat and not proved:
            share = working.share(min(1, 2 * len(vehicles) / (len(vehicles) + waiting)))
            proved, ceiling_bps = (
                _strict_first(grid, component, share) if hasty else _optimise(grid, component, share, rng)
            )
        score = grid.score(vehicles)
        if instance.strict and proved and score.in_band < len(vehicles):
            return Solution(grid.places, True, 0)
        bound_bps += score.rate_bps if proved else min(ceiling_bps, instance.ideal(vehicles).rate_bps)
        all_proved &= proved
        waiting -= len(vehicles)

    if instance.previous is not None and not instance.thrifty:
        _prefer_previous(grid, recalled, budget)
    settle(grid, budget)
    return Solution(
        grid.places, all_proved and not (instance.strict and (grid.places.rate_bps < 0).any()), bound_bps
    )


def _is_small(component: Component) -> bool:
    return len(component.vehicles) <= _SMALL_VEHICLES


def _warm_up(grid: Grid, component: Component, budget: Budget, sweeps: int) -> None:
    heuristic.admit_more(grid, component, budget)
    heuristic.sweep(grid, component, budget, sweeps)


def _suits_strict_model(grid: Grid, component: Component, budget: Budget) -> bool:
    """Whether the heuristic is far from meeting every band, though no vehicle or cluster rules that out."""
    instance, vehicles = grid.instance, component.vehicles
    largest = max(len(instance.topology.members[cluster]) for cluster in component.clusters.tolist())
    return (
        _is_small(component)
        and 3 * (_WARM_UP_MS + _whole_ms(grid, component)) < budget.left_ms
        and largest <= instance.pool.subframes
        and bool((instance.best_bps[vehicles] >= 0).all() and (grid.places.subframe[vehicles] < 0).any())
    )


def _strict_first(grid: Grid, component: Component, budget: Budget) -> tuple[bool, float]:
    """CP-SAT with everyone in band; failing that, the heuristic's best and then the levels."""
    instance, vehicles = grid.instance, component.vehicles
    start = grid.lift(vehicles)
    packing = Packing(instance, vehicles, grid.blocked(vehicles), None)
    budget.charge(_whole_ms(grid, component))
    outcome = Levels(packing, start, budget.less(_WARM_UP_MS), all_or_none=True).optimise()
    grid.put(vehicles, outcome.places)
    if (outcome.places.rate_bps < 0).any() and not (instance.strict and outcome.proved):
        _warm_up(grid, component, budget, 1)
        if outcome.proved:
            outcome = Levels(packing, grid.lift(vehicles), budget).optimise(most_in_band=len(vehicles) - 1)
            grid.put(vehicles, outcome.places)
    return outcome.proved, outcome.bound_bps


def _whole_ms(grid: Grid, component: Component) -> float:
    """About what it takes to build the component's model."""
    vehicles = component.vehicles
    patterns = int(np.diff(grid.instance.patterns.starts)[vehicles].sum())
    return float(1 + 1e-4 * patterns * len(vehicles) ** 0.5 * len(component.clusters) ** 0.5)


def _is_ideal(grid: Grid, component: Component) -> bool:
    return grid.score(component.vehicles) == grid.instance.ideal(component.vehicles)


def _plainly_infeasible(grid: Grid) -> bool:
    """Whether a vehicle, or a cluster on its own, already rules out every band being met."""
    topology = grid.instance.topology
    lone = (c.vehicles for c in topology.components if len(c.clusters) == 1)
    return (
        bool((grid.instance.best_bps < 0).any())
        or max(map(len, topology.members)) > grid.instance.pool.subframes
        or any((grid.places.rate_bps[vehicles] < 0).any() for vehicles in lone)
    )


def _optimise(
    grid: Grid, component: Component, budget: Budget, rng: np.random.Generator
) -> tuple[bool, float]:
    """Run CP-SAT on the whole component if there is time for that, and else on parts of it."""
    instance, vehicles = grid.instance, component.vehicles
    whole_ms = _whole_ms(grid, component)
    if not _is_small(component) and 10 * whole_ms < budget.left_ms:
        neighbourhoods.improve(grid, vehicles, budget.share(0.3), rng, patience=len(vehicles) / 8)
    ceiling_bps = inf
    if (3 if _is_small(component) else 10) * whole_ms < budget.left_ms and not _is_ideal(grid, component):
        start = grid.lift(vehicles)
        packing = Packing(instance, vehicles, grid.blocked(vehicles), None)
        budget.charge(whole_ms)
        share = budget if _is_small(component) else budget.share(0.7)
        outcome = Levels(packing, start, share, all_or_none=instance.strict).optimise()
        grid.put(vehicles, outcome.places)
        if outcome.proved:
            return True, inf
        ceiling_bps = outcome.bound_bps
    neighbourhoods.improve(grid, vehicles, budget, rng, patience=inf)
    return _is_ideal(grid, component), ceiling_bps


def _prefer_previous(grid: Grid, recalled: Placement, budget: Budget) -> None:
    """Among equally good answers, keep last window's: whole if it can be, and else cluster by cluster."""
    instance = grid.instance
    for component in instance.topology.components:
        vehicles = component.vehicles
        old = recalled.of(vehicles)
        if instance.score(vehicles, old) >= grid.score(vehicles):
            grid.move(vehicles, old)
        elif len(component.clusters) > 1:
            heuristic.sweep(grid, component, budget, 1)
