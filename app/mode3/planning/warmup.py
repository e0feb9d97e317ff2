"""Gets the solver ready, so that no window waits for the compiler or for a library to load."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from mode3.codec.problem import fleet_of, read_problem
from mode3.compiled import compiling
from mode3.model.columns import Columns
from mode3.model.latest import LatestReports
from mode3.model.neighbours import NO_TRANSMISSIONS, Neighbours
from mode3.model.period import Period
from mode3.planning.busy import Sensing
from mode3.planning.calendar import held_back
from mode3.planning.congestion import Congestion, Control
from mode3.planning.memory import recall
from mode3.planning.scheduling import schedule
from mode3.solver.allocation import Effort
from mode3.solver.budget import Budget
from mode3.solver.exact.engines import load_cp_sat, load_glop
from mode3.solver.exact.probing import survivors
from mode3.solver.exact.program import Program
from mode3.solver.problem.instance import Instance
from mode3.traffic.flows import Flows

_REPEATS = {"objective": "reliability", "repeats": True}


@cache
def prepare(effort: Effort = Effort.FULL) -> None:
    """Compile every kernel or load it from the cache, by solving problems that need them all."""
    if effort is Effort.FULL:
        load_cp_sat()
        load_glop()
    with compiling(alongside=rehearse_reliability):
        rehearse_chains(effort)
        one = np.ones(1, np.int64)
        survivors(Program(csc_array([[1.0]]), one, one), np.zeros(1), np.zeros(1), 0)
        rehearse_reliability()
        _rehearse_neighbours()
        _rehearse_calendar()
        _rehearse_congestion()


def rehearse_chains(effort: Effort) -> None:
    """More vehicles than there is room for, in clusters that overlap and in one that does not."""
    clusters = enumerate(["a", "b", ["a", "b"], "a", "c", "c", "c"])
    vehicles = [{"clusters": names, "cqi": [15, 14 - i]} for i, names in clusters]
    _solve_twice("sum_rate", vehicles, effort)


def rehearse_reliability() -> None:
    """Everyone has room, though some must share a subframe."""
    _solve_twice("reliability", [{"clusters": i, "cqi": 15} for i in range(3)], Effort.SEARCH)
    _solve_twice("reliability", [{"cqi": 15}], Effort.SEARCH)  # with a derived cluster
    packet = {"rate_mbps": None, "packet_bytes": 300}
    _solve_twice("reliability", [packet], Effort.SEARCH, pool="lte_10mhz", solver=_REPEATS)
    _solve_twice("reliability", [{"cqi": 15, "path_loss_db": {1: 90}}, {"cqi": 15}], Effort.SEARCH)


def _rehearse_neighbours() -> None:
    """A site, which must keep off what its neighbours hold."""
    fleet = fleet_of(
        *read_problem({"vehicles": [{"vehicle_id": 0, "rate_mbps": 1, "cqi": 9, "clusters": 0}]})
    )
    nobody = np.zeros((0, 2))
    fleet = replace(fleet, neighbours=Neighbours(nobody, nobody, NO_TRANSMISSIONS))
    Instance(fleet, recall(None, fleet))


def _rehearse_calendar() -> None:
    """A packet that could wait for the next window."""
    packet = {"vehicle_id": 0, "packet_bytes": 9, "position_m": [0, 0], "arrival_ms": 50}
    settings, reports = read_problem({"pool": "lte_10mhz", "vehicles": [packet]})
    flows, period = Flows(), Period.of(settings, 0)
    vehicles = flows.accept(reports, LatestReports(), period, 0)
    flows.due(period, vehicles, lambda backlog: held_back(backlog, vehicles, settings, period))


def _rehearse_congestion() -> None:
    """A crowd that must be thinned."""
    crowd = {"vehicle_id": [0, 1, 2], "rate_mbps": 1, "cqi": 9, "position_m": [[0, 0], [9, 0], [99, 0]]}
    solver = {"objective": "reliability", "congestion_control": True}
    pool = {"subframes": 2, "subchannels": 1}
    settings, reports = read_problem({"pool": pool, "solver": solver, "vehicles": {"columns": crowd}})
    fleet = Control(Congestion(), reports, settings, Period.of(settings, 0)).fleet(Columns([], {}, {}, {}))[0]
    Sensing(windows=1).ratios(fleet)


def _solve_twice(objective: str, vehicles: list[dict[str, Any]], effort: Effort, **changes: Any) -> None:
    reports = [
        {"vehicle_id": i, "rate_mbps": 7, "position_m": [99 * i, 0], **own} for i, own in enumerate(vehicles)
    ]
    settings = {"pool": {"subframes": 2, "subchannels": 2}, "solver": {"objective": objective}}
    fleet, memory = fleet_of(*read_problem({**settings, **changes, "vehicles": reports})), None
    for _ in range(2):
        memory = schedule(fleet, Budget.start(100, deterministic=True), memory, effort).memory
