"""Between reports and packets."""

from collections.abc import Container

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.schema.report import DEFAULT_FLOW, LONGEST_INTERVAL_MS

PACKET_FIELDS = ("arrival_ms", "interval_ms", "delay_budget_ms", "packet_bytes", "mcs", "priority")


def demands_of(vehicles: Columns, packets: Columns | None) -> tuple[Columns, Ints]:
    """All that is to be sent, by vehicle and then by arrival, and the index of each one's vehicle."""
    vehicle = (~vehicles.timed).nonzero()[0]
    if len(vehicle) == len(vehicles):
        return vehicles, vehicle
    if len(vehicle) or not packets:
        plain = Columns(vehicles.ids, {}, vehicles.numbers, {}).take(vehicle)
        demands = Columns.join([plain, packets]) if packets else plain
    else:
        demands = packets
    vehicle = np.fromiter(map(vehicles.row_of.__getitem__, demands.ids), np.int64, len(demands))
    flows = demands.entries("flow_id")
    rank = {name: i for i, name in enumerate(sorted(set(flows), key=lambda name: name or ""))}
    order = np.lexsort((np.fromiter(map(rank.__getitem__, flows), np.int64), demands["arrival_ms"], vehicle))
    return demands.take(order), vehicle[order]


def keys_of(demands: Columns, start_ms: int) -> list[str]:
    """What each is known by. A plain report stands for the packet at the start of the window."""
    times_ms = demands.filled("arrival_ms", start_ms).tolist()
    packets = zip(demands.ids, demands.entries("flow_id"), times_ms, strict=True)
    return [f"{name}\n{flow or DEFAULT_FLOW}\n{arrival_ms:.3f}" for name, flow, arrival_ms in packets]


def heard_ms_of(demands: Columns, period: Period, announced: Container[str]) -> Floats:
    """The window's start; or -inf if it was heard of before, or if that makes no difference."""
    heard_ms = np.full(len(demands), -np.inf)
    if period.notice_ms:
        heard_ms[[key not in announced for key in keys_of(demands, period.start_ms)]] = period.start_ms
    return heard_ms


def is_periodic(packets: Columns, period: Period) -> Bools:
    """Whether each counts as periodic. An overdue one does not, since `as_reports` could not state it so."""
    arrival_ms = packets["arrival_ms"]
    alive = arrival_ms + packets["delay_budget_ms"] > period.start_ms
    periodic: Bools = (
        (packets["interval_ms"] > 0) & alive & (arrival_ms + LONGEST_INTERVAL_MS >= period.end_ms)
    )
    return periodic


def as_reports(vehicles: Columns, packets: Columns | None, period: Period) -> Columns:
    """Reports that give a problem these vehicles and packets: one for each packet, or else vehicle."""
    if not packets:
        return vehicles
    demands, vehicle = demands_of(vehicles, packets)
    silent = np.setdiff1d(np.arange(len(vehicles)), vehicle)
    demands = Columns.join([demands, Columns(vehicles.ids, {}, vehicles.numbers, {}).take(silent)])
    vehicle = np.append(vehicle, silent)
    order = vehicle.argsort(kind="stable")
    own, demands = vehicles.take(vehicle[order]), demands.take(order)
    numbers = own.numbers | {name: demands[name] for name in PACKET_FIELDS}
    # Each report must bring just one packet. A periodic one gets the longest interval, to stay periodic.
    numbers["interval_ms"] = 0 * numbers["interval_ms"] + LONGEST_INTERVAL_MS * is_periodic(demands, period)
    return Columns(own.ids, own.names | demands.names, numbers, own.tables)
