"""How much a solve may still spend: time on the clock, or counted work that stands in for it."""

from dataclasses import dataclass, field
from time import monotonic

_SLOWEST_PACE = 2.0  # beyond this, one stall is likelier than a slow machine


@dataclass
class _Meter:
    deterministic: bool
    started_s: float = field(default_factory=monotonic)
    charged_ms: float = 0.0


@dataclass(frozen=True)
class Budget:
    """Every step charges its estimated cost; only a deterministic budget counts the charges."""

    _meter: _Meter
    _end_ms: float

    @classmethod
    def start(cls, limit_ms: float, deterministic: bool = False) -> "Budget":
        return cls(_Meter(deterministic), limit_ms)

    @property
    def deterministic(self) -> bool:
        return self._meter.deterministic

    @property
    def wall_ms(self) -> float:
        """Time on the clock since the start, whatever the kind of budget."""
        return (monotonic() - self._meter.started_s) * 1000

    @property
    def left_ms(self) -> float:
        return self._end_ms - (self._meter.charged_ms if self.deterministic else self.wall_ms)

    @property
    def pace(self) -> float:
        """How much longer than estimated the steps so far have taken, for a slow or busy machine."""
        if self.deterministic or not self._meter.charged_ms:
            return 1.0
        return min(max(1.0, self.wall_ms / self._meter.charged_ms), _SLOWEST_PACE)

    def charge(self, cost_ms: float) -> None:
        self._meter.charged_ms += cost_ms

    def less(self, reserve_ms: float) -> "Budget":
        """A budget that ends this much earlier. What it spends is spent here too."""
        return Budget(self._meter, self._end_ms - max(0.0, reserve_ms))

    def share(self, fraction: float) -> "Budget":
        return self.less((1 - fraction) * self.left_ms)

    def at_most(self, limit_ms: float) -> "Budget":
        return self.less(self.left_ms - limit_ms)
