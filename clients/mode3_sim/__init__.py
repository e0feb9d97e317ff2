"""Simulated vehicles for the mode3 service: the `mode3-sim` command, and a race for your own scheduler.

The names in `__all__` are public. The modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mode3_sim.registration import register_with_gymnasium

if TYPE_CHECKING:
    from mode3_sim.schedulers.own import SchedulerError
    from mode3_sim.schedulers.window import Packet, Window
    from mode3_sim.study.study import Study
    from mode3_sim.study.sweep import compare

__all__ = ["Packet", "SchedulerError", "Study", "Window", "compare"]
_HOMES = {
    "Packet": ".schedulers.window",
    "SchedulerError": ".schedulers.own",
    "Study": ".study.study",
    "Window": ".schedulers.window",
    "compare": ".study.sweep",
}
register_with_gymnasium()


def __getattr__(name: str) -> object:
    """The names load on first use, so that a command can see to Ctrl-C before anything slow is imported."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mode3_sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
