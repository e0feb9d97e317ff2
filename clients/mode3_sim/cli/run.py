"""`mode3-sim run`."""

from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from math import ceil, inf
from statistics import median
from typing import Annotated, Any

import typer

from mode3 import InputError
from mode3.schema.fields import counted
from mode3.schema.parse import read
from mode3.terminal import JsonFlag, out, parse_changes, print_json, progress, warn
from mode3_sim.cells import own_cell
from mode3_sim.cli import options, packets
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.audit import IN_WORDS
from mode3_sim.schedulers.served import Served
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.packet_options import NONE, STANDARD, PacketOptions, check_load
from mode3_sim.study.simulation import Setting, simulate
from mode3_sim.study.trace_options import open_trace
from mode3_sim.tally import grants_in_words
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.scenarios import Freeway


class Objective(StrEnum):
    SUM_RATE = "sum_rate"
    RELIABILITY = "reliability"


def run(
    file: options.TraceFile,
    objective: Annotated[Objective, typer.Option(help="What the scheduler optimises.")] = Objective.SUM_RATE,
    start: options.Start = None,
    duration: Annotated[
        float | None, typer.Option(min=0.1, callback=options.finite, help="Seconds to replay. Default: all.")
    ] = None,
    pool: options.Pool = None,
    subframes: Annotated[
        int | None,
        typer.Option(
            min=1, max=PERIOD_MS, help="In 100 ms. Default: 100, or fewer for a few plain vehicles."
        ),
    ] = None,
    time_limit_ms: Annotated[
        float | None, typer.Option(callback=options.finite, help="Work for each window. Default: 80% of it.")
    ] = None,
    packet_bytes: Annotated[str | None, packets.sizes_option(NONE)] = None,
    offsets: packets.Offsets = False,
    cams: packets.Cams = False,
    aperiodic: packets.Aperiodic = False,
    delay_budget_ms: Annotated[int | None, packets.BUDGET] = None,
    warnings: Annotated[float, packets.WARNINGS] = 0,
    warning_bytes: Annotated[int, packets.WARNING_BYTES] = Load.warning_bytes,
    warning_budget_ms: Annotated[int, packets.WARNING_BUDGET] = Load.warning_budget_ms,
    listeners: Annotated[float, packets.LISTENERS] = 0,
    period_ms: Annotated[int | None, packets.PERIOD] = None,
    repeats: packets.Repeats = False,
    cell_changes: options.CellChanges = None,
    radio_changes: options.RadioChanges = None,
    seed: options.Seed = 0,
    url: options.Url = None,
    token: options.Token = None,
    kind: options.TraceFormat = None,
    columns: options.TraceColumns = None,
    unit: options.TraceUnit = None,
    time_unit: options.TimeUnit = None,
    max_gap: options.MaxGap = None,
    allow_implausible: options.AllowImplausible = False,
    as_json: JsonFlag = False,
) -> None:
    """Replay a mobility trace through a stepped cell, and check its grants. Exits with 1 on a fault."""
    sent = read(
        PacketOptions, {name: value for name, value in locals().items() if name in PacketOptions.model_fields}
    )
    radio = Radio.on(pool, parse_changes(radio_changes))
    load = sent.load(radio, STANDARD if repeats else NONE)
    if repeats and objective is not Objective.RELIABILITY:
        raise InputError("--repeats needs --objective reliability")
    trace = open_trace(file, kind, columns, unit, time_unit, max_gap, as_json, allow_implausible)
    enough = PERIOD_MS if load.is_timed or repeats else 10 * ceil(max(1, trace.most_at_once) / 10)
    resources = radio.pool(
        radio.slots(subframes or (None if radio.subcarrier_khz else min(PERIOD_MS, enough)))
    )
    check_load(load, resources.subframes, repeats)
    seen: set[str] = set()
    windows = 0

    def frames() -> Iterator[Frame]:
        nonlocal windows
        span_s = min(duration or inf, trace.last_s - max(trace.first_s, start or -inf) + PERIOD_MS / 1000)
        task = bar.add_task("Windows", total=round(span_s * 1000 / PERIOD_MS))
        for frame in trace.frames(start, duration):
            yield frame
            seen.update(frame.ids)
            windows = frame.window + 1
            bar.update(task, completed=windows)
        bar.update(task, total=windows)

    setting = Setting(radio, resources, Freeway.range_m, load=load, copies=sent.copies(radio))
    solver = {"objective": objective.value, "time_limit_ms": time_limit_ms, "seed": seed}
    settings = cell_settings(setting, parse_changes(cell_changes), **solver)
    with own_cell(settings, url, token, "run") as cell, progress(quiet=as_json) as bar:
        served = Served(cell, radio, load, setting.subframes(seed), setting.copies)
        measures = simulate(frames(), setting, {"cell": served}, seed)["cell"]
    tally = served.tally
    if not seen:
        span = f"{trace.first_s:.15g} to {trace.last_s:.15g} s"
        raise InputError(f"{file} has no vehicle to replay; it has {trace.vehicles} in all, from {span}")
    summary = {
        "vehicles": len(seen),
        "windows": windows,
        **served.faults(),
        "pool": resources,
        "objective": objective.value,
        "grants": dict(tally.statuses),
        "reasons": dict(tally.reasons),
        "optimal_windows": tally.optimal_windows,
        "solved_windows": len(tally.solve_ms),
        "median_solve_ms": median(tally.solve_ms),
        "handovers": tally.handovers,
        "changes": tally.changes,
        **measures.figures(),
        "too_short_for": measures.awareness.too_short_for(),
        "expected_prr": tally.mean_expected_prr(),
        **asdict(load),
        "assumed": trace.assumed,
        "warnings": [*trace.warnings, *filter(None, [tally.warning])],
    }
    if tally.warning:
        warn(tally.warning)
    (print_json if as_json else _describe)(summary)
    raise typer.Exit(1 if any(served.faults().values()) else 0)


def _describe(summary: dict[str, Any]) -> None:
    vehicles, windows = counted(summary["vehicles"], "vehicle"), counted(summary["windows"], "window")
    for line in (
        f"{vehicles}, {windows}, " + "pool {pool.subframes}×{pool.subchannels}, objective {objective}",
        grants_in_words(summary["grants"], summary["reasons"]),
        "Solves: {optimal_windows} of {solved_windows} optimal, median {median_solve_ms:.1f} ms",
        IN_WORDS,
    ):
        out.print(line.format(**summary))
    if summary["prr"] >= 0:
        out.print(f"Packet reception ratio within {Freeway.range_m:g} m: {summary['prr']:.3f}")
        out.print(
            "Mean delay {delay_mean_ms:.1f} ms, mean gap between receptions {gap_mean_ms:.0f} ms".format(
                **summary
            )
        )
        out.print("Age {age_ms:.0f} ms, blind {blind_share:.2%}, busy {busy_ratio:.1%}".format(**summary))
        if summary["too_short_for"]:
            warn(f"the run is too short to trust its {', '.join(summary['too_short_for'])}")
    out.print(f"Conflicts: {summary['conflicts']}", style="bold")
