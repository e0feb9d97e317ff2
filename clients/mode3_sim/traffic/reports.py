"""What vehicles with flows report, as columns. `start_ms` is the frame's start on the cell's clock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.packets import FLOW_IDS, Kind, Offered

NamedColumns = dict[str, NDArray[Any]]


def packet_reports(frame: Frame, packets: Offered, start_ms: int) -> NamedColumns:
    """A row for each packet."""
    vehicle, kind = packets.vehicle, packets.kind
    return {
        "vehicle_id": np.array(frame.ids)[vehicle],
        "position_m": frame.position_m[vehicle].round(2),
        "flow_id": packets.flows.ids[kind],
        "packet_bytes": packets.size_bytes,
        "arrival_ms": packets.arrival_ms + float(start_ms),
        "interval_ms": packets.flows.interval_ms[kind],
        "delay_budget_ms": packets.deadline_ms - packets.arrival_ms,
        "priority": packets.flows.priority[kind],
    }


def regular_reports(frame: Frame, packets: Offered, start_ms: int) -> NamedColumns:
    """A row for each vehicle: its position, and its periodic packet of this frame, or else 0 bytes."""
    count, born = len(frame.ids), (packets.kind == Kind.PERIODIC) & (packets.earlier < 0)
    reports = {
        "vehicle_id": np.array(frame.ids),
        "position_m": frame.position_m.round(2),
        "flow_id": FLOW_IDS[[Kind.PERIODIC] * count],
        "packet_bytes": np.zeros(count, np.int64),
        "arrival_ms": np.full(count, float(start_ms)),
        "interval_ms": np.full(count, PERIOD_MS),
        "delay_budget_ms": np.full(count, PERIOD_MS),
        "priority": np.full(count, packets.flows.priority[Kind.PERIODIC]),
    }
    for name, column in packet_reports(frame, packets, start_ms).items():
        reports[name][packets.vehicle[born]] = column[born]
    return reports


def rows_of(table: NamedColumns, chosen: Bools) -> NamedColumns:
    return {name: column[chosen] for name, column in table.items()}


def joined(first: NamedColumns, second: NamedColumns) -> NamedColumns:
    return {name: np.concatenate([column, second[name]]) for name, column in first.items()}
