"""What the eNodeB answers: a result, with one grant for each vehicle."""

from typing import Literal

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
    mcs: int | None = Field(None, exclude_if=absent, description="For a packet that is sent: 0 to 20.")
    transport_block_bytes: int | None = Field(None, exclude_if=absent, description="The block that holds it.")
    reason: Reason | str | None = Field(
        None, exclude_if=absent, description="Why it is degraded or denied. A later service may add reasons."
    )
    advice: str | None = Field(None, exclude_if=absent, description="A sentence on what would help.")
    window: int | None = Field(None, exclude_if=absent, description="In a cell: the window, from 0.")
    since: int | None = Field(
        None, exclude_if=absent, description="In a cell: its first window in this place."
    )
    offset_ms: int | None = Field(None, exclude_if=absent, description="In a cell: time into the period.")
    sfn: int | None = Field(None, exclude_if=absent, description="In a cell: system frame number.")
    subframe_number: int | None = Field(None, exclude_if=absent, description="In that frame, 0 to 9.")
    on_air_unix_ms: int | None = Field(
        None,
        exclude_if=absent,
        description="In a real-time cell: when its subframe begins, by the wall clock.",
    )
    dci_5a: Dci5a | None = Field(None, exclude_if=absent, description="In a cell with a contiguous pool.")


class Result(BaseModel):
    """A verified allocation, and how far from optimal it can be."""

    status: ResultStatus = Field(description="`optimal` and `infeasible` are proved.")
    sum_rate_mbps: float = Field(description="Summed over the vehicles in band.")
    bound_mbps: float = Field(description="The optimum's sum rate is at most this.")
    gap: float = Field(description="(bound − sum rate) / bound.")
    solve_ms: float = Field(description="Wall time, from the reports to the verified grants.")
    grants: list[Grant]
    interference: float | None = Field(
        None, exclude_if=absent, description="Under `reliability`: how near co-senders are; 0 at best."
    )
    expected_prr: float | None = Field(
        None, exclude_if=absent, description="Under `reliability`: the share received within `radio.range_m`."
    )
    clusters: dict[str, list[str]] | None = Field(
        None, exclude_if=absent, description="The clusters derived from positions, with their vehicles."
    )
    cluster_range_m: float | None = Field(
        None, exclude_if=absent, description="With derived clusters: the range that held everywhere."
    )
    warnings: list[str] | None = Field(None, exclude_if=absent)
    window: int | None = Field(None, exclude_if=absent, description="In a cell: the window, from 0.")
    changed: int | None = Field(
        None, exclude_if=absent, description="In a cell: vehicles whose resources differ from last window."
    )
