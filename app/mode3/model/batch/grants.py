"""A window's grants as arrays: what the solver gives, and the verifier checks."""

from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.schema.result import Grant, GrantStatus, Reason

STATUSES: tuple[GrantStatus, ...] = get_args(GrantStatus)
GRANTED, DEGRADED, DENIED = range(3)
REASONS: tuple[Reason | None, ...] = (None, *get_args(Reason))
ADVICE: dict[Reason | None, str] = {
    "no_usable_subchannel": "Every subchannel was reported unusable; report a SINR or a CQI above 0.",
    "band_unreachable": "No set of subchannels in one subframe gives a rate in the band; widen "
    "tolerance_mbps or change rate_mbps. If one subchannel is already too much, use objective reliability.",
    "cluster_full": "Vehicles that share a cluster with it hold every subframe that it could use; add "
    "subframes, or make the clusters smaller.",
    "subchannels_taken": "Other vehicles hold every place that would suit it; add subframes or "
    "subchannels, or ask for less: a wider tolerance_mbps, or a smaller packet.",
    "infeasible": "Not every band or packet can be served, and admission is strict; use best_effort, "
    "enlarge the pool, or ask for less.",
    "time_limit": "No allocation that serves everyone was found in time; raise time_limit_ms, or use "
    "best_effort admission.",
    "too_large": "The window is too large for this formulation; use formulation relaxed.",
    "solver_fault": "The solver failed on this window; see the service's log, and keep reporting.",
    "packet_too_large": "No run of usable subchannels holds the packet; make packet_bytes smaller, raise or "
    "leave out a fixed mcs, or use a wider pool.",
    "channel_too_weak": "On no run does the reported channel support the MCS that the packet needs; make "
    "packet_bytes smaller, lower or leave out a fixed mcs, or use a wider pool.",
}
_DEFAULTS = dict.fromkeys(Grant.model_fields)
_GIVEN = {"vehicle_id", "status", "subframe", "subchannels", "rate_mbps", "reason", "advice"}


@lru_cache(maxsize=1024)
def subchannels_of(mask: int) -> tuple[int, ...]:
    return tuple(k for k in range(mask.bit_length()) if mask >> k & 1)


def run_of(mask: int) -> tuple[int | None, int]:
    """The first subchannel, and how many there are."""
    return subchannels_of(mask)[0] if mask else None, mask.bit_count()


@dataclass(frozen=True)
class Grants:
    """One row for each vehicle, in the fleet's order."""

    ids: list[str]
    status: Ints  # index into STATUSES
    subframe: Ints  # -1 when denied
    mask: Ints  # bit k is subchannel k
    rate_mbps: Floats
    reason: Ints  # index into REASONS
    # Each of these has -1 where it does not apply, or is None if it applies to nobody.
    mcs: Ints | None = None
    block_bytes: Ints | None = None
    since: Ints | None = None

    @classmethod
    def denying(cls, ids: list[str], reason: Reason) -> "Grants":
        codes = np.array([[DENIED], [-1], [0], [REASONS.index(reason)]]).repeat(len(ids), axis=1)
        return cls(ids, codes[0], codes[1], codes[2], np.zeros(len(ids)), codes[3])

    def extras(self) -> dict[str, Ints | None]:
        """The numbers that only some grants have, by their names in a `Grant`."""
        return {"mcs": self.mcs, "transport_block_bytes": self.block_bytes, "since": self.since}

    def as_list(self) -> list[Grant]:
        """Filled in as unpickling does it, in half the time that validating each would take."""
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
        for name, column in self.extras().items():
            for grant, value in zip(grants, () if column is None else column.tolist(), strict=False):
                if value >= 0:
                    grant.__dict__[name] = value
                    grant.__pydantic_fields_set__.add(name)
        return grants
