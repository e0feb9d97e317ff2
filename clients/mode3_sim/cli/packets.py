"""The flags that say what the vehicles send. `run` takes one value of each, and `compare` several."""

from typing import Annotated, Any

import typer

from mode3_sim.study.packet_options import NONE
from mode3_sim.traffic.load import Load


def _option(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Packets", **more)


def _number(flag: str, text: str, default: object) -> Any:
    return _option(flag, text, metavar="NUMBER", show_default=str(default))


def sizes_option(default: str) -> Any:
    text = f"A size, a cycle of sizes with commas, or `{NONE}` for vehicles that ask for a rate."
    return _option("--packet-bytes", text, metavar="SIZES", show_default=default)


Offsets = Annotated[bool, _option("--offsets", "Give each vehicle its own time in the 100 ms.")]
Cams = Annotated[bool, _option("--cams", "Send CAMs when ETSI's triggers fire, with measured sizes.")]
Aperiodic = Annotated[bool, _option("--aperiodic", "Send at random times, with the sizes of TR 37.885.")]
Repeats = Annotated[bool, _option("--repeats", "Let all schedulers but `sum_rate` repeat a packet.")]
BUDGET = _number("--delay-budget-ms", "Of all packets but warnings.", "100, or 50 with --aperiodic")
CongestionControl = Annotated[
    bool,
    _option("--congestion-control", "Thin out packets: `reliability` by its cell, the baselines on board."),
]
WARNINGS = _number("--warnings", "How many each vehicle sends a second.", Load.warnings_per_s)
WARNING_BYTES = _number("--warning-bytes", "A warning's size.", Load.warning_bytes)
WARNING_BUDGET = _number("--warning-budget-ms", "A warning's budget.", Load.warning_budget_ms)
LISTENERS = _number("--listeners", "The share of vehicles that send nothing.", Load.listeners)
PERIOD = _number("--period-ms", "Of the cell's windows.", "100, or 20 with packets at random times")
