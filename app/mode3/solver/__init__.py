"""Resources for one window's rows. The only package that imports OR-Tools."""

from mode3.solver.allocation import Allocated, Effort, allocate, assess
from mode3.solver.budget import Budget
from mode3.solver.problem.previous import Memory

__all__ = ["Allocated", "Budget", "Effort", "Memory", "allocate", "assess"]
