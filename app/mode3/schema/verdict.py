"""What the verifier is asked, and what it answers."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from mode3.phy.standard import MAX_MCS
from mode3.schema.fields import NUMBER, Id, absent, as_documents, as_list, optional
from mode3.schema.grant_columns import GrantColumns
from mode3.schema.parse import read
from mode3.schema.report import Arrival
from mode3.schema.result import GrantStatus

Index = Annotated[int, NUMBER]
_MOST_CLAIMED = 31  # repeats, which bounds the verifier's arrays: one in every slot that NR can signal


class ClaimedResource(BaseModel):
    """Where and when something is said to be sent."""

    model_config = ConfigDict(from_attributes=True, allow_inf_nan=False)

    subframe: Index | None = None
    subchannels: Annotated[
        list[Index], Field(fail_fast=True), BeforeValidator(as_list, json_schema_input_type=list[int] | int)
    ] = []
    send_ms: Arrival | None = optional("Checked if given.")


class ClaimedDci(BaseModel):
    """The resource fields of a DCI format 5A. One that disagrees with its grant brings a warning."""

    model_config = ConfigDict(from_attributes=True)

    lowest_subchannel: Index | None = None
    riv: Index | None = None
    time_gap: Index | None = None


class ClaimedDci30(BaseModel):
    """The same of a DCI format 3_0."""

    model_config = ConfigDict(from_attributes=True)

    lowest_subchannel: Index | None = None
    friv: Index | None = None
    triv: Index | None = None


def _never_refused(value: Any, validate: Callable[[Any], object]) -> object:
    """Another scheduler may write its DCI in any form. One that cannot be read has no fields."""
    try:
        return validate(None if isinstance(value, list) and not value else value)  # MATLAB's null is []
    except ValidationError:
        return validate({})


class PacketClaim(ClaimedResource):
    """An answer to be checked. `flow_id` and `arrival_ms` name its packet, and default as in a report."""

    flow_id: Id | None = optional()
    arrival_ms: Arrival | None = optional()
    status: GrantStatus = "granted"
    reason: str | None = optional()
    repeat: ClaimedResource | None = optional()
    repeats: Annotated[
        Annotated[list[ClaimedResource], Field(max_length=_MOST_CLAIMED)] | None,
        BeforeValidator(lambda value: value if value is None else as_list(value)),
    ] = optional("All the later copies. With `repeat`, that must be the first of them.")
    dci_3_0: Annotated[ClaimedDci30 | None, WrapValidator(_never_refused)] = optional("Checked if given.")
    dci_5a: Annotated[ClaimedDci | None, WrapValidator(_never_refused)] = optional("Checked if given.")
    rate_mbps: Annotated[float, NUMBER] | None = Field(None, description="Checked if given.")
    mcs: Annotated[int, Field(ge=0, le=MAX_MCS), NUMBER] | None = Field(
        None, exclude_if=absent, description="For a packet; checked if given."
    )
    transport_block_bytes: Annotated[int, Field(ge=0, le=10**12), NUMBER] | None = Field(
        None, exclude_if=absent, description="For a packet; checked if given."
    )

    @property
    def later(self) -> list[ClaimedResource]:
        """Its repeats, whichever field has them."""
        return self.repeats or ([self.repeat] if self.repeat else [])


class Claim(PacketClaim):
    """A grant to be checked. Other fields are ignored, so a result's grants can be sent as they are."""

    vehicle_id: Id
    packets: Annotated[list[PacketClaim], BeforeValidator(as_list)] | None = optional(
        "If given, these are checked, and the grant's own resources must be those of one of them."
    )


def grants_in(value: Any) -> object:
    """A whole result stands for its grants, which may be columns."""
    grants = value.get("grants", value) if isinstance(value, dict) else getattr(value, "grants", value)
    if isinstance(grants, GrantColumns) or (isinstance(grants, dict) and "subchannel_mask" in grants):
        return read(GrantColumns, grants).claims()
    return as_documents(grants, "grants")


Claims = Annotated[
    list[Claim],
    Field(fail_fast=True),
    BeforeValidator(grants_in, json_schema_input_type=list[Claim] | Claim | GrantColumns),
]


class Violation(BaseModel):
    """One broken condition."""

    vehicles: list[str] = Field(description="Those at fault.")
    message: str


class Violations(BaseModel):
    """The broken conditions by type, at most 1,000 of each."""

    type_1: list[Violation] = Field(description="A rate outside its band, or a status that belies the rate.")
    type_2: list[Violation] = Field(description="Two vehicles of one cluster, or one twice, in one subframe.")
    type_3: list[Violation] = Field(description="One vehicle in several subframes.")
    type_4: list[Violation] = Field(description="Two vehicles one hop apart on one subchannel.")
    malformed: list[Violation] = Field(
        description="A grant that is missing, doubled, outside its budget, or not the pool's to give."
    )


class Verdict(BaseModel):
    """Whether an allocation keeps the paper's conditions."""

    valid: bool
    violations: Violations
    sending: int = Field(description="Vehicles, or packets, that hold a subchannel.")
    in_band: int
    sum_rate_mbps: float = Field(description="Summed over the vehicles in band.")
    warnings: list[str] | None = Field(None, exclude_if=absent, description="On what is valid, but unwise.")

    def messages(self) -> list[str]:
        """Every violation as a sentence."""
        return [violation.message for _, found in self.violations for violation in found]
