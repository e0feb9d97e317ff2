"""Options that several commands take."""

from math import isfinite
from pathlib import Path
from typing import Annotated, Any

import typer

from mode3.phy.pools import NAMED_POOLS
from mode3_sim.traces.options import TIME_UNITS_S, Format, Unit


def finite(value: float | None) -> float | None:
    if value is not None and not (isfinite(value) and abs(value) < 1e12):
        raise typer.BadParameter(f"{value} is not a usable number")
    return value


def _about_trace(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Reading a trace", **more)


Url = Annotated[str | None, typer.Option(help="A running service, to use in place of a cell of its own.")]
Token = Annotated[str | None, typer.Option(envvar="MODE3_TOKEN", help="That service's token.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one a core.")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Seed = Annotated[int, typer.Option(min=0, max=2**30, help="The same seed gives the same draws.")]
Start = Annotated[
    float | None, typer.Option(callback=finite, help="Begin here, in seconds on the file's clock.")
]
Pool = Annotated[
    str | None,
    typer.Option(metavar="NAME", help=f"One of {', '.join(NAMED_POOLS)}.", show_default="lte_10mhz"),
]
RadioChanges = Annotated[
    list[str] | None,
    typer.Option("--radio", metavar="NAME=VALUE", help="As in `--radio report_loss=0.1`. Repeatable."),
]
CellChanges = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Of the cell, as in `--set radio.range_m=150`. Repeatable."
    ),
]
TraceFile = Annotated[Path, typer.Argument(help="SUMO floating-car data, ns-2 or a table; gzipped or not.")]
TraceFormat = Annotated[Format | None, _about_trace("--format", "What the file is.")]
TraceColumns = Annotated[
    str | None,
    _about_trace("--columns", "Time, id, x and y: names, or numbers from 1. The id is - for one vehicle."),
]
TraceUnit = Annotated[Unit | None, _about_trace("--unit", "Of x and y.")]
TimeUnit = Annotated[
    str | None,
    _about_trace("--time-unit", f"Of a table's time: {', '.join(TIME_UNITS_S)}, or seconds per unit."),
]
MaxGap = Annotated[
    float | None,
    _about_trace(
        "--max-gap", "A vehicle unseen for more seconds than this has left.", min=0, callback=finite
    ),
]
AllowImplausible = Annotated[
    bool, _about_trace("--allow-implausible", "Go on even if the trace does not move as traffic does.")
]
