"""`mode3_sim.compare`: a race at every combination of the options' values."""

import hashlib
import json
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from math import isnan
from numbers import Real
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from pydantic import Field

import mode3
from mode3 import InputError
from mode3.schema.fields import Input
from mode3.schema.hints import nearest
from mode3.schema.parse import read
from mode3.terminal import warn
from mode3_sim.campaign import Job, Journal, Record, campaign, digest
from mode3_sim.cells import own_cell
from mode3_sim.radio.propagation import OwnPathLoss
from mode3_sim.radio.settings import Radio
from mode3_sim.schedulers.own import InFile
from mode3_sim.study.cell import cell_settings
from mode3_sim.study.comparison import OBJECTIVES, SCHEDULERS, Entrant, Point, race, usual_schedulers
from mode3_sim.study.keywords import in_keywords
from mode3_sim.study.options import Options, Traffic
from mode3_sim.study.study import Result, Study

_FORMAT = {"format": "mode3-sweep", "version": 1}
_GROUPS = ("radio", "set")  # the options that hold others
_PACKAGES = Path(mode3.__file__).parent, Path(__file__).parents[1]
_Scheduler = str | Callable[..., object]


class _Runs(Input):
    seeds: int = Field(ge=1)
    seed: int = Field(ge=0, le=2**30)
    workers: int | None = Field(ge=1)


@in_keywords()
def compare(
    traffic: str | Path,
    schedulers: Mapping[str, _Scheduler] | Sequence[_Scheduler] | _Scheduler | None = None,
    *,
    seeds: int = 3,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    dask: str | None = None,
    url: str | None = None,
    token: str | None = None,
    quiet: bool = False,
    path_loss: OwnPathLoss | None = None,
    **options: Any,
) -> Study:
    """Run schedulers on the same traffic and channel, as `mode3-sim compare` does.

    `traffic` is `freeway`, `jam`, `urban` or a trace file. A scheduler is a built-in one's name,
    `FILE.py:NAME`, a function of a `Window`, or a class of such callables. The options are the command's
    flags, as in `density=60` or `radio={"power_dbm": 10}`; a list in place of a number is swept.
    `path_loss` takes the (N, 2) positions, and gives the (N, N) mean losses in dB, by sender.
    With `out`, the study is saved in that folder, and resumes from it after an interruption.
    """
    runs = read(_Runs, {"seeds": seeds, "seed": seed, "workers": workers})
    if path_loss is not None and not callable(path_loss):
        raise InputError(
            "path_loss is a function of the positions; for a built-in model, use radio={'path_loss': NAME}"
        )
    source, grid = Traffic(traffic, quiet, path_loss), _grid(options)
    is_nr = any(Radio.on(each.pool, each.radio).subcarrier_khz for _, each in grid)
    entrants = _entrants(usual_schedulers(is_nr) if schedulers is None else schedulers)
    points, abouts = zip(*(source.point(each, _flags(each)) for _, each in grid), strict=True)
    _check_cells(points, entrants.values(), url, token)
    journal = None
    if out is not None:
        files = _stamp([traffic, *(each.fleet for _, each in grid if each.fleet)])
        name = digest({"options": [each.model_dump_json() for _, each in grid], "traffic": files})
        journal = Journal(Path(out) / f"unfinished-{name}.jsonl", _FORMAT)
    channel = _version("path_loss", path_loss) if path_loss else ""
    versions = {name: _version(name, entrant) + channel for name, entrant in entrants.items()}
    chosen = range(runs.seed, runs.seed + runs.seeds)

    def run_jobs(jobs: Sequence[Job]) -> list[Record]:
        return running.run([Job(key | {"code": versions[key["scheduler"]]}, work) for key, work in jobs])

    with campaign(len(points) * len(entrants) * len(chosen), journal, runs.workers, dask, quiet) as running:
        outcomes = race(points, entrants, chosen, run_jobs, url, token)
    for point, found in zip(points, outcomes, strict=True):
        if isnan(next(iter(found.values())).interval("prr")[0]):
            where = f"within {point.setting.range_m:g} m {point.flags and 'with '}{point.flags}".strip()
            raise InputError(f"no packet had a receiver {where}; try another --start or a longer --duration")
    results = list(map(Result, (values for values, _ in grid), abouts, outcomes))
    study = Study(results, chosen, {name: kind for name, kind in entrants.items() if isinstance(kind, str)})
    for warning in study.warnings:
        warn(warning)
    if out is not None and journal:
        study.save(out)
        journal.path.unlink(missing_ok=True)
    return study


