"""From one window to the next: which packets a window takes, and what it leaves for later ones to know."""

from mode3.planning.memory import recall
from mode3.planning.scheduling import Scheduled, issue, schedule
from mode3.planning.warmup import prepare

__all__ = ["Scheduled", "issue", "prepare", "recall", "schedule"]
