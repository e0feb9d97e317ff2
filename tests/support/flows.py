"""Stepped cells with flows, in the test's own process."""

from mode3 import CellSettings
from mode3.cell.local import LocalCell

RELIABLE = {"objective": "reliability"}


def cell_of(**fields):
    return LocalCell(CellSettings(**{"clock": "stepped", "pool": "lte_10mhz"} | fields))


def flow(name="v", size=300, x_m=0, **fields):
    return {"vehicle_id": name, "packet_bytes": size, "position_m": [x_m, 0]} | fields


def single(arrival_ms, **fields):
    return flow(arrival_ms=arrival_ms, interval_ms=0, **fields)


def answers(cell, *steps):
    """Each as its window, flow, arrival, and the reason or else the size sent."""
    found = []
    for reports in steps:
        result = cell.step(reports)
        got = result.grants
        outcomes = [
            reason or round(rate * 125) for reason, rate in zip(got.reason, got.rate_mbps, strict=True)
        ]
        found += [(result.window, *row) for row in zip(got.flow_id, got.arrival_ms, outcomes, strict=True)]
    return found
