"""What the live fleets share: their threads, their pace, and the figures of the cell's clock."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Event
from time import monotonic
from typing import Any

import numpy as np

from mode3.schema.state import CellState
from mode3_client import Client
from mode3_sim.tally import Tally
from mode3_sim.traffic.frame import PERIOD_MS

PERIOD_S = PERIOD_MS / 1000
_LOOK_S = 0.5  # between looks at the cell's state
Task = Callable[[], None]


class Run:
    """Begins when it is made. `before` is the cell's state then."""

    def __init__(self, cell: Client, before: CellState) -> None:
        self._cell, self._state = cell, before
        self._late_windows = self._solver_faults = 0
        self._began_s, self._stop = monotonic(), Event()
        self.tally = Tally()

    @property
    def elapsed_s(self) -> float:
        return monotonic() - self._began_s

    def next_period(self, phase: float = 0) -> bool:
        """Sleep until this share of a period has next passed. False once the run is over."""
        return not self._stop.wait((phase * PERIOD_S - self.elapsed_s) % PERIOD_S)

    def _follow(self) -> None:
        for result in self._cell.follow_columns():
            if len(result.grants):
                self.tally.add(result, result.window or 0)

    def _note(self, state: CellState) -> None:
        """A cell that has begun anew counts from nothing."""
        before, self._state = self._state, state
        same = before.epoch == state.epoch
        self._late_windows += state.late_windows - (before.late_windows if same else 0)
        self._solver_faults += state.solver_faults - (before.solver_faults if same else 0)

    def keep_up(
        self,
        drivers: Sequence[Task],
        listeners: Sequence[Task],
        clients: Sequence[Client],
        duration_s: float,
        on_tick: Callable[[float], None],
    ) -> float:
        """Run the tasks for this long, or until Ctrl-C, and close the clients. Gives the seconds taken."""
        with ThreadPoolExecutor(len(drivers) + len(listeners) + 1) as threads:
            work = [threads.submit(task) for task in (*drivers, *listeners, self._follow)]
            try:
                with suppress(KeyboardInterrupt):
                    while (left_s := duration_s - self.elapsed_s) > 0:
                        for failed in wait(work, min(left_s, _LOOK_S), FIRST_EXCEPTION).done:
                            failed.result()
                        # Asked all along, since Ctrl-C may end the service too.
                        self._note(self._cell.info().state)
                        on_tick(min(duration_s, self.elapsed_s))
                return self.elapsed_s
            finally:
                self._stop.set()
                wait(work[: len(drivers)], timeout=1)
                for client in (self._cell, *clients):
                    client.close()

    def figures(self) -> dict[str, Any]:
        times_ms = np.percentile(self.tally.solve_ms or [0.0], [50, 99, 100])
        return {
            "windows": len(self.tally.solve_ms),
            "optimal_windows": self.tally.optimal_windows,
            "solved_by": dict(self.tally.solved_by.most_common()),
            "late_windows": self._late_windows,
            "solver_faults": self._solver_faults,
            "restarts": self._cell.restarts,
            "solve_ms": dict(zip(("median", "p99", "max"), times_ms.tolist(), strict=True)),
        }