def _entrants(given: Mapping[str, _Scheduler] | Sequence[_Scheduler] | _Scheduler) -> dict[str, Entrant]:
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    if not isinstance(given, Mapping):
        listed = list(dict.fromkeys(given if isinstance(given, Iterable) else [given]))
        given = {each if isinstance(each, str) else getattr(each, "__name__", "own"): each for each in listed}
        if len(given) < len(listed):
            raise InputError("two schedulers have the same name; give them in a dict, each under its own")
    if not given:
        raise InputError(f"--schedulers is empty; name any of {', '.join(SCHEDULERS)}, or one of your own")
    return {name: _entrant(each) for name, each in given.items()}


def _entrant(given: _Scheduler) -> Entrant:
    if not isinstance(given, str):
        if not (callable(given) or hasattr(given, "schedule")):
            raise InputError(f"a scheduler is a name, a function or a class, not {given!r}")
        return given
    if given in SCHEDULERS:
        return given
    if given.endswith(".py"):
        raise InputError(f"--schedulers needs the function's name too, as in {given}:schedule")
    if re.match(r"mode[ _-]?3[^:]*$", given, re.IGNORECASE):  # the nearest name would be a baseline's
        raise InputError(f"--schedulers has no {given!r}; mode3 is 'reliability' (or 'sum_rate')")
    if ":" not in given:
        raise InputError(f"--schedulers has no {given!r}; {nearest(given, SCHEDULERS)} (or FILE.py:NAME)")
    found = InFile.read(given)
    found.load()  # a mistake is reported before anything starts
    return found


def _grid(options: Mapping[str, Any]) -> list[tuple[dict[str, Any], Options]]:
    """For each combination: the swept values by name, and all the options."""
    flat = {name: value for name, value in options.items() if name not in _GROUPS}
    for group in _GROUPS:
        if not isinstance(changes := options.get(group) or {}, Mapping):
            raise InputError(f"{group} takes a dict of names and values, not {changes!r}")
        flat |= {f"{group}.{name}": value for name, value in changes.items()}
    flat = {name: _plain(value) for name, value in flat.items()}
    axes = {name: list(dict.fromkeys(values)) for name, values in flat.items() if _is_swept(values)}
    if empty := [name for name, values in axes.items() if not values]:
        raise InputError(f"{empty[0]} is an empty list; give it a value")
    grid = []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        nested: dict[str, Any] = {group: {} for group in _GROUPS}
        for name, value in (flat | values).items():
            group, _, rest = name.partition(".")
            (nested[group] if group in _GROUPS else nested)[rest if group in _GROUPS else name] = value
        grid.append((values, read(Options, nested)))
    return grid


def _plain(value: Any) -> Any:
    """Python's own numbers and lists, in place of numpy's, a tuple or a range."""
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _is_swept(value: object) -> bool:
    """A list of sites is one value."""
    return isinstance(value, list) and all(isinstance(each, Real | str) for each in value)


def _flags(options: Options) -> str:
    """Those that give these options."""

    def text(value: object) -> str:
        return value if isinstance(value, str) else json.dumps(value, default=str).removesuffix(".0")

    words = []
    for name, value in options.model_dump(mode="json", exclude_defaults=True).items():
        flag = f"--{name.replace('_', '-')}"
        if name in _GROUPS:
            words += [word for key in value for word in (flag, f"{key}={text(value[key])}")]
        else:
            words += [flag] if value is True else [flag, text(value)]
    return "".join(f"{shlex.quote(word)} " for word in words)


def _check_cells(
    points: Sequence[Point], entrants: Iterable[Entrant], url: str | None, token: str | None
) -> None:
    """A mistake is reported, and the solver compiled, before anything starts."""
    objectives = [each for each in entrants if isinstance(each, str) and each in OBJECTIVES]
    if points[0].changes and not objectives:
        raise InputError("--set is for mode3's cell; add reliability or sum_rate to --schedulers")
    for point, objective in product(points, objectives):
        with own_cell(
            cell_settings(point.setting, point.changes, objective=objective), url, token, objective
        ):
            pass


def _version(name: str, entrant: Entrant) -> str:
    """Changes with the code behind a scheduler, so that a sweep never resumes with an older one's runs."""
    files: list[str | Path] = [file for package in _PACKAGES for file in package.rglob("*.py")]
    try:
        pickled = cloudpickle.dumps(entrant)
    except Exception as error:
        raise InputError(
            f"{name} cannot be copied for each run ({error}); make that part inside a class"
        ) from error
    if not isinstance(entrant, str):
        loaded = (getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values()))
        files += (file for file in loaded if file and not file.startswith((sys.prefix, sys.base_prefix)))
    return digest({"scheduler": hashlib.sha256(pickled).hexdigest(), "files": _stamp(files)})


def _stamp(files: Iterable[str | Path]) -> list[tuple[str, int]]:
    """Each file, with the time of its last change."""
    return sorted({(str(path), path.stat().st_mtime_ns if path.exists() else 0) for path in map(Path, files)})
