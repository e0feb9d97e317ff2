"""The options that say what the vehicles send."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from mode3 import InputError
from mode3.terminal import warn
from mode3_sim.cli.options import finite
from mode3_sim.radio.decoding import usable_widths
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import PERIOD_MS
from mode3_sim.traffic.load import STANDARD_CYCLE, Load

NONE = "none"
STANDARD = ",".join(map(str, STANDARD_CYCLE))
_MOST_BYTES = 100_000
_PERIODS_MS = (10, 20, 25, 50, 100)
_EVENT_PERIOD_MS = 20


def _option(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Packets", **more)


def sizes_option(default: str) -> Any:
    text = f"A size, a cycle of sizes with commas, or `{NONE}` for vehicles that ask for a rate."
    return _option("--packet-bytes", text, metavar="SIZES", show_default=default)


Offsets = Annotated[bool, _option("--offsets", "Give each vehicle its own time in the 100 ms.")]
Cams = Annotated[bool, _option("--cams", "Send CAMs when ETSI's triggers fire, with measured sizes.")]
Budget = Annotated[int, _option("--delay-budget-ms", "Of all packets but warnings.", min=1, max=PERIOD_MS)]
Warnings = Annotated[
    float, _option("--warnings", "How many each vehicle sends a second.", min=0, max=10, callback=finite)
]
WarningBytes = Annotated[int, _option("--warning-bytes", "A warning's size.", min=1, max=_MOST_BYTES)]
WarningBudget = Annotated[int, _option("--warning-budget-ms", "A warning's budget.", min=1, max=PERIOD_MS)]
Listeners = Annotated[
    float, _option("--listeners", "The share of vehicles that send nothing.", min=0, max=1, callback=finite)
]
Period = Annotated[
    int | None, _option("--period-ms", "Of the cell's windows. Default: 100, or 20 with CAMs or warnings.")
]
Repeats = Annotated[bool, _option("--repeats", "Let `reliability` and the baselines send a packet twice.")]


def completed(load: Load, sizes: str | None, period_ms: int | None, radio: Radio, plain: str) -> Load:
    """With its sizes and period. Unless it is timed, its sizes default to `plain`, where the radio allows."""
    events = load.cams or load.warnings_per_s
    load = replace(
        load, period_ms=(_EVENT_PERIOD_MS if events else PERIOD_MS) if period_ms is None else period_ms
    )
    if load.period_ms not in _PERIODS_MS:
        raise InputError(
            f"--period-ms takes {', '.join(map(str, _PERIODS_MS))}, which divide the 100 ms of a frame"
        )
    text = sizes if sizes is not None else STANDARD if load.is_timed else plain
    if text.strip().lower() == NONE:
        if load.is_timed:
            raise InputError(
                f"vehicles that ask for a rate have no flows or budgets; leave out --packet-bytes {NONE}"
            )
        return load
    sized = load if load.cams and sizes is None else replace(load, packet_bytes=_sizes(text))
    if not (objection := _objection(radio, sized.sizes_bytes)):
        return sized
    if load.is_timed:
        raise InputError(f"{objection}; change that")
    if sizes is not None:
        raise InputError(f"--packet-bytes {sizes}: {objection}; change that, or use --packet-bytes {NONE}")
    warn(f"{objection}, so this runs with --packet-bytes {NONE}")
    return load


def check(load: Load, subframes: int, repeats: bool) -> None:
    if repeats and not load.sizes_bytes:
        raise InputError("--repeats is for packets, and these vehicles ask for a rate; give --packet-bytes")
    if subframes % (windows := PERIOD_MS // load.period_ms):
        raise InputError(
            f"--subframes counts those of 100 ms, which has {windows} windows of {load.period_ms} ms; "
            f"give a multiple of {windows}"
        )


def _sizes(text: str) -> tuple[int, ...]:
    try:
        sizes = tuple(map(int, text.split(",")))
    except ValueError:
        sizes = (0,)
    if not all(1 <= size <= _MOST_BYTES for size in sizes):
        raise InputError(
            f"--packet-bytes takes whole sizes from 1 to {_MOST_BYTES}, as in 300 or {STANDARD}, "
            f"or {NONE}; not {text!r}"
        )
    return sizes


def _objection(radio: Radio, sizes: tuple[int, ...]) -> str | None:
    if "threshold_db" in radio.model_fields_set:
        return "--radio threshold_db does not apply to packets, whose MCS sets the SINR that they need"
    if radio.report_cqi:
        return "--radio report_cqi does not apply to packets, which come with no channel report"
    if not usable_widths(radio, sizes):
        return (
            f"no transport block on {radio.subchannels} subchannels of {radio.subchannel_blocks} "
            f"resource blocks holds {max(sizes)} bytes"
        )
    return None
