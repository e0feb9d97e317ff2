"""Draws a result for a person."""

from collections import Counter, defaultdict

from mode3.schema.result import Result
from mode3.schema.settings import Pool
from mode3.terminal import out, print_table, warn

_WIDEST_GRID = 8
_LONGEST_GRID = 20  # beyond which empty subframes are left out


def draw(pool: Pool, result: Result) -> None:
    """The subframe grid, then how packets are sent, then who fell short and why, then the totals."""
    if pool.subchannels <= _WIDEST_GRID:
        _grid(pool, result)
    else:
        _runs(result)
    _packets(result)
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
    if result.expected_prr is not None:
        out.print(f"{result.expected_prr:.2%} of receptions in range are expected to succeed")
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
    used = {row for row, _ in users}
    shown = (row for row in range(pool.subframes) if row in used or pool.subframes <= _LONGEST_GRID)
    rows = ([row, *(" ".join(users[row, k]) or "." for k in columns)] for row in shown)
    print_table(["subframe", *(f"subchannel {k}" for k in columns)], rows, labels=1 + pool.subchannels)


def _packets(result: Result) -> None:
    senders: dict[tuple[int, int, int], list[str]] = defaultdict(list)
    for grant in result.grants:
        if grant.mcs is not None and grant.transport_block_bytes is not None:
            senders[len(grant.subchannels), grant.mcs, grant.transport_block_bytes].append(grant.vehicle_id)
    if senders:
        rows = ([*form, " ".join(senders[form])] for form in sorted(senders))
        print_table(["width", "MCS", "block bytes", "packets"], rows, labels=4)


def _runs(result: Result) -> None:
    """A wide pool is contiguous, so each grant is one run."""
    runs: dict[int, list[str]] = defaultdict(list)
    for grant in sorted(result.grants, key=lambda grant: grant.subchannels):
        if grant.subframe is not None:
            runs[grant.subframe].append(f"{grant.vehicle_id}[{grant.subchannels[0]}-{grant.subchannels[-1]}]")
    print_table(
        ["subframe", "vehicle[subchannels]"], ((row, " ".join(runs[row])) for row in sorted(runs)), labels=2
    )
