"""`mode3-sim demo`."""

import json
import signal
import socket
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Annotated, Any

import typer

from mode3 import InputError
from mode3.terminal import JsonFlag, err, out, print_json, print_table, progress, warn
from mode3_client import Client, ServiceError
from mode3_sim.cli import options
from mode3_sim.live.paper import SCENARIO, run_fleet
from mode3_sim.live.roads import ROADS, run_road
from mode3_sim.service import service_at
from mode3_sim.tally import grants_in_words

_USUAL_PORT = 8000
_BUSY_SHARE = 0.05  # of the windows; a quiet machine has a late one now and then
_SOLVERS = {"search": "the search", "lp": "the LP", "cpsat": "CP-SAT"}
_RESTART_S = 120  # for a service to come back, on a slow machine too


def demo(
    duration: Annotated[
        float, typer.Option(min=0, callback=options.finite, help="Seconds to run; 0 runs until Ctrl-C.")
    ] = 20,
    url: options.Url = None,
    token: options.Token = None,
    cell: Annotated[
        str | None, typer.Option(help="The cell to set up and use. Default: demo, freeway, city or nr.")
    ] = None,
    dashboard: Annotated[
        str | None, typer.Option(help="The address to print, if browsers use another.")
    ] = None,
    seed: options.Seed = 0,
    as_json: JsonFlag = False,
    freeway: Annotated[
        bool,
        typer.Option("--freeway", help="Run moving traffic with flows and warnings, under `reliability`."),
    ] = False,
    city: Annotated[
        bool, typer.Option("--city", help="The same on a grid of streets, with several sites.")
    ] = False,
    nr: Annotated[bool, typer.Option("--nr", help="The freeway on NR's sidelink, in mode 1.")] = False,
    per_vehicle: Annotated[
        bool,
        typer.Option(
            "--per-vehicle", help="Give each of the 40 its own requests and stream. Needs two cores."
        ),
    ] = False,
) -> None:
    """Run the paper's 40 vehicles, a freeway or a city in real time. Exits with 1 on a conflict."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a stopped container sums up too
    if freeway and city:
        raise InputError("--freeway and --city are two different demos; give one")
    if nr and city:
        raise InputError("--nr and --city are two different demos; give one")
    if per_vehicle and (freeway or city or nr):
        raise InputError(
            "--per-vehicle is for the paper's 40 vehicles; leave it out with --freeway, --city or --nr"
        )
    run: Callable[..., dict[str, Any]]
    if freeway or city or nr:
        usual_cell = "city" if city else "nr" if nr else "freeway"
        run, describe = partial(run_road, usual_cell), _describe_packets
        fleet = f"{ROADS[usual_cell][0].vehicles} vehicles {'in a city' if city else 'on a freeway'} report"
    else:
        run, describe, usual_cell = partial(run_fleet, per_vehicle=per_vehicle), _describe_rates, "demo"
        fleet = "40 vehicles in 4 clusters report"
    cell = usual_cell if cell is None else cell
    # Only a city has sites to solve side by side, and each worker takes a second of CPU to start.
    flags = [] if url else [*_port_flags(), "--workers", "2" if city else "1"]
    patience = {"patience_s": _RESTART_S} if url else {}  # nobody restarts the demo's own
    with service_at(url, *flags, on_log=_show_log) as address:
        _find(address, cell, token)
        if not as_json:
            out.print(f"{fleet} every 100 ms. Dashboard: {dashboard or address}/", soft_wrap=True)
        with progress(quiet=as_json or not duration) as bar:
            task = bar.add_task("Seconds", total=duration)
            summary = run(
                lambda: Client(address, cell, token=token, **patience),
                duration or inf,
                seed,
                lambda elapsed_s: bar.update(task, completed=elapsed_s),
            )
    if as_json:
        print_json(summary)
    else:
        describe(summary)
        _describe_windows(summary)
    raise typer.Exit(1 if summary["conflicts"] else 0)


def _port_flags() -> list[str]:
    """The usual port if it is free, so that a dashboard left open finds the next run too."""
    try:
        socket.create_server(("127.0.0.1", _USUAL_PORT)).close()
    except OSError:
        return []
    return ["--port", str(_USUAL_PORT)]


def _find(address: str, cell: str, token: str | None) -> None:
    """A wrong address is told at once. Only a service that has answered is waited for at length."""
    with Client(address, cell, token=token) as client:
        try:
            client.info()
        except ServiceError as error:
            if error.code != "unknown_cell":
                raise


def _show_log(line: str) -> None:
    """A line from the demo's own service. What only says that the machine is slow is left to the summary."""
    try:
        entry = dict(json.loads(line))
    except (TypeError, ValueError):
        err.print(line, soft_wrap=True)
        return
    if entry.get("cause") not in ("hung", "busy") and entry.get("event") != "cell_suspended":
        detail = entry.get("detail") or entry.get("traceback")
        warn(f"the service logged {entry.get('event')}" + (f": {detail}" if detail else ""))


def _describe_rates(summary: dict[str, Any]) -> None:
    rows = (
        [
            f"{kind['rate_mbps']} ± {SCENARIO.tolerance_mbps}",
            *(kind[status] for status in ("granted", "degraded", "denied")),
            *(f"{kind[figure]:.2f}" for figure in ("mean_mbps", "min_mbps", "max_mbps")),
        ]
        for kind in summary["classes"]
    )
    print_table(["QoS (Mbps)", "granted", "degraded", "denied", "mean", "min", "max"], rows)
    out.print(
        "Grants: {grants_per_vehicle_per_s:.1f} a second to each of {vehicles} vehicles".format(**summary)
    )


def _describe_packets(summary: dict[str, Any]) -> None:
    print_table(
        ["Bytes", "subchannels", "MCS", "grants"], (list(kind.values()) for kind in summary["packets"])
    )
    out.print(grants_in_words(summary["grants"], summary["reasons"]))
    out.print(f"Moved: {summary['moved_share']:.1%} of the packets")
    if summary["handovers"]:
        out.print(f"Handovers between sites: {summary['handovers']}")
    if summary["expected_prr"] is not None:
        out.print(
            "Expected packet reception ratio within {range_m:g} m: {expected_prr:.3f}".format(**summary)
        )


def _describe_windows(summary: dict[str, Any]) -> None:
    for line in (
        "Windows: {windows}, {optimal_windows} proved optimal, {late_windows} late or skipped",
        "Solve time: median {solve_ms[median]:.0f} ms, 99th percentile {solve_ms[p99]:.0f} ms",
    ):
        out.print(line.format(**summary))
    if solvers := [f"{_SOLVERS.get(name, name)} in {count}" for name, count in summary["solved_by"].items()]:
        out.print(f"Solved by: {', '.join(solvers)}")
    if summary["restarts"]:
        out.print(f"Restarts of the cell: {summary['restarts']}")
    out.print(f"Conflicts, counted by the vehicles: {summary['conflicts']}", style="bold")
    behind = summary["late_windows"] + summary["solver_faults"] > _BUSY_SHARE * summary["windows"]
    # Given their time, most windows of the paper's fleet are proved. A road's need not be.
    if behind or ("classes" in summary and 2 * summary["optimal_windows"] < summary["windows"]):
        warn("this machine was too slow for real time, so windows were late or cut short; free a core for it")
