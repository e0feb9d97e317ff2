"""Input as people send it, over HTTP and in files."""

import json
from urllib.parse import quote

import pytest

from mode3_client import Client
from tests.support.problems import problem, report
from tests.support.services import JSON, command, events

ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
AWKWARD_IDS = ["f_0.10", "a/b", "a/grants", "veh#1", "Zoë", "..", "50%2F", "a b?c=d&e", "data: x", "/", "車"]
BAD_REPORTS = {
    "misspelt": (report(rate_mpbs=3), "did you mean 'rate_mbps'"),
    "nan": (report(sinr_db=[1, float("nan")]), "null for an unusable subchannel; got NaN"),
    "infinity": (report(sinr_db=float("-inf")), "null for an unusable subchannel"),
    "nan rate": (report(rate_mbps=float("nan")), "rate_mbps: expected a finite number"),
    "nan position": (report(position_m=[0, float("nan")]), "position_m: expected finite numbers"),
    "ragged": (report(cqi=[[1, 2, 3, 4], [1]]), "ragged: row 0 has 4 values, row 1 has 1"),
    "transposed": (report(cqi=[[9] * 16] * 4), "expected a 16×4 table"),
    "huge cqi": (report(cqi=2147483647), "cqi: expected a whole CQI from 0 to 15"),
    "half cqi": (report(cqi=7.5), "a whole CQI"),
    "huge sinr": (report(sinr_db=1e308), "sinr_db: expected a SINR in dB between -300 and 300"),
    "two tables": (report(sinr_db=3) | {"cqi": 3}, "exactly one of sinr_db and cqi"),
    "nowhere": (report(clusters=None), "give clusters (a list of ids), or position_m"),
    "quoted": (report(rate_mbps="7"), "without quotes"),
    "bad base64": (report(sinr_db={"packed": "centi16", "base64": "*"}), "standard base64"),
}
BAD_PROBLEMS = {
    "twice": (problem(report(), report()), "appears twice"),
    "too wide": (problem(subchannels=20), "set contiguous to true"),
    "misplaced": ({"subframes": 4}, "belongs inside 'pool'"),
    "a cell's field": ({"clock": "stepped"}, "only a cell has it"),
    "a list": ([1], "expected a JSON object"),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_unicode_encoding_is_read(api, cell, encoding):
    body = json.dumps({"reports": report("Zoë")}, ensure_ascii=False).encode(encoding)
    assert api.post(f"{cell}/windows", content=body, headers=JSON).json()["grants"][0]["vehicle_id"] == "Zoë"


def test_numbers_as_ids_and_lone_values_as_lists(api):
    result = api.post("/v1/solve", json={"vehicles": report(17, clusters=3)}).json()
    assert [(grant["vehicle_id"], grant["status"]) for grant in result["grants"]] == [("17", "granted")]


@pytest.mark.parametrize("name", AWKWARD_IDS)
def test_an_awkward_id_works_in_every_route(url, name):
    with Client(url, name) as client:
        assert client.configure(clock="stepped").cell_id == name
        client.report(report(name, name))
        (grant,) = client.step().grants
        assert grant.vehicle_id == name
        assert (
            client.grant(name) == next(client.follow(name)) == next(client.follow_cell()).grants[0] == grant
        )
        client.leave(name)
        assert client.info().state.vehicles == 0
        client.delete()


def test_a_slash_in_a_vehicles_id_need_not_be_encoded(api, cell):
    api.post(f"{cell}/windows", json={"reports": report("lane/é")})
    with api.stream("GET", f"{cell}/vehicles/{quote('lane/é')}/grants") as stream:
        assert next(events(stream))[1]["vehicle_id"] == "lane/é"


@pytest.mark.parametrize(("bad", "advice"), BAD_REPORTS.values(), ids=BAD_REPORTS)
def test_a_bad_report_names_the_vehicle_the_cause_and_the_cure(api, cell, bad, advice):
    for path, body in ((f"{cell}/reports", bad), ("/v1/solve", {"vehicles": [report("sound"), bad]})):
        reply = api.post(path, content=json.dumps(body), headers=JSON)
        assert (reply.status_code, reply.json()["code"]) == (422, "invalid_input")
        assert advice in reply.json()["message"]
        assert reply.json()["details"][0]["vehicle_id"] == "v1"


@pytest.mark.parametrize(("bad", "advice"), BAD_PROBLEMS.values(), ids=BAD_PROBLEMS)
def test_a_bad_problem_names_the_cure(api, bad, advice):
    reply = api.post("/v1/solve", json=bad)
    assert reply.status_code == 422
    assert advice in reply.json()["message"]


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "advice"),
    [
        ("POST", "/v1/solve", {"content": "{}"}, 415, "Content-Type: application/json"),
        ("POST", "/v1/solve", {"data": {"a": 1}}, 415, "Content-Type: application/json"),
        ("POST", "/v1/solve", {"content": '{\n"pool": }', "headers": JSON}, 422, "line 2"),
        ("POST", "/v1/solve", {"content": b'{"\xe9": 1}', "headers": JSON}, 422, "save it as UTF-8"),
        ("PUT", "/v1/cells/c", {"json": {"pool": {"subframes": 101}}}, 422, "a longer period"),
        ("POST", "/v1/cells/defualt/reports", {"json": report()}, 404, "did you mean 'default'"),
        ("POST", "/v1/cells/default/reports", {"json": report("a\nb")}, 422, "printable"),
        ("GET", "/v1/cells/default/vehicles/v/grant?after=x", {}, 422, "after"),
        ("GET", "/v1/solve", {}, 405, "takes POST"),
        ("GET", "/nowhere", {}, 404, "/docs"),
    ],
)
def test_every_refusal_has_the_one_shape(api, method, path, options, status, advice):
    reply = api.request(method, path, **options)
    assert (reply.status_code, list(reply.json())) == (status, ["code", "message", "details"])
    assert advice in reply.json()["message"]


def test_a_file_saved_by_powershell_is_solved_drawn_and_verified(tmp_path):
    file, result = tmp_path / "problem.json", tmp_path / "result.json"
    file.write_text(json.dumps(problem(report("[red]Zoë"), report(2)), ensure_ascii=False), "utf-16")
    drawn = command("mode3", "solve", file)
    assert "[red]Zoë" in drawn.stdout
    assert "optimal" in drawn.stdout.lower()
    result.write_text(command("mode3", "solve", file, "--json").stdout)
    assert command("mode3", "verify", file, result).returncode == 0
    assert "give the problem first" in command("mode3", "verify", result, file).stderr
    result.write_text(result.read_text().replace('"subframe":1', '"subframe":0'))
    refused = command("mode3", "verify", file, result)
    assert (refused.returncode, refused.stdout.split(":")[0]) == (1, "Type II")


@pytest.mark.parametrize(
    ("text", "advice"),
    [(json.dumps(problem(BAD_REPORTS["nan"][0])), "vehicle 'v1', vehicles[0].sinr_db"), ("{", "line 1")],
)
def test_a_bad_file_gets_the_same_advice_and_no_traceback(text, advice):
    done = command("mode3", "solve", "-", "--json", input=text)
    assert done.returncode == 2
    assert advice in json.loads(done.stdout)["message"]
    assert done.stderr.startswith("error: ")


@pytest.mark.parametrize("body", [report(), [report()]])
def test_a_step_with_bare_reports_says_how_to_wrap_them(api, cell, body):
    reply = api.post(f"{cell}/windows", json=body)
    assert reply.status_code == 422
    assert '{"reports": [...]}' in reply.json()["message"]
