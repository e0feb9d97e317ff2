"""What the eNodeB answers. A field of a grant is declared here alone: its column follows from its type."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from mode3.model.schema.fields import absent

GrantStatus = Literal["granted", "degraded", "denied"]
ResultStatus = Literal["optimal", "feasible", "infeasible", "unknown"]
Reason = Literal[
    "no_usable_subchannel",
    "band_unreachable",
    "cluster_full",
    "subchannels_taken",
    "infeasible",
    "time_limit",
    "too_large",
    "solver_fault",
    "packet_too_large",
    "channel_too_weak",
]


def optional(description: str | None = None) -> Any:
    """A field that is left out where it does not apply."""
    return Field(None, exclude_if=absent, description=description)


class Dci5a(BaseModel):
    """The resource fields of DCI format 5A (TS 36.212, 5.3.3.1.9A)."""

    lowest_subchannel: int = Field(description="Where the transmission starts.")
    riv: int = Field(description="Resource indication value of the run (TS 36.213, 14.1.1.4C).")
    time_gap: int = Field(description="Always 0: there is no retransmission.")


class Grant(BaseModel):
    """One vehicle's resources for one window. Fields that do not apply are left out."""

    vehicle_id: str
    status: GrantStatus = Field(
        description="`degraded` sends outside its band, or on too weak a channel; `denied` does not send."
    )
    subframe: int | None = Field(description="Index into the pool, from 0; null when denied.")
    subchannels: list[int]
    rate_mbps: float = Field(description="For a packet, its bits in 1 ms.")
    mcs: int | None = optional("For a packet that is sent: 0 to 20.")
    transport_block_bytes: int | None = optional("The block that holds it.")
    reason: Reason | str | None = optional("Why it is degraded or denied. A later service may add reasons.")
    advice: str | None = optional("A sentence on what would help.")
    window: int | None = optional("In a cell: the window, from 0.")
    since: int | None = optional("In a cell: its first window in this place.")
    offset_ms: int | None = optional("In a cell: time into the period.")
    sfn: int | None = optional("In a cell: system frame number.")
    subframe_number: int | None = optional("In that frame, 0 to 9.")
    on_air_unix_ms: int | None = optional("In a real-time cell: when its subframe begins, by the wall clock.")
    dci_5a: Dci5a | None = optional("In a cell with a contiguous pool.")


class Result(BaseModel):
    """A verified allocation, and how far from optimal it can be."""

    status: ResultStatus = Field(description="`optimal` and `infeasible` are proved.")
    sum_rate_mbps: float = Field(description="Summed over the vehicles in band.")
    bound_mbps: float = Field(description="The optimum's sum rate is at most this.")
    gap: float = Field(description="(bound − sum rate) / bound.")
    solve_ms: float = Field(description="Wall time, from the reports to the verified grants.")
    grants: list[Grant]
    interference: float | None = optional("Under `reliability`: how near co-senders are; 0 at best.")
    expected_prr: float | None = optional("Under `reliability`: the share received within `radio.range_m`.")
    clusters: dict[str, list[str]] | None = optional(
        "The clusters derived from positions, with their vehicles."
    )
    cluster_range_m: float | None = optional("With derived clusters: the range that held everywhere.")
    warnings: list[str] | None = optional()
    window: int | None = optional("In a cell: the window, from 0.")
    changed: int | None = optional("In a cell: vehicles whose resources differ from last window.")

    def warn(self, warning: str) -> None:
        self.warnings = [*(self.warnings or []), warning]
