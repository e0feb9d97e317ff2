"""The eNodeB scheduler for LTE-V2X sidelink mode 3.

>>> from mode3 import solve, verify
>>> problem = {"vehicles": [{"vehicle_id": "v1", "rate_mbps": 7, "clusters": "c1", "cqi": 15}]}
>>> verify(problem, solve(problem)).valid
True
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mode3.codec.problem import Problem
    from mode3.library import conflict_matrices, solve, verify
    from mode3.schema.errors import InputError
    from mode3.schema.report import Report
    from mode3.schema.result import Grant, Result
    from mode3.schema.settings import CellSettings, Pool, SolverSettings
    from mode3.schema.verdict import Verdict

__all__ = [
    "CellSettings",
    "Grant",
    "InputError",
    "Pool",
    "Problem",
    "Report",
    "Result",
    "SolverSettings",
    "Verdict",
    "conflict_matrices",
    "solve",
    "verify",
]
_HOMES = (
    ".library",
    ".schema.errors",
    ".codec.problem",
    ".schema.report",
    ".schema.result",
    ".schema.settings",
    ".schema.verdict",
)


def __getattr__(name: str) -> object:
    """The names load on first use, so that a command can see to Ctrl-C before anything slow is imported."""
    if name not in __all__:
        raise AttributeError(f"module 'mode3' has no attribute {name!r}")
    for home in _HOMES:
        module = import_module(home, __name__)
        globals().update({each: getattr(module, each) for each in __all__ if hasattr(module, each)})
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
