"""NR's blocks, DCI and pools. The published blocks are those of TS 38.521-4, Table A.6.2.2-1."""

import csv
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest

from mode3 import CellSettings, InputError, Pool, solve, verify
from mode3.phy.nr import Nr, friv, triv
from mode3.phy.propagation import clear_share, los_loss_db, other_street_loss_db
from mode3.phy.transport import blocks_for

NR = {"standard": "nr"}
CAR = {"vehicle_id": "a", "packet_bytes": 100, "position_m": [0, 0]}


def table(name):
    return list(csv.DictReader(Path(__file__).with_name(name).read_text().splitlines()))


@pytest.mark.parametrize("row", table("published_blocks.csv"), ids=lambda row: row["tbs_bits"])
def test_the_published_blocks(row):
    pilots = {"12": [2], "15": [2, 3], "21": [3, 4]}[row["dmrs_re_per_prb"]]
    given = {name: int(row[name]) for name in ("mcs_table", "sl_symbols", "psfch_symbols", "x_overhead")}
    pool = Pool(**NR, **given, dmrs_symbols=pilots, pscch_symbols=2, beta=float(row["beta"]))
    assert pool.phy.block_table().bits[int(row["prbs"]) // 10, int(row["mcs"])] == int(row["tbs_bits"])


@pytest.mark.parametrize(
    ("blocks", "mcs", "bits"),
    [
        *((50, 4, 3624), (105, 4, 7936), (216, 4, 16896), (216, 0, 6408), (50, 13, 11784)),
        *((10, 9, 1160), (10, 10, 1032), (10, 16, 2216), (10, 17, 2088)),
    ],
)
def test_worked_blocks(blocks, mcs, bits):
    assert Nr(1).block_bits(blocks, mcs) == bits


def test_the_lowest_mcs_is_found_where_a_higher_one_holds_less():
    mcs = blocks_for(Nr(5), np.array([190, 300, 145, 277])).mcs
    assert mcs[:2, [1, 2, 3, 5]].tolist() == [[13, 5, 3, 1], [19, 8, 5, 3]]
    assert mcs[2:, 1].tolist() == [9, 16]


def test_the_sinr_follows_the_margin():
    needed_db = Nr(1).block_table().needed_db[1, [0, 4, 9, 13, 21, 28]]
    assert needed_db == pytest.approx([-2.9, 1.7, 6.4, 9.0, 15.1, 21.2], abs=0.06)
    problem = {"pool": "nr_20mhz", "vehicles": [CAR | {"mcs": 13, "sinr_db": 9.5}]}
    statuses = [solve(problem | {"radio": {"sinr_margin_db": db}}).grants[0].status for db in (4.6, 6)]
    assert statuses == ["granted", "degraded"]


def test_the_path_losses_of_tr_37885_at_100_m():
    at, models = np.array(100.0), ("tr37885_highway", "tr37885_urban")
    losses_db = [*(los_loss_db(at, model) for model in models), other_street_loss_db(at)]
    assert losses_db == pytest.approx([87.82, 86.20, 111.42], abs=0.01)
    assert [clear_share(at, model) for model in models] == pytest.approx([0.840, 0.336], abs=0.001)


@pytest.mark.parametrize(
    "row", [row for row in table("indication_values.csv") if row["max_per_reserve"] == "3"]
)
def test_worked_indication_values(row):
    given = {name: int(value or 0) for name, value in row.items() if name != "kind"}
    if row["kind"] == "TRIV":
        assert triv(given["t1"], given["t2"]) == given["value"]
    else:
        assert friv(given["start2"], given["start3"], given["width"], given["subchannels"]) == given["value"]


def verdict_on(gaps, starts, width=2, **fields):
    repeats = [
        {"subframe": 9 + gap, "subchannels": [*range(start, start + width)]}
        for gap, start in zip(gaps, starts, strict=False)
    ]
    grant = {"vehicle_id": "a", "subframe": 9, "subchannels": [*range(width)], "repeats": repeats} | fields
    solver = {"objective": "reliability", "repeats": True}
    return verify({"pool": "nr_20mhz", "solver": solver, "vehicles": [CAR]}, [grant])


def test_the_verifier_reads_every_value_as_it_was_written():
    times = [(), *combinations(range(1, 32), 1), *combinations(range(1, 32), 2)]
    places = [(width, *starts) for width in range(1, 6) for starts in product(range(6 - width), repeat=2)]
    for number, gaps in enumerate(times):
        width, *starts = places[number % len(places)]
        dci = {"friv": int(friv(*starts, width, 5)), "triv": int(triv(*[*gaps, 0, 0][:2]))}
        verdict = verdict_on(gaps, starts, width, dci_3_0=dci)
        assert (verdict.valid, verdict.warnings) == (True, None)


@pytest.mark.parametrize(
    ("dci", "words"),
    [
        ({"dci_3_0": {"friv": 32, "triv": 125}}, "starts the repeat at subchannel 3"),
        ({"dci_3_0": {"friv": 38, "triv": 4}}, "triv of 4"),
        ({"dci_3_0": {"friv": 13, "triv": 125}}, "names the subchannels [0]"),
        ({"dci_3_0": {"friv": 55, "triv": 125}}, "friv below 55"),
        ({"dci_5a": {"riv": 6}}, "its pool signals with a dci_3_0"),
    ],
)
def test_a_wrong_dci_brings_a_warning(dci, words):
    assert words in verdict_on([4, 8], [1, 3], **dci).warnings[0]


@pytest.mark.parametrize(
    ("gaps", "fields", "words"),
    [
        ([4, 32], {}, "not 1 to 31"),
        ([8, 4], {}, "out of order"),
        ([4, 8, 12], {}, "more than the 3 copies"),
        ([4, 8], {"repeat": {"subframe": 17, "subchannels": [0, 1]}}, "not the first of its repeats"),
        ([4, 8], {"send_ms": 9}, "subframe 9 is at 4.5"),
    ],
)
def test_the_verifier_checks_every_copy(gaps, fields, words):
    assert [words in message for message in verdict_on(gaps, [0] * 3, **fields).messages()] == [True]


@pytest.mark.parametrize(
    ("fields", "causes"),
    [
        ({}, []),
        ({"subchannels": 10}, []),
        ({"subcarrier_khz": 60, "subchannels": 3, "subchannel_blocks": 12}, []),
        ({"subchannel_blocks": 11, "beta": 3}, ["subchannel_blocks cannot be 11", "beta cannot be 3"]),
        ({"pscch_blocks": 12}, ["wider than a subchannel"]),
        ({"subcarrier_khz": 60, "subchannels": 6}, ["51 resource blocks"]),
    ],
)
def test_a_pool_is_held_against_ts_38331(fields, causes):
    said = Pool(**NR, **fields).nonstandard()
    assert all(cause in part for cause, part in zip(causes, said.split(";") if said else [], strict=True))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"pool": {"subcarrier_khz": 30}}, "pool.subcarrier_khz: is for an NR pool"),
        ({"pool": NR | {"subchannel_bandwidth_mhz": 1.8}}, "subchannel_bandwidth_mhz: is for an LTE pool"),
        ({"pool": NR | {"contiguous": False}}, "pool.contiguous: is for an LTE pool"),
        ({"pool": NR | {"subframes": 16}, "period_ms": 100}, "has all 200 slots"),
        ({"pool": "nr_20mhz", "period_ms": 1000}, "use 500 ms or less"),
        ({"pool": "lte_10mhz", "radio": {"sinr_margin_db": 3}}, "is for an NR pool"),
        ({"pool": "lte_10mhz", "vehicles": [CAR | {"mcs": 21}]}, "less than or equal to 20"),
        ({"pool": NR | {"mcs_table": 2}, "vehicles": [CAR | {"mcs": 28}]}, "less than or equal to 27"),
        ({"pool": NR | {"subchannel_blocks": 5}, "vehicles": [CAR]}, "fewer than its pscch_blocks"),
    ],
)
def test_what_belongs_to_the_other_standard_is_refused(problem, words):
    with pytest.raises(InputError, match=words):
        solve(problem)


@pytest.mark.parametrize("pool", ["nr_40mhz", Pool(**NR, subchannels=10)])
def test_a_pool_has_every_slot_of_the_period_and_survives_json(pool):
    settings = CellSettings(pool=pool, period_ms=20)
    assert (settings.pool.subframes, settings.pool.subchannel_bandwidth_mhz) == (40, 3.6)
    assert CellSettings.model_validate_json(settings.model_dump_json()).model_dump() == settings.model_dump()
