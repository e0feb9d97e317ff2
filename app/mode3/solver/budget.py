"""How much a solve may still spend: time on the clock, or counted work that stands in for it."""

from dataclasses import dataclass, field
from enum import Enum
from time import perf_counter
from typing import Literal

from mode3.schema.result import CpSatCalls

_BY_DOUBT = ("infeasible", "optimal", "feasible", "unknown")


class Work(float, Enum):
    """Everything that is counted, with the milliseconds that one of each takes on the benchmark machine."""

    VEHICLE = 1.5e-3  # read into a window; or given its grant and verified
    SET = 2e-6  # of subchannels, judged for one vehicle in one subframe
    EJECTION = 4e-4  # one step of a chain
    MOVE = 5e-4  # tried by the annealing
    REPEAT = 1.6e-3  # a move that is weighed with both copies of each packet
    PAIR = 1.5e-5  # of senders, weighed for a newcomer's subframe or a subframe's layout
    ENTRY = 3.5e-4  # of a matrix, built or handed to a solver
    PRODUCT = 0.012  # of the paper's printed models
    CALL = 0.4  # of GLOP or CP-SAT, however small the model
    SIMPLEX = 4e-6  # an entry of an LP, for each of its rows
    PROBE = 5e-6  # an entry of a core, for each of its columns
    GLOP = 3000.0  # its own unit of deterministic time
    CP_SAT = 2700.0  # likewise


@dataclass
class Calls:
    """The calls of OR-Tools that a solve has made."""

    lp: int = 0
    cpsat: list[CpSatCalls] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # a warning for each that was asked for and not made

    def __add__(self, other: "Calls") -> "Calls":
        return Calls(self.lp + other.lp, self.cpsat + other.cpsat, self.skipped + other.skipped)

    @property
    def solved_by(self) -> Literal["search", "lp", "cpsat"]:
        return "cpsat" if self.cpsat else "lp" if self.lp else "search"

    def summed(self) -> CpSatCalls | None:
        if not self.cpsat:
            return None
        sizes = ("rows", "variables", "constraints", "ms")
        totals = {name: round(sum(getattr(call, name) for call in self.cpsat), 3) for name in sizes}
        return CpSatCalls(status=max((call.status for call in self.cpsat), key=_BY_DOUBT.index), **totals)


@dataclass
class _Meter:
    deterministic: bool
    limit_ms: float
    calls: Calls = field(default_factory=Calls)
    started_s: float = field(default_factory=perf_counter)
    counted_ms: float = 0.0
    cut_short: int = 0


@dataclass(slots=True)
class Budget:
    """Every step counts its work; only a deterministic budget goes by that count."""

    _meter: _Meter
    _end_ms: float

    @classmethod
    def start(cls, limit_ms: float, deterministic: bool = False) -> "Budget":
        return cls(_Meter(deterministic, limit_ms), limit_ms)

    @property
    def deterministic(self) -> bool:
        return self._meter.deterministic

    @property
    def wall_ms(self) -> float:
        """Time on the clock since the start, whatever the kind of budget."""
        return (perf_counter() - self._meter.started_s) * 1000

    @property
    def left_ms(self) -> float:
        return self._end_ms - (self._meter.counted_ms if self.deterministic else self.wall_ms)

    @property
    def is_late(self) -> bool:
        """Whether the whole solve, and not just this part, has run out of time on the clock."""
        return not self.deterministic and self.wall_ms > self._meter.limit_ms

    @property
    def calls(self) -> Calls:
        return self._meter.calls

    def count(self, work: Work, amount: float = 1) -> None:
        self._meter.counted_ms += work * amount

    @property
    def cut_short(self) -> int:
        """The most rows for which any step had hardly any time."""
        return self._meter.cut_short

    def fall_short(self, rows: int) -> None:
        self._meter.cut_short = max(self._meter.cut_short, rows)

    def affords(self, work: Work) -> float:
        """How much of this work is left."""
        return max(0.0, self.left_ms / work)

    def keeping(self, work: Work, amount: float) -> "Budget":
        """A budget that ends early enough for this work. What it spends is spent here too."""
        return Budget(self._meter, self._end_ms - work * amount)

    def at_most(self, limit_ms: float) -> "Budget":
        return Budget(self._meter, self._end_ms - max(0.0, self.left_ms - limit_ms))

    def at_least(self, limit_ms: float) -> "Budget":
        return Budget(self._meter, self._end_ms + max(0.0, limit_ms - self.left_ms))

    def share(self, fraction: float) -> "Budget":
        return self.at_most(fraction * self.left_ms)
