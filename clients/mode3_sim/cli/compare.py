"""`mode3-sim compare`."""

from contextlib import suppress
from inspect import unwrap
from math import isnan
from pathlib import Path
from typing import Annotated, Any

import typer

from mode3 import InputError
from mode3.terminal import JsonFlag, out, parse_changes, print_json, print_table
from mode3_sim.cli import options, packets
from mode3_sim.radio.air import Fate
from mode3_sim.schedulers.audit import FAULTS, IN_WORDS
from mode3_sim.study import sweep
from mode3_sim.study.comparison import OBJECTIVES, SCHEDULERS
from mode3_sim.study.packet_options import STANDARD

Values = list[str] | None  # a flag may be repeated, and its numbers may have commas between them
_Columns = dict[str, tuple[str, str]]  # by heading: the figure, and its format
_PRR: _Columns = {"PRR": ("prr", "{:.4f}"), "": ("prr_ci", "± {:.4f}")}
_AWARENESS: _Columns = {"age\n(ms)": ("age_ms", "{:.0f}"), "blind": ("blind_share", "{:.2%}")}
_WIDTH: _Columns = {"width": ("width", "{:.3g}")}
_BUSY: _Columns = {"busy": ("busy_ratio", "{:.1%}")}


def _numbers(text: str) -> Any:
    return typer.Option(help=text, metavar="NUMBER")


