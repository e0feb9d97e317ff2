"""The cases of the reception benchmark, and their targets. A number in a name is vehicles per km."""

from dataclasses import dataclass, field

from mode3_sim.traffic.load import STANDARD_CYCLE, Load
from mode3_sim.traffic.scenarios import Freeway, Jam, Road, Urban

DENSITIES = (30, 62, 123, 180, 240)
CYCLE = Load(STANDARD_CYCLE, offsets=True)
STEADY = Load((300,), offsets=True)
URGENT = Load((300,), offsets=True, delay_budget_ms=20)
CAMS = Load(cams=True, period_ms=20)
EVENTS = Load(cams=True, warnings_per_s=0.1, period_ms=20)


@dataclass(frozen=True)
class Case:
    """With `repeats`, mode3 also runs without them, and must lose and deny no more than it does then."""

    traffic: Road | str
    load: Load
    most: dict[str, float] = field(default_factory=dict)  # our loss, as a multiple of each rival's
    most_lost: float | None = None
    most_moved: float | None = None  # on every seed
    sends_all: bool = False
    repeats: bool = False
    radio: dict = field(default_factory=dict)
    told: dict = field(default_factory=dict)


CASES = {
    "cycle123": Case(Freeway(123), CYCLE, {"mrd": 0.7}, most_moved=0.05),
    "cycle180": Case(Freeway(180), CYCLE, {"mrd": 0.45}, most_moved=0.05),
    "cycle240": Case(Freeway(240), CYCLE, {"ordered": 1}, most_moved=0.1),
    "narrow240": Case(
        Freeway(240),
        Load((190,), offsets=True),
        {"ordered": 1},
        most_moved=0.1,
        radio={"subchannels": 2, "subchannel_blocks": 20},
    ),
    "urgent123": Case(Freeway(123), URGENT, {"mrd": 0.65}, sends_all=True),
    "urgent180": Case(Freeway(180), URGENT, {"mrd": 0.6}, sends_all=True),
    "events123": Case(Freeway(123), EVENTS, {"mrd": 1}, sends_all=True),
    "events240": Case(Freeway(240), EVENTS, {"mrd": 1}, sends_all=True),
    "steady30": Case(Freeway(30), STEADY, most_lost=0.003, repeats=True),
    "steady62": Case(Freeway(62), STEADY, most_lost=0.01, repeats=True),
    **{f"steady{density}": Case(Freeway(density), STEADY, repeats=True) for density in (123, 180, 240)},
    **{f"cams{density}": Case(Freeway(density), CAMS, repeats=True) for density in (30, 62)},
    "cams123": Case(Freeway(123), CAMS, most_lost=0.006, repeats=True),
    "cams180": Case(Freeway(180), CAMS, repeats=True),
    "cams240": Case(Freeway(240), CAMS, {"best": 0.8}, repeats=True),
    "jam": Case(Jam(), STEADY, repeats=True),
    "urban": Case(Urban(), STEADY, {"best": 1}, radio={"decorrelation_m": 10}),
    "misled180": Case(
        Freeway(180),
        STEADY,
        {"mrd": 1},
        radio={"path_loss": "winner_b1_tall"},
        told={"radio.path_loss": "winner_b1"},
    ),
    "paper180": Case(Freeway(180), Load((300,)), {"mrd": 0.5, "ordered": 1.05}, most_moved=0.03),
}
