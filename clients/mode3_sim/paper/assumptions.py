"""What the paper leaves open: the SINR's distribution, the bandwidth, the demands, and what random means."""

from enum import StrEnum
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from mode3.arrays import Floats
from mode3.schema.fields import Input
from mode3_sim.paper.scenarios import BANDWIDTH_MHZ, Scenario

_FORMS = "uniform:LOW,HIGH, normal:MEAN,DEVIATION or rayleigh:MEAN, in dB"
_PARAMETERS = {"uniform": 2, "normal": 2, "rayleigh": 1}
_WIDEST_DB = 100


class Spread(StrEnum):
    RANDOM = "random"
    EVEN = "even"  # two of each rate in every group of eight
    ROOMY = "roomy"  # the high rates go first to the 16 vehicles that have a whole subframe to themselves


class RandomWidth(StrEnum):
    """How many subchannels the random allocation gives a vehicle."""

    ANY = "any"
    ONE = "one"


class Assumptions(Input):
    """Each subchannel's SINR is drawn on its own."""

    sinr: str = "uniform:0,35"
    spread: Spread = Spread.RANDOM
    random_width: RandomWidth = RandomWidth.ANY
    bandwidth_mhz: float = Field(BANDWIDTH_MHZ, ge=0.001, le=100)

    @field_validator("sinr")
    @classmethod
    def _is_a_distribution(cls, text: str) -> str:
        try:
            family, values = _parse(text)
        except ValueError:
            family, values = "", []
        if _PARAMETERS.get(family) != len(values) or not all(abs(value) <= _WIDEST_DB for value in values):
            raise ValueError(f"expected {_FORMS} within ±{_WIDEST_DB}, not {text!r}")
        if len(values) == 2 and values[1] < (values[0] if family == "uniform" else 0):
            raise ValueError(
                f"{text!r} has no width; put the lower end first, or make the deviation positive"
            )
        return f"{family}:{','.join(f'{value:g}' for value in values)}"

    def draw_sinr_db(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        family, values = _parse(self.sinr)
        if family == "rayleigh":
            drawn: Floats = values[0] + 10 * np.log10(rng.exponential(size=shape))
        else:
            drawn = getattr(rng, family)(*values, size=shape)
        return drawn.clip(-2 * _WIDEST_DB, 2 * _WIDEST_DB)

    def draw_problem(self, scenario: Scenario, rng: np.random.Generator) -> dict[str, Any]:
        reports = scenario.reports(self._demands_mbps(scenario, rng), self.draw_sinr_db(scenario.shape, rng))
        return scenario.settings(self.bandwidth_mhz) | {"vehicles": reports}

    def _demands_mbps(self, scenario: Scenario, rng: np.random.Generator) -> list[int]:
        rates = scenario.demands_mbps(rng)
        if self.spread is Spread.EVEN:
            return sorted(set(rates)) * (len(rates) // len(set(rates)))
        if self.spread is Spread.ROOMY:
            rates.sort(key=lambda rate: rate < 10)
            return [*rates[:8], *rng.permutation(rates[16:]).tolist(), *rates[8:16]]
        return rates


def _parse(text: str) -> tuple[str, list[float]]:
    family, _, values = text.partition(":")
    return family.strip().lower(), [float(value) for value in values.split(",")]
