"""Each vehicle's own power and measured links: how they are read, and what the solver makes of them."""

import json
import tracemalloc

import numpy as np
import pytest

from mode3 import CellSettings, InputError, Report, solve
from mode3.cell.core import Core
from mode3.cell.local import LocalCell
from mode3.cell.snapshots import core_of
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.codec.problem import fleet_of, read_problem
from mode3.phy.propagation import los_loss_db
from mode3.recording.file import Recorder
from mode3.recording.replay import replay
from mode3.schema.packed import pack
from mode3.store.snapshot import write_snapshot
from mode3.workers.jobs import solve_window

RELIABLE = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
MATRIX = [[0, 80.5, None], [90, 0, 100], [None, None, 0]]
AS_OBJECTS = [{"b": 80.5}, {"a": 90, "c": 100}, {}]


def columns(x_m, **more):
    ids = "abc" if len(x_m) == 3 else range(len(x_m))
    fields = {"vehicle_id": list(ids), "packet_bytes": 300, "position_m": [[x, 0] for x in x_m]}
    return {"columns": fields | more}


def prr(x_m, solver=None, **more):
    settings = RELIABLE | {"solver": RELIABLE["solver"] | (solver or {})}
    return solve(settings | {"vehicles": columns(x_m, **more)}).expected_prr


def by_distance(x_m):
    return los_loss_db(abs(np.subtract.outer(x_m, x_m)))


@pytest.mark.parametrize(
    "column",
    [
        MATRIX,
        AS_OBJECTS,
        [*MATRIX[:2], None],
        np.array(MATRIX, float),
        pack(np.array(MATRIX, np.float32)),
        pack(np.array(MATRIX, float).ravel()),
        {"to": ["c", "a", "b"], "db": [[None, None, 80.5], [100, 90, None], [None] * 3]},
    ],
)
def test_every_form_of_the_column_holds_the_same_links(column):
    reports = read_reports(columns([0, 9, 99], path_loss_db=column)).reports()
    assert [report.path_loss_db for report in reports] == AS_OBJECTS
    assert Report(**json.loads(reports[1].model_dump_json())) == reports[1]


def test_a_document_keeps_the_links_of_rows_that_were_taken_apart():
    x_m = np.arange(40) * 10.0
    reports = read_reports(columns(x_m, path_loss_db=by_distance(x_m))).take(np.array([7, 3, 3, 30]))
    document = json.loads(json.dumps(reports.document()))
    assert "base64" in document["columns"]["path_loss_db"]["db"]
    assert read_reports(document).reports() == reports.reports()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"path_loss_db": np.full((3, 2), 80)}, "3×3 matrix.*got 3×2"),
        ({"path_loss_db": [[0, 80, 80], [80, 0, 80]]}, "3×3 matrix.*got 2×3"),
        ({"path_loss_db": [[0, 80, 80], [80, 0], None]}, "row 1 of the matrix has 2 values"),
        ({"path_loss_db": 80}, "3×3 matrix"),
        ({"path_loss_db": np.full((3, 3), -80)}, "from 'a' to 'b' is -80, which looks like a gain"),
        ({"path_loss_db": np.full((3, 3), 1e-9)}, "linear ratio; give dB: -10 log10"),
        ({"path_loss_db": np.full((3, 3), 1e9)}, "linear ratio; give dB: 10 log10"),
        ({"path_loss_db": np.full((3, 3), np.inf)}, "300 where there is no path"),
        ({"path_loss_db": np.zeros((3, 3))}, "null where it is not known"),
        ({"path_loss_db": [None, {"a": -80}, None]}, r"\[1\].path_loss_db.*to 'a' is -80.*gain"),
        ({"power_dbm": [-3, 0.2, 23]}, r"\[1\].power_dbm.*watts.*23"),
        ({"power_dbm": 200}, "milliwatts, give 23"),
    ],
)
def test_a_slip_is_named(fields, words):
    with pytest.raises(InputError, match=words):
        read_reports(columns([0, 9, 99], **fields))


def test_a_link_holds_both_ways_unless_the_other_end_has_its_own():
    links = fleet_of(
        *read_problem(RELIABLE | {"vehicles": columns([0, 9, 99], path_loss_db=MATRIX)})
    ).radios.links
    rows = (slice(first, end) for first, end in zip(links.starts, links.starts[1:], strict=False))
    held = [dict(zip(links.to[row].tolist(), links.centi_db[row].tolist(), strict=True)) for row in rows]
    assert held == [{1: 8050}, {0: 9000, 2: 10000}, {1: 10000}]


@pytest.mark.parametrize("solver", [{}, {"repeats": True}])
def test_the_expected_prr_follows_links_and_powers(solver):
    x_m = [0, 50, 100]
    assert prr(x_m, solver, path_loss_db=[{"b": 200}, None, None]) == pytest.approx(4 / 6, abs=0.01)
    assert prr(x_m, solver, path_loss_db=[{"b": 200}, {"a": 80}, None]) == pytest.approx(5 / 6, abs=0.01)
    assert prr(x_m, solver, power_dbm=[-50, None, 30]) == pytest.approx(4 / 6, abs=0.01)


