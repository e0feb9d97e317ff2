"""Problem in, verified allocation out. The only package that imports OR-Tools."""

from mode3.solver.allocation import Effort
from mode3.solver.budget import Budget
from mode3.solver.scheduling import Scheduled, schedule
from mode3.solver.warmup import prepare
from mode3.solver.window.memory import Memory

__all__ = ["Budget", "Effort", "Memory", "Scheduled", "prepare", "schedule"]
