"""A window that is shared out among sites: who serves whom, which sites take turns, and the merged answer."""

from mode3.sites.rounds import FEW_ROWS, Rounds, advance, rounds, schedule
from mode3.sites.turns import Batch, Turn, solve_batch

__all__ = ["FEW_ROWS", "Batch", "Rounds", "Turn", "advance", "rounds", "schedule", "solve_batch"]
