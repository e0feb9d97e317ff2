"""The paper's fleet and its scenarios, as problems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mode3.arrays import Floats

RATES_MBPS = (12, 10, 5, 3)
BANDWIDTH_MHZ = 1.26  # seven resource blocks, so that the paper's seven subchannels fit 10 MHz
# Three clusters of 16 that share the 8 at their crossing, and a distant one of 8.
CLUSTERS = [("c1", "c2", "c3")] * 8 + [(name,) for name in ("c1", "c2", "c3", "c4") for _ in range(8)]


@dataclass(frozen=True)
class Scenario:
    """A pool, a tolerance, and each vehicle's clusters."""

    subchannels: int
    tolerance_mbps: float
    subframes: int = 16
    clusters: Sequence[tuple[str, ...]] = tuple(CLUSTERS)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.clusters), self.subframes, self.subchannels

    def demands_mbps(self, rng: np.random.Generator) -> list[int]:
        """Equal shares of the four rates, spread at random over the clusters."""
        rates: list[int] = rng.permutation(np.resize(RATES_MBPS, len(self.clusters))).tolist()
        return rates

    def settings(self, bandwidth_mhz: float = BANDWIDTH_MHZ) -> dict[str, Any]:
        pool = {"subframes": self.subframes, "subchannels": self.subchannels}
        return {
            "pool": pool | {"subchannel_bandwidth_mhz": bandwidth_mhz},
            "tolerance_mbps": self.tolerance_mbps,
        }

    def reports(self, demands_mbps: Sequence[float], sinr_db: Floats) -> list[dict[str, Any]]:
        return [
            {"vehicle_id": f"v{i + 1}", "rate_mbps": rate_mbps, "clusters": clusters, "sinr_db": table}
            for i, (rate_mbps, clusters, table) in enumerate(
                zip(demands_mbps, self.clusters, sinr_db, strict=True)
            )
        ]


SCENARIOS = {"1": Scenario(4, 0.8), "2a": Scenario(3, 1.0), "2b": Scenario(7, 0.6)}
