"""Draws a result for a person."""

from collections import Counter, defaultdict

from mode3.model.result import Result
from mode3.model.settings import Pool
from mode3.terminal import out, print_table, warn

_WIDEST_GRID = 8


def draw(pool: Pool, result: Result) -> None:
    """The subframe grid, then who fell short and why, then the totals."""
    if pool.subchannels <= _WIDEST_GRID:
        _grid(pool, result)
    else:
        _runs(result)
    short: dict[tuple[str, str | None, str | None], list[str]] = defaultdict(list)
    for grant in result.grants:
        if grant.status != "granted":
            short[grant.status, grant.reason, grant.advice].append(grant.vehicle_id)
    for (status, reason, advice), names in short.items():
        out.print(f"{status} ({reason}): {' '.join(names)}\n  {advice}", style="yellow")
    for warning in result.warnings or []:
        warn(warning)
    count = Counter(grant.status for grant in result.grants)
    out.print(f"{count['granted']} granted, {count['degraded']} degraded, {count['denied']} denied")
    out.print(
        f"{result.status}: {result.sum_rate_mbps:.3f} Mbps, bound {result.bound_mbps:.3f}, "
        f"gap {result.gap:.3%}, {result.solve_ms:.0f} ms",
        style="bold",
    )


def _grid(pool: Pool, result: Result) -> None:
    users: dict[tuple[int | None, int], list[str]] = defaultdict(list)
    for grant in result.grants:
        for subchannel in grant.subchannels:
            users[grant.subframe, subchannel].append(grant.vehicle_id)
    columns = range(pool.subchannels)
    rows = ([row, *(" ".join(users[row, k]) or "." for k in columns)] for row in range(pool.subframes))
    print_table(["subframe", *(f"subchannel {k}" for k in columns)], rows, labels=1 + pool.subchannels)


def _runs(result: Result) -> None:
    """A wide pool is contiguous, so each grant is one run."""
    runs: dict[int, list[str]] = defaultdict(list)
    for grant in sorted(result.grants, key=lambda grant: grant.subchannels):
        if grant.subframe is not None:
            runs[grant.subframe].append(f"{grant.vehicle_id}[{grant.subchannels[0]}-{grant.subchannels[-1]}]")
    print_table(
        ["subframe", "vehicle[subchannels]"], ((row, " ".join(runs[row])) for row in sorted(runs)), labels=2
    )
