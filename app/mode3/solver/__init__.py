"""Problem in, verified allocation out. The only package that imports OR-Tools."""

from mode3.solver.budget import Budget
from mode3.solver.memory import Memory
from mode3.solver.scheduling import Effort, schedule

__all__ = ["Budget", "Effort", "Memory", "schedule"]
