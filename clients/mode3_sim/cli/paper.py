"""`mode3-sim paper`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from mode3.schema.parse import read
from mode3.terminal import JsonFlag, out, print_json, print_table
from mode3_sim import output
from mode3_sim.campaign import Job, Journal, campaign, digest
from mode3_sim.cli import options
from mode3_sim.paper.assumptions import Assumptions, RandomWidth, Spread
from mode3_sim.paper.published import STATISTICS
from mode3_sim.paper.runs import Task, perform
from mode3_sim.paper.tables import PaperTables

_USUAL = Assumptions()
_FORMAT = {"format": "mode3-campaign", "version": 1}


def paper(
    runs: Annotated[int, typer.Option(min=1, max=1_000_000, help="The paper used 2000.")] = 200,
    slow_runs: Annotated[
        int | None, typer.Option(min=0, help="How many also use the two printed models. Default: 1 in 50.")
    ] = None,
    seed: options.Seed = 0,
    sinr: Annotated[
        str, typer.Option(help="In dB: uniform:LOW,HIGH, normal:MEAN,DEVIATION or rayleigh:MEAN.")
    ] = _USUAL.sinr,
    spread: Annotated[
        Spread, typer.Option(help="How the rates are spread over the clusters.")
    ] = _USUAL.spread,
    random_width: Annotated[
        RandomWidth, typer.Option(help="How many subchannels the random allocation gives a vehicle.")
    ] = _USUAL.random_width,
    bandwidth_mhz: Annotated[float, typer.Option(help="Of a subchannel.")] = _USUAL.bandwidth_mhz,
    folder: Annotated[Path, typer.Option("--out", help="For results and finished runs.")] = Path(
        "results/paper"
    ),
    workers: options.Workers = None,
    dask: options.Dask = None,
    as_json: JsonFlag = False,
) -> None:
    """Reproduce the paper's Scenarios 1, 2a and 2b. Run it again to resume after an interruption."""
    assumptions = read(
        Assumptions,
        {"sinr": sinr, "spread": spread, "random_width": random_width, "bandwidth_mhz": bandwidth_mhz},
    )
    slow_runs = min(runs, -(-runs // 50) if slow_runs is None else slow_runs)
    tasks = [Task("slow", run) for run in range(slow_runs)] + [Task("fast", run) for run in range(runs)]
    settings = assumptions.model_dump(mode="json") | {"seed": seed}
    journal = Journal(folder / f"runs-{digest(settings)}.jsonl", _FORMAT | settings)
    jobs = [Job(task._asdict(), partial(perform, assumptions, seed, task)) for task in tasks]
    with campaign(len(jobs), journal, workers, dask, as_json) as running:
        tables = PaperTables(dict(zip(tasks, running.run(jobs), strict=True)), tasks)
    document = {"runs": runs, "slow_runs": slow_runs, "seed": seed, **assumptions.model_dump(mode="json")}
    document |= {"out_of_band": tables.out_of_band(), "rates": tables.rates(), "success": tables.success()}
    document["formulations"] = tables.formulations()
    _write(folder, document, tables)
    if as_json:
        print_json(document)
    else:
        _describe(document, tables)
        out.print(
            f"Wrote {folder}/: paper.json, CSV tables, figure3.png to figure7.png, success.png",
            soft_wrap=True,
        )


def _write(folder: Path, document: dict[str, Any], tables: PaperTables) -> None:
    from mode3_sim.paper.figures import draw  # loads matplotlib

    output.write_json(folder / "paper.json", document)
    for name, rows in (
        ("rates", document["rates"]),
        ("success", document["success"]),
        ("times", tables.times()),
    ):
        output.write_csv(
            folder / f"{name}.csv", list(rows[0]) if rows else [], (list(row.values()) for row in rows)
        )
    draw(folder, document["rates"], document["success"], "SINR {sinr} dB, {spread} spread".format(**document))


def _describe(document: dict[str, Any], tables: PaperTables) -> None:
    def beside(ours: float | None, theirs: float | None, form: str = ".2f") -> str:
        return ("-" if ours is None else format(ours, form)) + (
            "" if theirs is None else f" ({theirs:{form}})"
        )

    out.print("Rates in Mbps, ours (published):")
    print_table(
        ["", "method", "QoS", *STATISTICS],
        (
            [
                row["scenario"],
                row["method"],
                row["demand_mbps"],
                *(beside(row[s], row[f"published_{s}"]) for s in STATISTICS),
            ]
            for row in document["rates"]
            if row["published_maximum"] is not None
        ),
        labels=2,
    )
    print_table(
        ["scenario", "ε", "feasible"],
        (
            [r["scenario"], r["tolerance_mbps"], beside(r["success"], r["published"], ".1%")]
            for r in document["success"]
        ),
    )
    if times := tables.times():
        keys = ("scenario", "formulation", "runs", "finished", "disagreements", "median_ms")
        print_table(
            [key.replace("_", " ") for key in keys], ([row[key] for key in keys] for row in times), labels=2
        )
    out.print(f"Rates of ours outside their bands: {document['out_of_band']}")
