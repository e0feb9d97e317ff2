"""A window's grants as arrays: what the solver gives, and the verifier checks."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.phy.resources import subchannels_of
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


@dataclass(frozen=True)
class Grants:
    """An answer to each row, in their order."""

    ids: list[str]
    status: Ints  # index into STATUSES
    subframe: Ints  # -1 when denied
    mask: Ints  # bit k is subchannel k
    rate_mbps: Floats
    reason: Ints  # index into REASONS
    # A `Grant`'s other whole numbers by name, with -1 for none. One that applies to nobody is left out.
    numbers: dict[str, Ints] = field(default_factory=dict)

    @classmethod
    def denying(cls, ids: list[str], reason: Reason) -> "Grants":
        codes = np.array([[DENIED], [-1], [0], [REASONS.index(reason)]]).repeat(len(ids), axis=1)
        return cls(ids, codes[0], codes[1], codes[2], np.zeros(len(ids)), codes[3])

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
        for name, column in self.numbers.items():
            for grant, value in zip(grants, column.tolist(), strict=True):
                if value >= 0:
                    grant.__dict__[name] = value
                    grant.__pydantic_fields_set__.add(name)
        return grants
