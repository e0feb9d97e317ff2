"""Packets, priorities and named pools, from a document to a fleet."""

import json

import numpy as np
import pytest

from mode3 import CellSettings, InputError, Pool, Problem, Report
from mode3.codec.intake import read_reports
from mode3.codec.problem import fleet_of, overridden, read_problem

PACKET = {"vehicle_id": "p", "packet_bytes": 300, "position_m": [0, 0]}
RATE = {"vehicle_id": "r", "rate_mbps": 2, "sinr_db": 10, "position_m": [9, 0]}
MIXED = [PACKET | {"mcs": 0, "priority": 1}, RATE, PACKET | {"vehicle_id": "q", "cqi": 3, "priority": None}]


def as_columns(reports):
    return {"columns": {name: [row.get(name) for row in reports] for name in set().union(*reports)}}


def as_objects(reports):
    return [Report(**report) for report in reports]


def refusal(vehicles, **settings):
    with pytest.raises(InputError) as caught:
        read_problem({"pool": "lte_10mhz", "vehicles": vehicles} | settings)
    return str(caught.value)


@pytest.mark.parametrize("form", [list, as_columns, as_objects])
def test_packets_and_rates_share_a_fleet(form):
    settings, reports = read_problem({"pool": "lte_10mhz", "vehicles": form(MIXED)})
    stored = read_reports(json.loads(json.dumps(reports.document())))
    for fleet in (fleet_of(settings, reports), fleet_of(settings, stored)):
        assert fleet.rows.packet_bytes.tolist() == [300, 0, 300]
        assert fleet.rows.mcs.tolist() == [0, -1, -1]
        assert fleet.rows.priority.tolist() == [1, 5, 5]
        assert fleet.rows.demand_mbps.tolist() == [2.4, 2, 2.4]
        assert fleet.rows.tolerance_mbps.tolist() == [0, 0.8, 0]
        assert fleet.quality_at(np.arange(3), np.zeros(3, int)).tolist() == [[300] * 5, [10] * 5, [3] * 5]
    assert stored.reports() == as_objects(MIXED)


@pytest.mark.parametrize("form", [list, as_columns])
@pytest.mark.parametrize(
    ("report", "words"),
    [
        (PACKET | {"rate_mbps": 1, "cqi": 3}, "exactly one of rate_mbps and packet_bytes"),
        (PACKET | {"packet_bytes": None, "cqi": 3}, "rate_mbps: is required, or else packet_bytes"),
        (PACKET | {"tolerance_mbps": 0}, "no tolerance_mbps"),
        (PACKET | {"sinr_db": 3, "cqi": 3}, "one of sinr_db and cqi"),
        (RATE | {"sinr_db": None, "cqi": None}, "one of sinr_db and cqi"),
        (RATE | {"mcs": 3}, "only a packet has an mcs"),
        *((PACKET | {"packet_bytes": size}, "packet_bytes") for size in (-1, 300.5, True, "300", 10**30)),
        *((PACKET | {"mcs": mcs}, "mcs") for mcs in (-1, 21, 2.5)),
        *((PACKET | {"priority": priority}, "priority") for priority in (0, 9, 1.5, True)),
        *((PACKET | {name: 300}, "'packet_bytes'") for name in ("bytes", "size", "packetSize", "payload")),
    ],
)
def test_a_bad_report_among_good_ones_is_refused(form, report, words):
    good = [
        PACKET | {"vehicle_id": size, "packet_bytes": size, "mcs": size, "priority": size} for size in (1, 8)
    ]
    assert words in refusal(form([*good, PACKET | {"vehicle_id": "big", "packet_bytes": 10**9}, report]))


@pytest.mark.parametrize(
    ("pool", "cause"),
    [
        ({}, "is not contiguous"),
        ({"contiguous": True, "subchannel_bandwidth_mhz": 2}, "not a multiple of 0.18"),
        ({"contiguous": True, "subchannel_bandwidth_mhz": 0.72}, "fewer than 5"),
        ({"contiguous": True, "subchannels": 15}, "more than 100"),
    ],
)
def test_a_pool_without_transport_blocks_refuses_packets(pool, cause):
    message = refusal([RATE, PACKET], pool=pool)
    assert all(words in message for words in (cause, "vehicles[1].packet_bytes", "lte_10mhz", "lte_20mhz"))


def test_the_printed_formulations_refuse_what_the_paper_lacks():
    assert "no packets" in refusal([PACKET], solver={"formulation": "exact"})
    assert "no change_price" in refusal([], solver={"formulation": "exact", "change_price": 1})


def test_a_pool_has_a_name():
    assert CellSettings(pool="lte_20mhz").pool == Pool(
        subframes=100, subchannels=10, subchannel_bandwidth_mhz=1.8, contiguous=True
    )
    assert "'lte_10mhz'" in refusal([], pool="lte")
    changed = overridden({"vehicles": [PACKET]}, {"pool.subframes": 20, "pool": "lte_10mhz"})
    pool = read_problem(changed)[0].pool
    assert (pool.subframes, pool.subchannels, pool.blocks) == (20, 5, 10)


def test_a_new_field_is_written_only_when_it_is_used():
    plain = Problem(vehicles=[RATE | {"priority": 5}], radio={"range_m": 320})
    written = plain.model_dump_json() + json.dumps(read_reports(plain.vehicles).document())
    assert not [name for name in ("radio", "change_price", "priority", "packet", "mcs") if name in written]
    used = Problem(pool="lte_10mhz", vehicles=MIXED, radio={"range_m": 150}, solver={"change_price": 0})
    assert Problem.model_validate_json(used.model_dump_json()) == used