def compare(
    traffic: Annotated[str, typer.Argument(help="`freeway`, `jam`, `urban`, or a trace file.")],
    schedulers: Annotated[
        Values,
        typer.Option(
            metavar="NAMES",
            help=f"Any of {', '.join(SCHEDULERS)}, or your own as FILE.py:NAME.",
            show_default="all",
        ),
    ] = None,
    density: Annotated[Values, _numbers("Vehicles per km of road. Default: 2.5 s apart.")] = None,
    speed: Annotated[Values, _numbers("In km/h. Default: freeway 70, jam 140, urban 60.")] = None,
    duration: Annotated[Values, _numbers("Seconds measured for each seed. Default: 3.")] = None,
    warm_up: Annotated[Values, _numbers("Seconds before those. Default: 2, if there is time.")] = None,
    start: Annotated[Values, _numbers("Begin here, in seconds on a trace's clock.")] = None,
    range_m: Annotated[Values, _numbers("Default: 320, urban 150.")] = None,
    pool: options.Pool = None,
    subframes: Annotated[Values, _numbers("Of an LTE pool, in 100 ms. Default: 100.")] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to run.")] = 3,
    seed: options.Seed = 0,
    packet_bytes: Annotated[Values, packets.sizes_option(STANDARD)] = None,
    offsets: packets.Offsets = False,
    cams: packets.Cams = False,
    aperiodic: packets.Aperiodic = False,
    delay_budget_ms: Annotated[Values, packets.BUDGET] = None,
    warnings: Annotated[Values, packets.WARNINGS] = None,
    warning_bytes: Annotated[Values, packets.WARNING_BYTES] = None,
    warning_budget_ms: Annotated[Values, packets.WARNING_BUDGET] = None,
    listeners: Annotated[Values, packets.LISTENERS] = None,
    period_ms: Annotated[Values, packets.PERIOD] = None,
    repeats: packets.Repeats = False,
    congestion_control: packets.CongestionControl = False,
    links: Annotated[
        bool, typer.Option("--links", help="Tell mode3 the mean path loss of every pair.")
    ] = False,
    link_error_db: Annotated[Values, _numbers("The deviation of those from the truth. Default: 0.")] = None,
    fleet: Annotated[Path | None, typer.Option(help="A TOML file with classes of stations.")] = None,
    radio: options.RadioChanges = None,
    set: options.CellChanges = None,
    folder: Annotated[Path, typer.Option("--out", help="For the CSV, JSON and plots.")] = Path(
        "results/compare"
    ),
    packet_log: Annotated[
        bool, typer.Option("--packet-log", help="Also write a row for each packet.")
    ] = False,
    workers: options.Workers = None,
    dask: options.Dask = None,
    url: options.Url = None,
    token: options.Token = None,
    format: options.TraceFormat = None,
    columns: options.TraceColumns = None,
    unit: options.TraceUnit = None,
    time_unit: options.TimeUnit = None,
    max_gap: options.MaxGap = None,
    allow_implausible: options.AllowImplausible = False,
    as_json: JsonFlag = False,
) -> None:
    """Race mode3, the baselines and your own schedulers on the same traffic and channel.

    Give an option several numbers to sweep it, as in --density 60,120,240. An interrupted run resumes.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    given |= {"out": given.pop("folder"), "quiet": given.pop("as_json")}
    given |= {
        "schedulers": ",".join(schedulers) if schedulers else None,
        "radio": _changes(radio),
        "set": _changes(set),
    }
    if packet_bytes:  # its commas make a cycle, so only repeating the flag sweeps it
        given["packet_bytes"] = _one_or_all(
            [int(text) if text.isdecimal() else text for text in packet_bytes]
        )
    for name, texts in given.items():
        if isinstance(texts, list) and name != "packet_bytes":
            given[name] = _one_or_all([number for text in texts for number in _parse(name, text)])
    report = unwrap(sweep.compare)(**given).report()  # so that its messages name flags
    if as_json:
        print_json(report)
        return
    over = f"mean of {seeds} seeds ± 95% interval" if seeds > 1 else "one seed"
    points = report.get("points", [report])
    if "points" in report:
        out.print(f"{traffic}, {over}")
        _print_sweep(points)
    else:
        out.print(f"{report['traffic']}; {report['packets']}\nWithin {report['range_m']:g} m, {over}")
        _print_point(report["schedulers"])
    if fleet:
        _print_classes(points)
    _print_faults(points)
    plots = "sweep.png" if "points" in report else "prr.png, times.png"
    tables = "rows.csv, summary.csv, prr_by_distance.csv, times.csv" + ", packets.csv" * packet_log
    out.print(f"Wrote {folder}/: {plots}, {tables}, compare.json", soft_wrap=True)


def _parse(name: str, text: str) -> list[float]:
    try:
        return [int(n) if n.is_integer() else n for n in map(float, text.split(","))]
    except ValueError:
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} takes a number, or several with commas, not {text!r}") from None


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if values.count(values[0]) == len(values) else values


def _changes(changes: Values) -> dict[str, Any]:
    """NAME=VALUE flags. A name that is repeated, or has numbers with commas, is swept."""
    found: dict[str, list[Any]] = {}
    for change in changes or []:
        ((name, value),) = parse_changes([change]).items()
        values = [value]
        if isinstance(value, str) and "," in value:
            with suppress(InputError):
                values = _parse(name, value)
        found.setdefault(name, []).extend(values)
    return {name: _one_or_all(values) for name, values in found.items()}


def _cells(figures: dict[str, float], columns: _Columns, prefix: str = "") -> list[str]:
    found = ((figures[prefix + key], form) for key, form in columns.values())
    return ["" if isnan(value) else form.format(value) for value, form in found]


def _print_sweep(points: list[dict[str, Any]]) -> None:
    columns = _PRR | _WIDTH | _AWARENESS | _BUSY
    print_table(
        ["scheduler", *points[0]["swept"], *columns],
        (
            [name, *point["swept"].values(), *_cells(figures, columns)]
            for point in points
            for name, figures in point["schedulers"].items()
        ),
    )


def _print_point(schedulers: dict[str, dict[str, float]]) -> None:
    def table(heading: str, columns: _Columns, *more: list[str]) -> None:
        rows = [[name, *_cells(figures, columns)] for name, figures in schedulers.items()]
        print_table([heading, *columns], [*rows, *more])

    first = next(iter(schedulers.values()))
    use = {
        "expected": ("expected_prr", "{:.4f}"),
        **_WIDTH,
        "copies": ("copies", "{:.3g}"),
        "moved": ("moved", "{:.1%}"),
    }
    table("scheduler", _PRR | use | _BUSY, ["no interference", f"{1 - first['floor_loss']:.4f}"])
    causes = {
        fate.name.lower().replace("_", " "): (f"lost_{fate.name.lower()}", "{:.4f}") for fate in Fate if fate
    }
    table("lost by", causes)
    times = {
        "delay\n(ms)": ("delay_mean_ms", "{:.1f}"),
        "99%\nwithin": ("delay_p99_ms", "{:.0f}"),
        "gap\n(ms)": ("gap_mean_ms", "{:.1f}"),
        "99%\nwithin ": ("gap_p99_ms", "{:.0f}"),
    }
    if not isnan(first["warning_prr"]):
        times["warnings'\nPRR"] = ("warning_prr", "{:.4f}")
    table("scheduler", _AWARENESS | times)


def _print_classes(points: list[dict[str, Any]]) -> None:
    columns = _PRR | _AWARENESS | {"delay (ms)": ("delay_mean_ms", "{:.1f}")}
    print_table(
        ["sent by", "scheduler", *points[0].get("swept", ()), *columns],
        (
            [kind, name, *point.get("swept", {}).values(), *_cells(figures, columns, f"{kind}.")]
            for point in points
            for kind in point["fleet"]
            for name, figures in point["schedulers"].items()
        ),
        labels=2,
    )


def _print_faults(points: list[dict[str, Any]]) -> None:
    def total(fault: str, names: list[str]) -> int:
        return sum(point["schedulers"][name][fault] for point in points for name in names)

    names = list(points[0]["schedulers"])
    if served := [name for name in names if name in OBJECTIVES]:
        out.print(f"Conflicts in the service's grants: {total('conflicts', served)}")
        out.print(IN_WORDS.format(**{fault: total(fault, served) for fault in FAULTS}))
    for name in names:
        if name not in SCHEDULERS:
            out.print(f"Conflicts in the grants of {name}: {total('conflicts', [name])}", soft_wrap=True)
