from itertools import islice

import pytest

from mode3 import solve
from tests.support.problems import family, report
from tests.support.services import events, eventually


def step(api, cell, *reports):
    return api.post(f"{cell}/windows", json={"reports": reports}).raise_for_status().json()


def ids(result):
    return [grant["vehicle_id"] for grant in result["grants"]]


def test_a_default_cell_exists(api):
    default = next(cell for cell in api.get("/v1/cells").json() if cell["cell_id"] == "default")
    assert (default["clock"], default["period_ms"], default["pool"]["subframes"]) == ("realtime", 100, 16)


def test_put_is_idempotent_and_takes_back_what_get_gave(api, cell):
    step(api, cell, report())
    before = api.get(cell).json()
    again = api.put(cell, json=before)
    assert (again.status_code, again.json()) == (200, before)


def test_a_deleted_cell_is_gone_and_its_streams_end(api, cell):
    with api.stream("GET", f"{cell}/grants") as stream:
        assert api.delete(cell).status_code == 204
        assert list(events(stream)) == []
    assert api.get(cell).json()["code"] == "unknown_cell"
    assert api.put(cell).status_code == 201


def test_vehicles_join_change_leave_and_fall_silent(api, cell):
    api.put(cell, json={"clock": "stepped", "report_ttl_ms": 300})
    assert step(api, cell)["grants"] == []
    assert api.post(f"{cell}/reports", json=[report("a"), report("b")]).status_code == 202
    assert ids(step(api, cell, report("c"))) == ["a", "b", "c"]
    assert api.delete(f"{cell}/vehicles/b").status_code == 204
    changed = step(api, cell, report("a", "c2", rate_mbps=14))
    assert (ids(changed), len(changed["grants"][0]["subchannels"])) == (["a", "c"], 2)
    assert [ids(step(api, cell)) for _ in range(3)] == [["a", "c"], ["a"], []]


def test_a_grant_for_a_vehicle_that_is_not_attached_says_how_to_attach(api, cell):
    before = api.get(f"{cell}/vehicles/v1/grant")
    step(api, cell, report())
    api.delete(f"{cell}/vehicles/v1")
    for reply in (before, api.get(f"{cell}/vehicles/v1/grant"), api.delete(f"{cell}/vehicles/v1")):
        assert (reply.status_code, reply.json()["code"]) == (404, "unknown_vehicle")
        assert "send a report" in reply.json()["message"]


def test_a_bad_report_leaves_the_cell_as_it_was(api, cell):
    first = step(api, cell, report("a"))
    batch = [report("a", rate_mbps=14), report("b"), report("c", cqi=[1, 2, 3])]
    assert api.post(f"{cell}/reports", json=batch).status_code == 422
    assert api.post(f"{cell}/windows", json={"reports": batch}).status_code == 422
    second = step(api, cell)
    assert (second["window"], ids(second), second["changed"]) == (first["window"] + 1, ["a"], 0)


def test_a_new_pool_keeps_only_the_vehicles_whose_tables_fit(api, cell):
    step(api, cell, report("wideband"), report("four", cqi=[15] * 4))
    api.put(cell, json={"clock": "stepped", "pool": {"subchannels": 3, "contiguous": True}})
    (grant,) = step(api, cell)["grants"]
    assert grant["vehicle_id"] == "wideband"
    assert grant["dci_5a"]["lowest_subchannel"] == grant["subchannels"][0]


def test_stepping_is_deterministic_whatever_the_order_of_reports(api, cell):
    def run(order):
        api.delete(cell)
        api.put(cell, json={"clock": "stepped", "tolerance_mbps": 0.4, "solver": {"time_limit_ms": 10}})
        results = [step(api, cell, *family("tight", index)["vehicles"][::order]) for index in range(4)]
        return [result | {"solve_ms": 0, "cpsat": result["cpsat"] | {"ms": 0}} for result in results]

    forward = run(1)
    assert "feasible" in [result["status"] for result in forward]
    assert forward == run(-1)


def test_a_windows_problem_can_be_solved_again(api, cell):
    api.put(cell, json={"clock": "stepped", "solver": {"time_limit_ms": 20_000}})
    result = step(api, cell, *family("s1")["vehicles"])
    assert api.get(f"{cell}/windows/0").json() == api.get(f"{cell}/windows/latest").json() == result
    again = solve(api.get(f"{cell}/windows/0/problem").json())
    assert again.sum_rate_mbps == pytest.approx(result["sum_rate_mbps"])
    assert "from 0 to 0" in api.get(f"{cell}/windows/7").json()["message"]


def test_a_real_time_cell_runs_by_itself_and_cannot_be_stepped(api, cell):
    api.put(cell, json={"report_ttl_ms": 500})
    assert api.post(f"{cell}/windows").json()["code"] == "not_stepped"
    with api.stream("GET", f"{cell}/vehicles/v1/grants") as stream:
        api.post(f"{cell}/reports", json=report())
        number, grant = next(islice(events(stream), 1))
    assert (grant["window"], grant["status"]) == (number, "granted")
    eventually(lambda: api.get(cell).json()["state"]["vehicles"] == 0)


def test_a_window_too_large_for_a_printed_model_is_denied_with_the_reason(api, cell):
    road = family("road190")
    api.put(cell, json={"clock": "stepped", "pool": road["pool"], "solver": {"formulation": "exact"}})
    result = step(api, cell, *road["vehicles"])
    assert {grant["reason"] for grant in result["grants"]} == {"too_large"}
    assert "use 'relaxed'" in result["warnings"][0]