def test_links_that_repeat_the_model_expect_what_the_model_does():
    x_m = np.random.default_rng(0).uniform(0, 2000, 250)
    assert 1 - prr(x_m, path_loss_db=by_distance(x_m)) == pytest.approx(1 - prr(x_m), rel=0.25)


@pytest.mark.parametrize("sites", [{}, {"sites": [{"site_id": x, "position_m": [x, 0]} for x in (0, 900)]}])
@pytest.mark.parametrize("seed", range(3))
def test_senders_share_a_subframe_with_those_behind_a_wall(sites, seed):
    """Two pairs in two subframes. Across the gap, each vehicle drowns out just one of the others."""
    x_m, loud = [0, 300, 630, 930], [[2, 3], [3, 2]][seed % 2]
    loss_db = np.full((4, 4), 200.0)
    loss_db[[0, 2], [1, 3]] = loss_db[[1, 3], [0, 2]] = 110
    loss_db[loud, [0, 1]] = loss_db[[0, 1], loud] = 60
    pool = {"subframes": 2, "subchannels": 1, "subchannel_bandwidth_mhz": 9, "contiguous": True}
    settings = {"pool": pool, "solver": {"objective": "reliability", "seed": seed}, "cluster_range_m": 310}
    result = solve(settings | sites | {"vehicles": columns(x_m, path_loss_db=loss_db)})
    subframe = [grant.subframe for grant in result.grants]
    # Those who are loud to each other send together, since neither is then listening.
    assert [subframe[other] for other in loud] == subframe[:2]
    assert result.expected_prr > 0.9


def test_a_link_waits_for_its_vehicle_and_lasts_until_the_next_report():
    cell = LocalCell(CellSettings(clock="stepped", **RELIABLE))
    a, b = (
        {"vehicle_id": name, "packet_bytes": 300, "position_m": [x, 0]} for name, x in (("a", 0), ("b", 50))
    )
    (warning,) = cell.step([a | {"path_loss_db": {"b": 200}}]).warnings
    assert "1 link to vehicles that are not attached, such as 'b'" in warning
    assert cell.step([b]).expected_prr < 0.05
    assert cell.step([a]).expected_prr > 0.99


def test_radios_under_sum_rate_bring_a_warning():
    result = solve({"pool": "lte_10mhz", "vehicles": columns([0, 9, 99], power_dbm=10)})
    assert any("no effect under 'sum_rate'" in warning for warning in result.warnings)


def test_a_cell_limits_the_links_that_it_holds():
    core = Core(CellSettings(clock="stepped", **RELIABLE), Limits(max_links=9))
    for _ in range(3):
        core.report(read_reports(columns([0, 9, 99], path_loss_db=MATRIX)))
    with pytest.raises(InputError, match=r"10 links.*--max-links"):
        core.report(read_reports(columns([5], path_loss_db={"a": 80})))


@pytest.mark.parametrize("more", [{}, {"congestion_control": True, "repeats": True}])
def test_a_recording_with_links_and_flows_replays(tmp_path, more):
    settings = CellSettings(clock="stepped", pool="lte_10mhz", solver=RELIABLE["solver"] | more)
    rng, core = np.random.default_rng(0), Core(settings, Limits())
    x_m, recorder = rng.uniform(0, 2000, 150), Recorder(tmp_path, "links", "e")
    for window in range(3):
        loss_db = by_distance(x_m) + rng.uniform(0, 20, (150, 150))
        own = {"power_dbm": rng.choice([10, 23], 150), "interval_ms": rng.choice([50, 100], 150)}
        core.report(read_reports(columns(x_m, path_loss_db=loss_db, **own)))
        core.roster.detach(str(window))
        recorder.write(core.finish(solve_window(core.begin())))
    assert [each.same_grants for each in replay(next(tmp_path.iterdir()), {}, pytest.fail)] == [True] * 3


@pytest.mark.parametrize("count", [4, 150])
def test_a_snapshot_keeps_the_links_even_to_those_who_have_left(count):
    rng, core = np.random.default_rng(0), Core(CellSettings(clock="stepped", **RELIABLE), Limits())
    x_m = rng.uniform(0, 10 * count, count)
    loss_db = by_distance(x_m) + rng.uniform(0, 40, (count, count))
    core.report(read_reports(columns(x_m, path_loss_db=loss_db, power_dbm=17, interval_ms=100)))
    core.roster.detach("0")
    core.finish(solve_window(core.begin()))
    results = []
    for each in (core_of(json.loads(write_snapshot(core)), Limits()), core):
        each.report(read_reports(columns([5])))
        results.append(solve_window(each.begin()).result())
    assert (results[0].grants, results[0].expected_prr) == (results[1].grants, results[1].expected_prr)


def test_memory_grows_with_the_links_and_not_with_the_square_of_the_fleet():
    def peak_bytes(count):
        links = [{(i + 1) % count: 90} for i in range(count)]
        tracemalloc.start()
        prr(np.arange(count) * 100.0, path_loss_db=links)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(900) < 4 * peak_bytes(300)
