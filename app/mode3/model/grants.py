"""A window's grants as arrays: what the solver gives, and the verifier checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.phy.resources import subchannels_of
from mode3.schema.grant_columns import REPEATS
from mode3.schema.result import Grant, GrantStatus, Reason

STATUSES: tuple[GrantStatus, ...] = get_args(GrantStatus)
GRANTED, DEGRADED, DENIED = range(3)
REASONS: tuple[Reason | None, ...] = (None, *get_args(Reason))
ADVICE: dict[Reason | None, str] = {
    "no_usable_subchannel": "Every subchannel was reported unusable; report a SINR or a CQI above 0.",
    "band_unreachable": "No set of subchannels in one subframe gives a rate in the band; widen "
    "tolerance_mbps or change rate_mbps. If one subchannel is already too much, use objective reliability.",
    "cluster_full": "Vehicles that share a cluster with it hold every subframe that it could use; make the "
    "clusters smaller, or add subframes, with a period_ms that holds them.",
    "subchannels_taken": "Other vehicles hold every place that would suit it; add subchannels, or subframes "
    "with a period_ms that holds them, or ask for less: a wider tolerance_mbps, or a smaller packet.",
    "infeasible": "Not every band or packet can be served, and admission is strict; enlarge the pool, ask "
    "for less, or use admission best_effort with formulation relaxed.",
    "time_limit": "No allocation that serves everyone could be found within the time limit; raise "
    "solver.time_limit_ms, or use admission best_effort with formulation relaxed.",
    "too_large": "The window is too large for this formulation; use formulation relaxed.",
    "solver_fault": "The solver failed on this window; see the service's log, and keep reporting.",
    "packet_too_large": "No run of usable subchannels holds the packet; raise or leave out a fixed mcs, use "
    "a wider pool, or send it in pieces: packets of one flow_id with interval_ms 0, each with an arrival_ms "
    "of its own.",
    "channel_too_weak": "On no run does the reported channel support the MCS that the packet needs; make "
    "packet_bytes smaller, lower or leave out a fixed mcs, or use a wider pool.",
    "deadline_passed": "Its delay budget ended before the first window that could serve it; report it "
    "sooner, shorten period_ms, and check that arrival_ms is on the cell's clock.",
    "no_subframe_in_budget": "No subframe that could serve it lies within its delay budget; raise "
    "delay_budget_ms, give the pool a subframe for each ms of period_ms, or under notice_ms report sooner.",
    "vehicle_left": "Its vehicle detached before it was sent; stay attached until every packet is answered, "
    "and report at least once in report_ttl_ms.",
    "congestion": "The road is so busy that fewer packets keep the neighbours better informed; make one in "
    "each advised_interval_ms, lower max_interval_ms, or give an urgent packet priority 1 or 2.",
}
_DEFAULTS = dict.fromkeys(Grant.model_fields)
_GIVEN = {"vehicle_id", "status", "subframe", "subchannels", "rate_mbps", "reason", "advice"}


@dataclass(frozen=True)
class Grants:
    """An answer to each row, in their order."""

    ids: list[str]
    status: Ints  # index into STATUSES
    subframe: Ints  # -1 when denied
    mask: Ints  # bit k is subchannel k
    rate_mbps: Floats
    reason: Ints  # index into REASONS
    # A `Grant`'s other numbers by name, with -1 for none. One that applies to nobody is left out. All are
    # whole, but for NR's times.
    numbers: dict[str, Ints] = field(default_factory=dict)
    # Where any vehicle has flows: the packet that each answers, or "" and NaN for a plain report.
    flow_id: list[str] | None = None
    arrival_ms: Floats = field(default_factory=lambda: np.zeros(0))
    site_id: list[str] | None = None  # with sites; "" for a vehicle that has left

    @classmethod
    def denying(cls, ids: list[str], reason: Reason) -> "Grants":
        codes = np.array([[DENIED], [-1], [0], [REASONS.index(reason)]]).repeat(len(ids), axis=1)
        return cls(ids, codes[0], codes[1], codes[2], np.zeros(len(ids)), codes[3])

    def naming(self, flow_id: list[str], arrival_ms: Floats) -> "Grants":
        return replace(self, flow_id=flow_id, arrival_ms=arrival_ms)

    def adding(self, numbers: dict[str, Ints]) -> "Grants":
        return replace(self, numbers=self.numbers | numbers)

    def take(self, chosen: Ints | Bools) -> "Grants":
        rows = np.arange(len(self.ids))[chosen]
        columns = self.status[rows], self.subframe[rows], self.mask[rows], self.rate_mbps[rows]
        numbers = {name: column[rows] for name, column in self.numbers.items()}
        taken = Grants([self.ids[i] for i in rows.tolist()], *columns, self.reason[rows], numbers)
        if self.site_id is not None:
            taken = replace(taken, site_id=[self.site_id[i] for i in rows.tolist()])
        if self.flow_id is None:
            return taken
        return taken.naming([self.flow_id[i] for i in rows.tolist()], self.arrival_ms[rows])

    @classmethod
    def join(cls, parts: Sequence["Grants"]) -> "Grants":
        def joined(name: str) -> Any:
            return np.concatenate([getattr(part, name) for part in parts])

        numbers = {
            name: np.concatenate([part.numbers.get(name, np.full(len(part.ids), -1)) for part in parts])
            for name in {name: None for part in parts for name in part.numbers}
        }
        columns = map(joined, ("status", "subframe", "mask", "rate_mbps", "reason"))
        grants = replace(cls([name for part in parts for name in part.ids], *columns), numbers=numbers)
        if any(part.site_id is not None for part in parts):
            site_id = [name for part in parts for name in part.site_id or [""] * len(part.ids)]
            grants = replace(grants, site_id=site_id)
        if all(part.flow_id is None for part in parts):
            return grants
        flow_id = [name for part in parts for name in part.flow_id or [""] * len(part.ids)]
        arrivals = [part.arrival_ms if part.flow_id else np.full(len(part.ids), np.nan) for part in parts]
        return grants.naming(flow_id, np.concatenate(arrivals))

    def later(self) -> dict[str, tuple[Ints, Ints]]:
        """By its name, each repeat that they may have: its subframe and first subchannel, or -1 and -1."""
        numbers = self.numbers
        return {
            name: (numbers[f"{name}_subframe"], numbers[f"{name}_first_subchannel"])
            for name in REPEATS
            if f"{name}_subframe" in numbers
        }

    def beside(self, denials: "Grants") -> "Grants":
        """With these denials of packets that the solver never saw, all in the order of the ids."""
        joined = Grants.join([self, denials.adding({"send_ms": np.full(len(denials.ids), -1)})])
        ids = np.array(joined.ids)
        return joined.take(np.lexsort((joined.arrival_ms, ids, np.strings.str_len(ids))))

    def repeats(self) -> tuple[Ints, Ints]:
        """(N, 2): for each, the subframes from it to its repeats, and their masks; 0 and 0 for none."""
        gap, mask = np.zeros((2, len(self.mask), len(REPEATS)), np.int64)
        for at, (again, first) in enumerate(self.later().values()):
            run = self.mask // np.maximum(self.mask & -self.mask, 1) * (again >= 0)
            gap[:, at], mask[:, at] = np.maximum(again - self.subframe, 0), run << np.maximum(first, 0)
        return gap, mask

    def with_repeats(self) -> tuple[Ints, Ints]:
        """The subframes and masks. Those of each repeat that they may have follow, with -1 and 0 for none."""
        if not (later := [again for again, _ in self.later().values()]):
            return self.subframe, self.mask
        return np.append(self.subframe, later), np.append(self.mask, self.repeats()[1].T[: len(later)])

    def as_list(self) -> list[Grant]:
        """Of plain rows only. Filled in as unpickling does it, in half the time of validating each."""
        columns = (self.status, self.subframe, self.mask, self.rate_mbps, self.reason)
        grants, put = [], object.__setattr__
        for name, status, subframe, mask, rate_mbps, reason in zip(
            self.ids, *(column.tolist() for column in columns), strict=True
        ):
            fields: dict[str, object] = _DEFAULTS.copy()
            fields["vehicle_id"], fields["status"], fields["rate_mbps"] = name, STATUSES[status], rate_mbps
            fields["subframe"] = None if subframe < 0 else subframe
            fields["subchannels"] = [*subchannels_of(mask)]
            if reason:
                fields["reason"], fields["advice"] = REASONS[reason], ADVICE[REASONS[reason]]
            grants.append(grant := object.__new__(Grant))
            put(grant, "__dict__", fields)
            put(grant, "__pydantic_fields_set__", _GIVEN.copy())
            put(grant, "__pydantic_extra__", None)
            put(grant, "__pydantic_private__", None)
        for name, column in self.numbers.items():
            for grant, value in zip(grants, column.tolist(), strict=True):
                if value >= 0:
                    grant.__dict__[name] = value
                    grant.__pydantic_fields_set__.add(name)
        for grant, site_id in zip(grants, self.site_id or (), strict=False):
            grant.site_id = site_id
        return grants
