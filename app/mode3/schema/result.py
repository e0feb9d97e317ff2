"""What the eNodeB answers. A field of a grant is declared here alone: its column follows from its type."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, WithJsonSchema

from mode3.schema.fields import optional

# When a slot begins: a whole number in LTE, and a multiple of 0.25 in NR.
SlotMs = Annotated[int | float, WithJsonSchema({"type": "number"})]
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
    "deadline_passed",
    "no_subframe_in_budget",
    "vehicle_left",
    "congestion",
]
_ADVISED = "While congestion control thins its flow: how far apart the packets are that it keeps."


class Dci5a(BaseModel):
    """The resource fields of DCI format 5A (TS 36.212, 5.3.3.1.9A)."""

    lowest_subchannel: int = Field(description="Where the transmission starts.")
    riv: int = Field(description="Its width, with the repeat's start or else its own (TS 36.213, 14.1.1.4C).")
    time_gap: int = Field(description="Subframes of the pool from it to its repeat; 0 without one.")


class Dci30(BaseModel):
    """The resource fields of DCI format 3_0 (TS 38.212, 7.3.1.4.1), for a pool that reserves up to 3."""

    lowest_subchannel: int = Field(description="Where the transmission starts.")
    friv: int = Field(description="Its width, with the repeats' starts (TS 38.214, 8.1.5).")
    triv: int = Field(description="The slots from it to its repeats; 0 without one.")


class Repeat(BaseModel):
    """A later copy of a packet, with the same width and MCS."""

    send_ms: SlotMs
    subframe: int
    subchannels: list[int]


class Transmission(BaseModel):
    """What a grant and a packet's answer have in common."""

    status: GrantStatus = Field(
        description="`degraded` sends outside its band, or on too weak a channel; `denied` does not send."
    )
    subframe: int | None = Field(description="Index into the pool, from 0; null when denied.")
    subchannels: list[int]
    rate_mbps: float = Field(description="For a packet, its bits in one subframe, or NR slot.")
    mcs: int | None = optional("For a packet that is sent: 0 to 20, or in NR to 28.")
    transport_block_bytes: int | None = optional("The block that holds it.")
    reason: Reason | str | None = optional("Why it is degraded or denied. A later service may add reasons.")
    advice: str | None = optional("A sentence on what would help.")
    since: int | None = optional("In a cell: the window of its last DCI.")
    offset_ms: SlotMs | None = optional("In a cell: time into the period.")
    sfn: int | None = optional("In a cell: system frame number.")
    subframe_number: int | None = optional("In that frame, 0 to 9.")
    slot_number: int | None = optional("In NR: the slot in that frame, from 0.")
    on_air_unix_ms: SlotMs | None = optional(
        "In a real-time cell: when its subframe begins, by the wall clock."
    )
    dci_5a: Dci5a | None = optional("In a cell with a contiguous LTE pool.")
    dci_3_0: Dci30 | None = optional("In a cell with an NR pool.")
    repeat: Repeat | None = optional("With `solver.repeats`, where a second copy lowers the losses.")
    repeats: list[Repeat] | None = optional("In NR: the one or two later copies. `repeat` is the first.")


class PacketGrant(Transmission):
    """The one answer that a packet gets."""

    flow_id: str
    arrival_ms: float
    send_ms: SlotMs | None = Field(description="When it goes on air, on the cell's clock; null when denied.")
    advised_interval_ms: int | None = optional(_ADVISED)


class _Addressed(BaseModel):
    vehicle_id: str


class Grant(Transmission, _Addressed):
    """One vehicle's resources for one window. Fields that do not apply are left out."""

    window: int | None = optional("In a cell: the window, from 0.")
    site_id: str | None = optional("With `sites`: the one that serves the vehicle.")
    flow_id: str | None = optional("With `packets`: of the first one sent, like the grant's other fields.")
    arrival_ms: float | None = optional("With `packets`: when that one was ready.")
    send_ms: SlotMs | None = optional("With `packets` or repeats: when it goes on air, on the cell's clock.")
    advised_interval_ms: int | None = optional(_ADVISED)
    packets: list[PacketGrant] | None = optional("For a vehicle with flows: those answered in this window.")


class CpSatCalls(BaseModel):
    """What CP-SAT was given in one window, summed over its calls."""

    status: ResultStatus = Field(description="Of its least conclusive call, and about that call's model.")
    rows: int = Field(description="The packets and rates that it was free to place.")
    variables: int
    constraints: int
    ms: float = Field(description="Wall time.")


class Result(BaseModel):
    """A verified allocation, and how far from optimal it can be."""

    status: ResultStatus = Field(description="`optimal` and `infeasible` are proved.")
    sum_rate_mbps: float = Field(description="Summed over the vehicles in band.")
    bound_mbps: float = Field(description="The optimum's sum rate is at most this.")
    gap: float = Field(description="(bound − sum rate) / bound.")
    solve_ms: float = Field(description="Wall time, from the reports to the verified grants.")
    grants: list[Grant]
    solved_by: Literal["search", "lp", "cpsat"] | None = optional("The furthest of these solvers that ran.")
    cpsat: CpSatCalls | None = optional("With `solved_by: cpsat`.")
    interference: float | None = optional("Under `reliability`: how near co-senders are; 0 at best.")
    expected_prr: float | None = optional("Under `reliability`: the share received within `radio.range_m`.")
    busy_ratio: float | None = optional("In a cell under `reliability`: the highest CBR that it expects.")
    clusters: dict[str, list[str]] | None = optional(
        "The clusters derived from positions, with their vehicles."
    )
    cluster_range_m: float | None = optional("With derived clusters: the range that held everywhere.")
    warnings: list[str] | None = optional()
    window: int | None = optional("In a cell: the window, from 0.")
    start_ms: int | None = optional("In a cell, and with flows: when the window begins.")
    slot_ms: float | None = optional("In NR: how long a slot lasts.")
    changed: int | None = optional("In a cell: the vehicles, or packets, that do not hold their place.")
    handovers: int | None = optional(
        "In a cell with `sites`: the vehicles that have another site than before."
    )

    def warn(self, warning: str) -> None:
        self.warnings = [*(self.warnings or []), warning]
