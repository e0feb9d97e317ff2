"""The options that say how to read a trace."""

from pathlib import Path

from mode3 import InputError
from mode3.terminal import err, warn
from mode3_sim.study.keywords import worded
from mode3_sim.traces.options import TIME_UNITS_S, Format, TraceOptions, Unit
from mode3_sim.traces.trace import Trace


def open_trace(
    path: Path,
    kind: Format | None,
    columns: str | None,
    unit: Unit | None,
    time_unit: str | None,
    max_gap_s: float | None,
    quiet: bool,
    allow_implausible: bool,
) -> Trace:
    """Open it, and say what was assumed."""
    trace = Trace(path, TraceOptions(kind, columns, unit, _seconds(time_unit), max_gap_s))
    if not quiet:
        err.print(f"Assumed: {'; '.join(trace.assumed)}.", style="dim", soft_wrap=True)
    if trace.doubt and not allow_implausible:
        raise InputError(
            f"{path}: {trace.doubt}. Correct the reading with --columns, --unit or --time-unit "
            "(`mode3-sim trace` shows it), or overrule this check with --allow-implausible"
        )
    for warning in trace.warnings:
        warn(worded(warning))
    return trace


def _seconds(time_unit: str | None) -> float | None:
    if time_unit is None:
        return None
    try:
        seconds = TIME_UNITS_S.get(time_unit) or float(time_unit)
    except ValueError:
        seconds = 0
    if not 0 < seconds < 1e6:
        raise InputError(
            f"--time-unit takes {', '.join(TIME_UNITS_S)} or seconds per unit, not {time_unit!r}"
        )
    return seconds
