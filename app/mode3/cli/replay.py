"""`mode3 replay`."""

from collections import Counter
from pathlib import Path
from statistics import fmean, median
from typing import Annotated, Any

import typer

from mode3.cli.options import Changes
from mode3.schema.errors import InputError
from mode3.schema.fields import counted
from mode3.schema.result import Result
from mode3.terminal import JsonFlag, out, parse_changes, print_json, print_table, progress, warn

_CAUSES = {
    "settings_changed": "the settings were changed.",
    "real_time": "they ran in real time, where the clock decides how far a solve gets.",
    "solver_changed": "the solver has changed: they were recorded with revision {recorded}, and this is "
    "revision {current}.",
    "unexplained": "of something that the recording does not show, such as a solver fault, a window that is "
    "missing, or another version of OR-Tools.",
}


def replay(
    path: Annotated[Path, typer.Argument(help="A recording, or the folder given to `mode3 serve --record`.")],
    changes: Changes = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve recorded windows again, and compare the results with those recorded."""
    from mode3.recording.file import SOLVER_REVISION
    from mode3.recording.replay import replay as replay_file

    files = sorted(path.glob("*.jsonl")) if path.is_dir() else [path]
    windows: list[dict[str, Any]] = []
    with progress(quiet=as_json) as bar:
        for file in files:
            windows += [
                {
                    "cell": item.cell,
                    "window": item.window,
                    "same_grants": item.same_grants,
                    "cause": item.cause,
                    "solver_revision": item.solver_revision,
                    "recorded": _figures(item.recorded),
                    "replayed": _figures(item.replayed),
                }
                for item in bar.track(replay_file(file, parse_changes(changes), warn), description=file.name)
            ]
    if not windows:
        raise InputError(f"{path} holds no recorded window; a cell is recorded once it has vehicles")
    same = sum(window["same_grants"] for window in windows)
    causes = Counter((window["cause"], window["solver_revision"]) for window in windows if window["cause"])
    notes = [
        f"In {count} of the windows the grants differ because "
        + _CAUSES[cause].format(recorded=old, current=SOLVER_REVISION)
        for (cause, old), count in causes.items()
    ]
    if as_json:
        totals = {"windows": len(windows), "same_grants": same, "solver_revision": SOLVER_REVISION}
        print_json(totals | {"notes": notes, "results": windows})
        return
    rows = [_row(side, [window[side] for window in windows]) for side in ("recorded", "replayed")]
    means = ("in band", "Mbps", "gap", "expected PRR", "moved")
    print_table(["", "optimal", *(f"mean\n{name}" for name in means), "median\nms"], rows)
    out.print(
        f"{counted(len(windows), 'window')}, {same} with the same grants", *notes, sep="\n", soft_wrap=True
    )


def _figures(result: Result) -> dict[str, Any]:
    figures = result.model_dump(
        include={"status", "sum_rate_mbps", "gap", "solve_ms", "expected_prr", "changed"}
    )
    return figures | {"in_band": sum(grant.status == "granted" for grant in result.grants)}


def _row(label: str, results: list[dict[str, Any]]) -> list[object]:
    def mean(key: str, form: str) -> str:
        known = [result[key] for result in results if key in result]
        return format(fmean(known), form) if known else "-"

    forms = {"in_band": ".2f", "sum_rate_mbps": ".3f", "gap": ".3%", "expected_prr": ".4f", "changed": ".2f"}
    return [
        label,
        sum(result["status"] == "optimal" for result in results),
        *(mean(key, form) for key, form in forms.items()),
        f"{median(result['solve_ms'] for result in results):.1f}",
    ]
