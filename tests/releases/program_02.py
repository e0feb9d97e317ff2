"""A program written against version 0.2. It stays as it is."""

from itertools import islice

import numpy as np

import mode3
import mode3_client

SETTINGS = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}, "radio": {"range_m": 200}}
COLUMNS = {
    "vehicle_id": np.array([30, 20, 10]),
    "packet_bytes": [300, 190, 9000],
    "priority": np.array([1, 5, 5]),
    "position_m": np.array([[0, 0], [50, 4], [100, 0]]),
}


def library():
    problem = SETTINGS | {"vehicles": {"columns": COLUMNS}}
    result = mode3.solve(problem, deterministic=True)
    grants = {grant.vehicle_id: grant for grant in result.grants}
    assert (grants["10"].status, grants["10"].reason) == ("denied", "packet_too_large")
    assert grants["30"].transport_block_bytes >= 300
    assert grants["30"].subframe != grants["20"].subframe
    assert 0 < result.expected_prr <= 1
    assert mode3.verify(problem, result).sending == 2
    assert [report.priority for report in mode3.Problem(**problem).vehicles] == [1, 5, 5]

    fixed = mode3.Report(vehicle_id="fixed", packet_bytes=190, mcs=7, clusters="c1")
    (grant,) = mode3.solve(mode3.Problem(pool="lte_20mhz", vehicles=[fixed])).grants
    assert (grant.mcs, len(grant.subchannels), grant.transport_block_bytes) == (7, 2, 277)


def client(url):
    with mode3_client.Client(url, "program-02", patience_s=1, timeout_s=60) as cell:
        info = cell.configure(mode3.CellSettings(**SETTINGS, clock="stepped"))
        assert (info.pool.subchannels, info.radio.range_m, info.state.window) == (5, 200, None)
        first = cell.step_columns({"columns": COLUMNS})
        assert isinstance(first, mode3_client.ColumnResult)
        rows = first.grants.rows(COLUMNS["vehicle_id"])
        assert first.grants.status[rows].tolist() == ["granted", "granted", "denied"]
        assert first.grants.reason[rows].tolist() == ["", "", "packet_too_large"]
        assert first.grants.subframe[rows[2]] == -1
        assert next(cell.follow_columns()).grants == first.grants
        assert cell.verify(SETTINGS | {"vehicles": {"columns": COLUMNS}}, first).valid

        cell.leave(10)
        second = cell.step()
        assert (second.window, second.changed) == (1, 0)
        assert [(grant.vehicle_id, grant.since) for grant in second.grants] == [("20", 0), ("30", 0)]
        assert cell.grant(30) == second.grants[1]

        cell.configure(SETTINGS, report_ttl_ms=60_000)
        earlier, later = islice(cell.follow(30), 2)
        assert later.window > earlier.window
        assert later.on_air_unix_ms > 0
        cell.delete()


def beside(url, name):
    """Joins a stepped cell that a later client has set up, with a vehicle called `other`."""
    with mode3_client.Client(url, name) as cell:
        grants = cell.step_columns({"vehicle_id": "car", "packet_bytes": 190, "position_m": [0, 0]}).grants
        assert (grants.vehicle_id.tolist(), set(grants.status)) == (["car", "other"], {"granted"})
        assert next(cell.follow("other")).transport_block_bytes >= 300
        assert cell.info().state.vehicles == 2
