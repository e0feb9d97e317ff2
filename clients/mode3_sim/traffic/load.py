"""What the vehicles have to send."""

from dataclasses import dataclass

from mode3_sim.traffic.cams import CAM_BYTES
from mode3_sim.traffic.fleet import Fleet, Flow
from mode3_sim.traffic.frame import PERIOD_MS

STANDARD_CYCLE = (300, 190, 190, 190, 190)  # TR 36.885, A.1.5
# TR 37.885, 6.1.5, aperiodic model 1. An interval is the pause, plus a random wait as long on average.
APERIODIC_BYTES, APERIODIC_PAUSE_MS, APERIODIC_BUDGET_MS = tuple(range(200, 2001, 200)), 50, 50


@dataclass(frozen=True)
class Load:
    """The defaults are the paper's traffic: every vehicle asks for a rate at the start of every 100 ms."""

    packet_bytes: tuple[int, ...] = ()  # a cycle of sizes; without one, CAMs have the measured sizes
    offsets: bool = False  # whether each vehicle has its own time in the 100 ms
    cams: bool = False  # whether motion triggers the packets, which gives them offsets too
    delay_budget_ms: int = PERIOD_MS
    warnings_per_s: float = 0  # of each vehicle
    warning_bytes: int = 600
    warning_budget_ms: int = 50
    listeners: float = 0  # the share of vehicles that send nothing
    period_ms: int = PERIOD_MS  # of the eNodeB's windows, at whose starts it hears of CAMs and warnings
    aperiodic: bool = False  # whether packets come at random times, in place of periodic ones
    fleet: Fleet = ()

    @property
    def flows(self) -> list[tuple[int, str, Flow]]:
        """Those of the fleet's classes, each with the number of its class and its id."""
        return [
            (number, f"flow{i}", flow)
            for number, (_, kind) in enumerate(self.fleet)
            for i, flow in enumerate(kind.flows or (), 1)
        ]

    @property
    def is_timed(self) -> bool:
        """Whether reports need more than the paper's traffic does."""
        return self != Load(self.packet_bytes)

    @property
    def sizes_bytes(self) -> tuple[int, ...]:
        """All that occur."""
        regular = self.packet_bytes or (tuple(CAM_BYTES) if self.cams else APERIODIC_BYTES * self.aperiodic)
        regular += tuple(flow.packet_bytes for _, _, flow in self.flows)
        return (*regular, self.warning_bytes) if self.warnings_per_s else regular

    def __str__(self) -> str:
        sizes = f"{', '.join(map(str, self.packet_bytes))} bytes" if self.packet_bytes else "measured sizes"
        sizes = "random sizes" if self.aperiodic and not self.packet_bytes else sizes
        parts = {
            f"{'CAMs' if self.cams else 'packets'} of {sizes}": self.sizes_bytes,
            "rate_mbps vehicles": not self.sizes_bytes,
            "random times": self.aperiodic,
            "own offsets": self.offsets and not (self.cams or self.aperiodic),
            f"{self.delay_budget_ms} ms budgets": self.delay_budget_ms != PERIOD_MS,
            f"{self.warnings_per_s:g} warnings a second": self.warnings_per_s,
            f"{self.listeners:.0%} listeners": self.listeners,
            f"a fleet of {', '.join(name for name, _ in self.fleet)}": self.fleet,
            f"{self.period_ms} ms windows": self.period_ms != PERIOD_MS,
        }
        return "; ".join(part for part, applies in parts.items() if applies)
