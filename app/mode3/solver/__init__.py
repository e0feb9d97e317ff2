"""Problem in, verified allocation out. The only package that imports OR-Tools."""

from mode3.solver.allocation import Allocated, Effort, allocate, assess
from mode3.solver.budget import Budget
from mode3.solver.scheduling import Scheduled, issue, schedule
from mode3.solver.warmup import prepare
from mode3.solver.window.memory import Memory

__all__ = [
    "Allocated",
    "Budget",
    "Effort",
    "Memory",
    "Scheduled",
    "allocate",
    "assess",
    "issue",
    "prepare",
    "schedule",
]
