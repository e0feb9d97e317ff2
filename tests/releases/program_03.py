"""A program written against version 0.3. It stays as it is."""

from itertools import islice
from time import time

import mode3
import mode3_client

SETTINGS = {"pool": "lte_10mhz", "solver": {"objective": "reliability", "repeats": True}}
SITES = [{"site_id": "west", "position_m": [400, 0]}, {"site_id": "east", "position_m": [1200, 0]}]
CAR = {"vehicle_id": "car", "position_m": [700, 0], "packet_bytes": 300}
CAM = CAR | {"flow_id": "cam", "arrival_ms": 1037, "interval_ms": 100, "delay_budget_ms": 50}
DENM = CAR | {"flow_id": "denm", "arrival_ms": 1010, "interval_ms": 0, "delay_budget_ms": 20, "priority": 1}
LISTENER = {"vehicle_id": "bus", "position_m": [500, 0], "packet_bytes": 0}


def library():
    warning = mode3.Report(**DENM | {"arrival_ms": 10})
    problem = mode3.Problem(**SETTINGS, sites={"spacing_m": 600}, vehicles=[warning, LISTENER])
    result = mode3.solve(problem, deterministic=True)
    (grant,) = result.grants
    (packet,) = grant.packets
    assert (grant.vehicle_id, grant.site_id, packet.flow_id, packet.arrival_ms) == ("car", "x1y0", "denm", 10)
    assert 10 <= packet.send_ms < packet.repeat.send_ms < 30
    assert 1 <= grant.repeat.subframe - grant.subframe <= 15
    assert len(grant.repeat.subchannels) == len(grant.subchannels)
    assert mode3.verify(problem, result).valid


def client(url):
    with mode3_client.Client(url, "program-03") as cell:
        info = cell.configure(SETTINGS, clock="stepped", origin_ms=1000, sites=SITES)
        assert [site.site_id for site in info.sites] == ["west", "east"]
        first = cell.step([CAM, DENM, LISTENER])
        (grant,) = first.grants
        sent_ms = {packet.flow_id: packet.send_ms for packet in grant.packets}
        assert (first.start_ms, grant.site_id) == (1000, "west")
        assert 1010 <= sent_ms["denm"] < 1030
        assert 1037 <= sent_ms["cam"] < 1087
        assert grant.dci_5a.time_gap == grant.repeat.subframe - grant.subframe
        assert cell.grant("car") == grant

        late = DENM | {"flow_id": "late", "arrival_ms": 1040, "position_m": [900, 0]}
        second = cell.step_columns(late)
        grants = second.grants
        assert (second.handovers, set(grants.site_id)) == (1, {"east"})
        assert dict(zip(grants.flow_id, grants.reason, strict=True)) == {"cam": "", "late": "deadline_passed"}
        assert sorted(grants.arrival_ms) == [1040, 1137]
        assert cell.step(CAR | {"flow_id": "cam", "packet_bytes": 0, "arrival_ms": 1200}).grants == []
        cell.delete()

        cell.configure(SETTINGS, report_ttl_ms=60_000)
        cell.report(CAR | {"flow_id": "cam", "arrival_ms": time() * 1000, "interval_ms": 100})
        earlier, later = islice(cell.follow("car"), 2)
        assert later.packets[0].arrival_ms > earlier.packets[0].arrival_ms
        cell.delete()


def beside(url, name):
    """Joins a stepped cell that a later client has set up, with a vehicle called `other`."""
    with mode3_client.Client(url, name) as cell:
        grants = cell.step_columns(CAM | {"arrival_ms": 37}).grants
        assert (grants.vehicle_id.tolist(), set(grants.status)) == (["car", "other"], {"granted"})
        assert 37 <= cell.grant("car").packets[0].send_ms < 87
        assert next(cell.follow("other")).transport_block_bytes >= 300
        assert cell.info().state.vehicles == 2
