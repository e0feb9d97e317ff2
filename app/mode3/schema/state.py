"""What a cell tells of itself."""

from typing import Any

from pydantic import BaseModel, Field

from mode3.schema.fields import absent, optional
from mode3.schema.report import DEFAULT_PRIORITY
from mode3.schema.result import Result
from mode3.schema.settings import CellSettings

# Names the run of window numbers: on replies about a cell, and on requests that rely on that run.
EPOCH_HEADER = "Mode3-Epoch"
# The same on a step and on its repeats.
STEP_KEY_HEADER = "Idempotency-Key"


class CellState(BaseModel):
    """How a cell is doing."""

    epoch: str = Field(description="Changes whenever the window numbers begin anew.")
    vehicles: int = Field(description="Those attached now.")
    window: int | None = Field(description="The latest window; null before the first.")
    next_start_ms: int | None = optional("In a stepped cell: when its next window begins.")
    late_windows: int = Field(
        description="Windows that left under 4 ms before their period, or were skipped."
    )
    solver_faults: int
    nonstandard_pool: str | None = Field(
        None, description="Why TS 36.331, or for NR TS 38.331, does not allow the pool; else null."
    )


class CellInfo(CellSettings):
    """A cell's settings and state. It can be sent back, edited, as the body of a PUT."""

    cell_id: str
    state: CellState


def settings_only(document: Any) -> Any:
    """A cell's document, less what the service adds to it."""
    if isinstance(document, dict) and "state" in document:
        return {key: value for key, value in document.items() if key not in ("cell_id", "state")}
    return document


class FlowView(BaseModel):
    """A flow's latest report."""

    flow_id: str
    packet_bytes: int
    interval_ms: float
    delay_budget_ms: float
    priority: int


class PacketView(BaseModel):
    """A packet as it was reported. Its flow may have changed since."""

    vehicle_id: str
    flow_id: str
    arrival_ms: float
    packet_bytes: int
    priority: int


class VehicleView(BaseModel):
    """A report without its channel table."""

    vehicle_id: str
    rate_mbps: float = Field(description="For a packet, its bits in 1 ms.")
    tolerance_mbps: float = Field(description="0 for a packet.")
    packet_bytes: int | None = Field(None, exclude_if=absent)
    mcs: int | None = Field(None, exclude_if=absent, description="If the report fixes it.")
    priority: int = DEFAULT_PRIORITY
    clusters: list[str] = Field(description="As reported. Derived ones are in the result.")
    position_m: tuple[float, float] | None
    site_id: str | None = optional("With `sites`: the one that serves it.")
    flows: list[FlowView] | None = optional("For a vehicle with flows, whose own `packet_bytes` is then 0.")


class SiteView(BaseModel):
    """Where a site stands, on the vehicles' plane."""

    site_id: str
    position_m: tuple[float, float]


class BusyView(BaseModel):
    """The busy ratio that a vehicle at this position is expected to sense."""

    position_m: tuple[float, float]
    busy_ratio: float


class View(BaseModel):
    """All that is needed to draw one window."""

    cell: CellInfo
    vehicles: list[VehicleView]
    packets: list[PacketView] = Field([], description="Those of flows that were due in this window.")
    result: Result
    sites: list[SiteView] | None = optional("With `sites`; of a grid, those that serve a vehicle.")
    busy: list[BusyView] | None = optional("With `busy_ratio`: at up to 64 vehicles, along the road.")


class Health(BaseModel):
    """The service is ready."""

    status: str = Field(examples=["ok"])
    version: str
