"""`mode3-sim trace`."""

from typing import Annotated, Any

import typer

from mode3.schema.fields import counted
from mode3.terminal import JsonFlag, out, print_json, print_table
from mode3_sim.cli import options
from mode3_sim.study.trace_options import open_trace


def trace(
    file: options.TraceFile,
    at: Annotated[
        float | None,
        typer.Option(callback=options.finite, help="List positions at this time on its clock, in s."),
    ] = None,
    kind: options.TraceFormat = None,
    columns: options.TraceColumns = None,
    unit: options.TraceUnit = None,
    time_unit: options.TimeUnit = None,
    max_gap: options.MaxGap = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how a mobility trace is understood."""
    found = open_trace(file, kind, columns, unit, time_unit, max_gap, as_json, allow_implausible=True)
    names = ("format", "vehicles", "first_s", "last_s", "most_at_once", "assumed", "warnings")
    summary: dict[str, Any] = {name: getattr(found, name) for name in names}
    if at is not None:
        summary["positions_m"] = found.at(at)
    if as_json:
        print_json(summary)
        return
    span = f"from {found.first_s:.15g} to {found.last_s:.15g} s"
    out.print(f"{counted(found.vehicles, 'vehicle')} {span}, at most {found.most_at_once} at once")
    if summary.get("positions_m"):
        rows = ((name, f"{x:.2f}", f"{y:.2f}") for name, (x, y) in summary["positions_m"].items())
        print_table(["vehicle", "x (m)", "y (m)"], rows)
    elif at is not None:
        out.print(f"No vehicle is there at {at:.15g} s.")
