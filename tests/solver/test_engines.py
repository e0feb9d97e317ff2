"""CP-SAT is really called, with a real model and the search's answer as its hint."""

import numpy as np
import pytest
from hypothesis import given, settings
from ortools.sat.python import cp_model_helper

from benchmarks import problems
from mode3 import CellSettings, solve
from mode3.cell.local import LocalCell
from tests.support.problems import family, mixed_problems, packet, problem, report


@pytest.fixture
def models(monkeypatch):
    """The variables and the hinted ones of each model that reaches the library."""
    seen, real = [], cp_model_helper.SolveWrapper

    class Watched(real):
        def solve(self, model):
            seen.append((len(model.variables), sum(model.solution_hint.values)))
            return super().solve(model)

    monkeypatch.setattr(cp_model_helper, "SolveWrapper", Watched)
    return seen


def road(count, **demand):
    position_m = np.column_stack([8 * np.arange(count), np.zeros(count)])
    return {"columns": {"vehicle_id": range(count), "position_m": position_m, **demand}}


@pytest.mark.parametrize("count", [1, 2, 13, 200, 2000])
@pytest.mark.parametrize("kind", ["packets", "flows", "tables"])
def test_every_window_of_a_cell_reaches_cp_sat(models, count, kind):
    cell, rng = LocalCell(CellSettings(clock="stepped", pool="lte_10mhz")), np.random.default_rng(count)
    for _ in range(2):
        demand = {"packet_bytes": 300} | ({"arrival_ms": np.arange(count) % 60} if kind == "flows" else {})
        if kind == "tables":
            demand = {"rate_mbps": 9, "sinr_db": rng.uniform(0, 35, (count, 100, 5)).round(1)}
        models.clear()
        result = cell.step(road(count, **demand))
        assert (result.solved_by, result.cpsat.variables) == ("cpsat", sum(size for size, _ in models))
        assert models[-1][1] >= min(count, 12)  # the hint places everyone in the model
        if kind != "tables":  # where the bounds leave many equal places
            assert result.cpsat.variables > result.cpsat.rows


@pytest.mark.parametrize("name", problems.SMALL)
def test_the_engines_prove_the_same_optimum(models, name):
    for index in range(3):
        lazy = solve(family(name, index, engine="auto"))
        models.clear()
        result = solve(family(name, index))
        assert models
        assert (result.status, result.solved_by, result.cpsat.status) == ("optimal", "cpsat", "optimal")
        assert result.sum_rate_mbps == pytest.approx(lazy.sum_rate_mbps, abs=1e-4)
        assert result.cpsat.variables >= result.cpsat.rows >= 32


@settings(max_examples=60)
@given(mixed_problems())
def test_whoever_sends_has_been_through_cp_sat(document):
    for solver in ({}, {"objective": "reliability", "engine": "cpsat"}):
        result = solve(document | {"solver": solver}, deterministic=True)
        assert (result.solved_by == "cpsat") == any(grant.subchannels for grant in result.grants)


def test_auto_stops_at_the_first_proof_and_is_the_default_under_reliability(models):
    for solver in ({"engine": "auto"}, {"objective": "reliability"}):
        result = solve(problem(report(position_m=[0, 0]), **solver))
        assert (result.status, result.solved_by, result.cpsat, models) == ("optimal", "search", None, [])


def test_only_a_solve_that_is_late_by_the_clock_leaves_cp_sat_out():
    document = family("road190", time_limit_ms=0.001)
    assert solve(document).solved_by == "search"
    assert solve(document, deterministic=True).solved_by == "cpsat"


def test_neighbourhoods_gain_where_the_search_had_no_time():
    lazy, result = (
        solve(family("road190", time_limit_ms=1, engine=engine), deterministic=True)
        for engine in ("auto", "cpsat")
    )
    assert lazy.sum_rate_mbps < result.sum_rate_mbps <= result.bound_mbps


def test_the_calls_of_all_sites_are_added_up(models):
    result = solve(
        {"pool": "lte_10mhz", "sites": {"spacing_m": 400}, "vehicles": road(150, packet_bytes=300)}
    )
    assert len(models) >= 4
    assert result.cpsat.variables == sum(size for size, _ in models)


def test_packets_with_positions_warn_once_unless_an_objective_is_named():
    def warned(reports, **solver):
        cell = LocalCell(CellSettings(clock="stepped", pool="lte_10mhz", solver=solver))
        return ["'reliability'" in str(cell.step(reports).warnings) for _ in range(2)]

    located = packet(position_m=[0, 0])
    assert warned(located) == [True, False]
    assert warned(located, objective="sum_rate") == warned(packet()) == [False, False]
    assert warned(report(position_m=[0, 0])) == [False, False]
