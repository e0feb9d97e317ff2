"""Reports read in bulk mean just what the Report model makes of them."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from mode3 import Grant, InputError, Problem, Report, solve
from mode3.codec.encoding import Encoded
from mode3.codec.intake import read_reports
from mode3.codec.problem import fleet_of, read_problem
from mode3.model.airtime import on_air
from mode3.model.grants import Grants
from mode3.model.latest import LatestReports
from mode3.model.period import Period
from mode3.schema.packed import pack
from mode3.schema.result import Result
from mode3.schema.settings import CellSettings
from tests.support.problems import report

POOL = {"subframes": 2, "subchannels": 3}
TWO = {"vehicle_id": ["a", "b"], "rate_mbps": 7, "clusters": "c", "cqi": 15}
ONE = TWO | {"vehicle_id": "a"}
TABLE = [[1, 2, 3], [4, 5, 6]]
SHAPES = [(), (3,), (6,), (1, 3), (2, 3), (8, 4)]


def tables(values):
    def shaped(shape):
        size = int(np.prod(shape))
        cells = st.lists(st.none() | values if shape else values, min_size=size, max_size=size)
        return cells.map(lambda flat: np.array(flat, object).reshape(shape).tolist())

    return st.sampled_from(SHAPES).flatmap(shaped)


def rows():
    ids = st.integers(0, 5)
    sinr_db = tables(st.sampled_from([-300, 0.25, 18.21, 1 / 3, float(np.float32(0.1))]))
    channel = sinr_db.map(lambda t: {"sinr_db": t}) | tables(st.integers(0, 15)).map(lambda t: {"cqi": t})
    place = st.sampled_from(
        [
            {"clusters": "a"},
            {"clusters": []},
            {"clusters": [1, "b"], "position_m": [0, 1]},
            {"position_m": [2, 3]},
        ]
    )
    rest = st.fixed_dictionaries(
        {"vehicle_id": ids, "rate_mbps": st.just(7)}, optional={"tolerance_mbps": st.just(0)}
    )
    row = st.tuples(rest, channel, place).map(lambda parts: parts[0] | parts[1] | parts[2])
    return st.lists(row, max_size=4, unique_by=lambda found: found["vehicle_id"])


def transposed(listed):
    return {
        "columns": {
            name: [row.get(name) for row in listed]
            for name in Report.model_fields
            if any(name in row for row in listed) or name == "vehicle_id"
        }
    }


def problem_of(columns):
    return {"pool": POOL, "vehicles": {"columns": columns}}


@given(rows())
def test_lists_columns_and_their_documents_hold_the_same_reports(listed):
    expected = [Report(**row) for row in listed]
    sent = json.loads(json.dumps(read_reports(listed).document(), allow_nan=False))
    for form in (listed, expected, transposed(listed), sent):
        assert read_reports(form).reports() == expected


ODD = [
    None,
    True,
    "7",
    "",
    0,
    -1,
    2.5,
    16,
    1e10,
    10**400,
    float("nan"),
    float("inf"),
    {},
    [],
    [[]],
    [None],
    [1, 2],
]
ODD += [
    [True, 2],
    [1, None],
    [1, [2]],
    [[1], 2],
    [[[1]]],
    "a\nb",
    np.float32(3),
    np.array([1, np.nan]),
    np.array(3),
]


@pytest.mark.parametrize("name", Report.model_fields)
def test_the_bulk_reader_takes_just_what_the_model_takes(name):
    for value in ODD:
        if name == "path_loss_db" and isinstance(value, list | np.ndarray):
            continue  # in a column, that is a row of a matrix
        listed = [report("a", position_m=[0, 0]), report("b", position_m=[0, 0]) | {name: value}]
        if name == "sinr_db":
            listed[1]["cqi"] = None
        try:
            expected = [Report(**row) for row in listed]
        except ValidationError:
            with pytest.raises(InputError, match=r"\[1\]") as in_a_list:
                read_reports(listed)
            with pytest.raises(InputError, match=r"\[1\]") as in_columns:
                read_reports(transposed(listed))
            assert value is None or str(in_a_list.value) == str(in_columns.value)
        else:
            assert read_reports(listed).reports() == read_reports(transposed(listed)).reports() == expected


@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        (TWO | {"cqi": np.array([3, 4])}, "cqi", [3, 4]),
        (TWO | {"cqi": TABLE}, "cqi", TABLE),
        (TWO | {"cqi": np.array([TABLE, TABLE])}, "cqi", [TABLE] * 2),
        (TWO | {"cqi": pack(np.array([TABLE, TABLE], np.int16) * 100)}, "cqi", [TABLE] * 2),
        (TWO | {"cqi": [3, TABLE]}, "cqi", [3, TABLE]),
        (TWO | {"cqi": [None, 3], "sinr_db": pack(np.array([9, np.nan]))}, "sinr_db", [9, None]),
        (TWO | {"cqi": [[None] * 3, TABLE[0]], "sinr_db": [TABLE[1], [None] * 3]}, "cqi", [None, TABLE[0]]),
        (TWO | {"cqi": np.ma.masked_equal(TABLE, 2)}, "cqi", [[1, 0, 3], TABLE[1]]),
        (TWO | {"tolerance_mbps": np.ma.masked_equal([1, 2], 2)}, "tolerance_mbps", [1, None]),
        (TWO | {"position_m": [[None, None], [1, 2]]}, "position_m", [None, (1, 2)]),
        (TWO | {"position_m": pack(np.array([[0.5, 1], [1, 2]]))}, "position_m", [(0.5, 1), (1, 2)]),
        (TWO | {"clusters": ["x", ["x", 2]]}, "clusters", [("x",), ("x", "2")]),
        (TWO | {"vehicle_id": range(2)}, "vehicle_id", ["0", "1"]),
        (ONE | {"position_m": [1, 2]}, "position_m", [(1, 2)]),
        (ONE | {"clusters": ["x", "y"]}, "clusters", [("x", "y")]),
        (ONE | {"cqi": TABLE[0]}, "cqi", [TABLE[0]]),
        (ONE | {"cqi": TABLE}, "cqi", [TABLE]),
    ],
)
def test_each_form_of_a_column(columns, name, expected):
    assert [item.model_dump()[name] for item in Problem(**problem_of(columns)).vehicles] == expected


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"cqi": [1, 2, 3]}, "vehicles.columns.cqi: has 3 entries, but vehicle_id has 2"),
        ({"rate_mbps": [7]}, "has 1 entry,"),
        ({"position_m": [0, 40]}, "vehicle 'a', vehicles[0].position_m: expected [x, y]"),
        (
            {"position_m": np.array([[0, 0], [np.nan, 1]])},
            "vehicle 'b', vehicles[1].position_m: expected finite",
        ),
        (
            {"cqi": pack(np.array([[100] * 3, [150] * 3], np.int16))},
            "vehicle 'b', vehicles[1].cqi: expected a whole",
        ),
        ({"cqi": np.ones((2, 3, 2))}, "looks transposed"),
        ({"cqi": np.ones((2, 2, 3, 1))}, "at most two lists deep"),
        ({"cqi": np.ones((2, 3), bool)}, "expected numbers or null"),
        (
            {"cqi": [None, 3], "sinr_db": [None, None]},
            "vehicle 'a', vehicles[0]: give exactly one of sinr_db and cqi",
        ),
        ({"sinr_db": [None, 3]}, "vehicle 'b', vehicles[1]: give exactly one"),
        ({"rate_mbps": [7, None]}, "vehicle 'b', vehicles[1].rate_mbps: is required"),
        ({"vehicle_id": [1, "1"]}, "appears twice"),
        ({"vehicle_id": {"a", "b"}}, "a set has no order"),
        ({"vehicle_id": None}, "vehicles.columns.vehicle_id: is required"),
        ({"rate": 7}, "did you mean 'rate_mbps'"),
    ],
)
def test_a_bad_column_names_the_place_and_the_cure(changes, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        solve(problem_of(TWO | changes))


@pytest.mark.parametrize(
    ("sinr_db", "kind", "subframes"),
    [
        ([3.25, [1, None, 3]], np.int16, 1),
        ([[[1, 2, 3]] * 2, 4], np.int16, 1),
        ([TABLE, 1 / 3], np.float64, 2),
    ],
)
def test_a_fleet_holds_its_tables_in_the_least_room(sinr_db, kind, subframes):
    fleet = fleet_of(*read_problem(problem_of(TWO | {"cqi": None, "sinr_db": sinr_db})))
    assert (fleet.quality.dtype, fleet.quality.shape) == (kind, (2, subframes, 3))
    expected = [np.broadcast_to(np.array(table, float), (2, 3))[1] for table in sinr_db]
    np.testing.assert_array_equal(fleet.quality_at(np.arange(2), np.ones(2, int)), expected)


@settings(max_examples=30)
@given(st.lists(st.tuples(rows(), st.integers(0, 9), st.booleans()), max_size=6))
def test_the_latest_report_of_each_vehicle_is_kept(turns):
    latest, expected = LatestReports(), {}
    for listed, leaver, merge in turns:
        latest.note(read_reports(listed), 0)
        expected |= {row["vehicle_id"]: Report(**row) for row in listed}
        latest.forget(str(leaver))
        expected.pop(leaver, None)
        if merge:
            latest.merged()
    assert latest.merged().reports() == [expected[name] for name in sorted(expected)]


def test_grants_are_written_as_their_model_writes_them():
    columns = np.array([[0, 1, 2], [57, 0, -1], [0b1100, 1, 0], [0, 2, 3]])
    grants = Grants(['a",\\', "é", "c"], *columns[:3], np.array([1e-7, 2, 0]), columns[3])
    summary = Result(status="optimal", sum_rate_mbps=0, bound_mbps=0, gap=0, solve_ms=0, grants=[])
    expected = [Grant(**grant.model_dump()) for grant in grants.as_list()]
    assert (
        Result.model_validate_json(Encoded(summary, grants).result_json()).grants
        == expected
        == grants.as_list()
    )
    cell = CellSettings(pool={"subframes": 100, "subchannels": 5, "contiguous": True})
    grants.numbers.update(on_air(grants, cell.pool, Period.of(cell, 0), 10_200, False))
    texts = list(Encoded(summary.model_copy(update={"window": 102}), grants).grant_json.values())
    stamped = list(map(Grant.model_validate_json, texts))
    assert [grant.model_dump() for grant in stamped] == list(map(json.loads, texts))
    assert (stamped[0].offset_ms, stamped[0].sfn, stamped[0].subframe_number) == (57, 1, 7)
    assert (stamped[0].dci_5a.lowest_subchannel, stamped[0].dci_5a.riv) == (2, 7)
    assert (stamped[2].window, stamped[2].sfn, stamped[2].dci_5a) == (102, None, None)
