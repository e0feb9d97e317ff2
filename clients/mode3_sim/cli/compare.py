"""`mode3-sim compare`."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import islice
from math import isnan
from pathlib import Path
from typing import Annotated, Any

import typer

from mode3 import InputError
from mode3.schema.hints import nearest
from mode3.schema.parse import read
from mode3.terminal import JsonFlag, out, parse_changes, print_json, print_table, progress
from mode3_sim.cells import own_cell
from mode3_sim.cli import options, packets
from mode3_sim.radio.air import Fate
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.audit import FAULTS, IN_WORDS
from mode3_sim.study import comparison, summary
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.simulation import Setting
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.scenarios import SCENARIOS, Freeway, Road

_WINDOWS_PER_S = 1000 / PERIOD_MS
_WARM_UP_S = 2.0  # every mode 4 vehicle has chosen by sensing after 1.5 s
_MOST_VEHICLES = 5000


def _number(text: str, **bounds: float) -> Any:
    return typer.Option(help=text, callback=options.finite, min=bounds.get("low"), max=bounds.get("high"))


def compare(
    traffic: Annotated[str, typer.Argument(help="`freeway`, `jam`, `urban`, or a trace file.")],
    density: Annotated[
        float | None, _number("Vehicles per km of road. Default: 2.5 s apart.", low=0.1)
    ] = None,
    speed: Annotated[
        float | None, _number("In km/h. Default: freeway 70, jam 140, urban 60.", low=1, high=500)
    ] = None,
    duration: Annotated[float, _number("Seconds measured for each seed.", low=0.1)] = 3,
    warm_up: Annotated[
        float | None, _number("Seconds before those. Default: 2, if there is time.", low=0)
    ] = None,
    start: options.Start = None,
    range_m: Annotated[float | None, _number("Default: 320, urban 150.", low=1, high=10_000)] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to run.")] = 3,
    seed: options.Seed = 0,
    schedulers: Annotated[
        str, typer.Option(help=f"Any of {', '.join(comparison.SCHEDULERS)}.", show_default="all")
    ] = ",".join(comparison.SCHEDULERS),
    subframes: Annotated[int, typer.Option(min=1, max=PERIOD_MS, help="Of the pool, in 100 ms.")] = PERIOD_MS,
    packet_bytes: Annotated[str | None, packets.sizes_option(packets.STANDARD)] = None,
    offsets: packets.Offsets = False,
    cams: packets.Cams = False,
    delay_budget_ms: packets.Budget = Load.delay_budget_ms,
    warnings_per_s: packets.Warnings = 0,
    warning_bytes: packets.WarningBytes = Load.warning_bytes,
    warning_budget_ms: packets.WarningBudget = Load.warning_budget_ms,
    listeners: packets.Listeners = 0,
    period_ms: packets.Period = None,
    repeats: packets.Repeats = False,
    radio_changes: options.RadioChanges = None,
    cell_changes: options.CellChanges = None,
    folder: Annotated[Path, typer.Option("--out", help="For the CSV, JSON and plots.")] = Path(
        "results/compare"
    ),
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
    """Measure packet reception under both objectives and the baselines, on the same traffic and channel."""
    names, changes = _names(schedulers), parse_changes(radio_changes)
    source: Callable[[int], Iterator[Frame]]
    if traffic in SCENARIOS:
        road = _scenario(traffic, density, speed)
        title, source, range_m = str(road), road.frames, range_m or road.range_m
        changes = ({"decorrelation_m": 10} if traffic == "urban" else {}) | changes
        warm_up = _WARM_UP_S if warm_up is None else warm_up
    else:
        if not Path(traffic).exists():
            raise InputError(f"{traffic!r} is no file and no scenario; {nearest(traffic, list(SCENARIOS))}")
        if density or speed:
            raise InputError("--density and --speed shape the built-in scenarios; leave them out for a trace")
        trace = options.open_trace(
            Path(traffic), kind, columns, unit, time_unit, max_gap, as_json, allow_implausible
        )
        if warm_up is None:
            warm_up = min(_WARM_UP_S, (trace.last_s - (trace.first_s if start is None else start)) / 3)
        title, range_m, total_s = Path(traffic).name, range_m or Freeway.range_m, warm_up + duration
        source = lambda _: trace.frames(start, total_s)  # noqa: E731
    radio = read(Radio, changes)
    load = Load(
        (), offsets, cams, delay_budget_ms, warnings_per_s, warning_bytes, warning_budget_ms, listeners
    )
    load = packets.completed(load, packet_bytes, period_ms, radio, plain=packets.STANDARD)
    packets.check(load, subframes, repeats)
    setting = Setting(
        radio, radio.pool(subframes), range_m, round(warm_up * _WINDOWS_PER_S), load, 1 + repeats
    )
    served, told = [name for name in names if name in comparison.OBJECTIVES], parse_changes(cell_changes)
    if told and not served:
        raise InputError("--set is for mode3's cell; add reliability or sum_rate to --schedulers")
    for name in served:  # a mistake is reported, and the solver loaded, before anything starts
        with own_cell(cell_settings(setting, told, objective=name), url, token, name):
            pass
    windows = setting.warm_up_windows + round(duration * _WINDOWS_PER_S)
    folder.mkdir(parents=True, exist_ok=True)

    def frames_of(seed: int) -> Iterator[Frame]:
        for frame in islice(source(seed), windows):
            yield frame
            bar.advance(task)

    with progress(as_json) as bar:
        task = bar.add_task("Windows", total=windows * seeds)
        outcomes = comparison.compare(frames_of, setting, names, range(seed, seed + seeds), url, token, told)
        bar.update(task, completed=windows * seeds)  # a trace may be shorter
    study = {"traffic": title, "range_m": range_m, "seeds": seeds, "windows": windows, "radio": radio}
    study |= {"packets": str(load), **asdict(load), "repeats": repeats, "set": told}
    study["schedulers"] = figures = summary.document(outcomes)
    if isnan(figures[names[0]]["prr"]):
        raise InputError(
            f"no packet had a receiver within {range_m:g} m; try another --start or a longer --duration"
        )
    summary.write(folder, study, outcomes)
    if as_json:
        print_json(study)
        return
    over = f"mean of {seeds} seeds ± 95% interval" if seeds > 1 else "one seed"
    out.print(f"{title}; {load}\nWithin {range_m:g} m, {over}")
    _print_tables(figures)
    if served:
        faults = {fault: sum(figures[name][fault] for name in served) for fault in FAULTS}
        out.print("Conflicts in the service's grants: {conflicts}".format(**faults))
        out.print(IN_WORDS.format(**faults))
    files = "prr.png, times.png, summary.csv, prr_by_distance.csv, times.csv, compare.json"
    out.print(f"Wrote {folder}/: {files}", soft_wrap=True)


def _names(text: str) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in comparison.SCHEDULERS:
            raise InputError(f"--schedulers has no {name!r}; {nearest(name, comparison.SCHEDULERS)}")
    return names


def _scenario(name: str, density_per_km: float | None, speed_kmh: float | None) -> Road:
    kind = SCENARIOS[name]
    road = kind(density_per_km, speed_kmh or kind.speed_kmh)
    if road.vehicles > _MOST_VEHICLES:
        raise InputError(
            f"that makes {road.vehicles} vehicles, and {_MOST_VEHICLES} is the most; lower --density"
        )
    return road


def _print_tables(schedulers: dict[str, dict[str, float]]) -> None:
    def shown(value: float, form: str) -> str:
        return "" if isnan(value) else form.format(value)

    def table(columns: dict[str, tuple[str, str]]) -> list[list[str]]:
        return [
            [name, *(shown(row[key], form) for key, form in columns.values())]
            for name, row in schedulers.items()
        ]

    floor = next(iter(schedulers.values()))["floor_loss"]
    reception = {
        "PRR": ("prr", "{:.4f}"),
        "": ("prr_ci", "± {:.4f}"),
        "expected": ("expected_prr", "{:.4f}"),
        "width": ("width", "{:.3g}"),
        "copies": ("copies", "{:.3g}"),
        "moved": ("moved", "{:.1%}"),
        "busy": ("busy_ratio", "{:.1%}"),
    }
    print_table(["scheduler", *reception], [*table(reception), ["no interference", f"{1 - floor:.4f}"]])
    causes = {
        fate.name.lower().replace("_", " "): (f"lost_{fate.name.lower()}", "{:.4f}") for fate in Fate if fate
    }
    print_table(["lost by", *causes], table(causes))
    times = {
        "age (ms)": ("age_ms", "{:.0f}"),
        "blind": ("blind_share", "{:.2%}"),
        "delay (ms)": ("delay_mean_ms", "{:.1f}"),
        "99% within": ("delay_p99_ms", "{:.0f}"),
        "gap (ms)": ("gap_mean_ms", "{:.1f}"),
        "99% within ": ("gap_p99_ms", "{:.0f}"),
    }
    if not isnan(next(iter(schedulers.values()))["warning_prr"]):
        times["warnings' PRR"] = ("warning_prr", "{:.4f}")
    print_table(["scheduler", *times], table(times))
