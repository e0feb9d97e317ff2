"""Generated clients take every documented body. The manual's examples step a cell with each."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import openapi
from tests.support.problems import packet, report
from tests.support.services import needs

pytestmark = pytest.mark.slow
PACKED = {"packed": "centi16", "shape": [1], "base64": "CAc="}
TABLES = (18, [18, None, 7, 7], [[18, None, 7, 7]] * 16, PACKED)
COLUMNS = {"vehicle_id": [1, "b"], "rate_mbps": 7, "position_m": [[0, 0], [9, 0]], "sinr_db": [TABLES[1], 18]}
TIMED = packet(flow_id="cam", arrival_ms=3.5, interval_ms=40, delay_budget_ms=20)
# More than the document's own examples: each form of a table, columns, and flows.
PROBLEMS = [
    {"vehicles": [report(i, sinr_db=table) for i, table in enumerate(TABLES)]},
    {"vehicles": {"columns": COLUMNS}, "solver": {"formulation": "exact"}},
    {"vehicles": TIMED, "pool": "lte_10mhz", "solver": {"objective": "reliability", "repeats": True}},
]
ROUND_TRIP = """
import json, sys
from enodeb import Client, models
from enodeb.api.stateless import solve

for problem in json.load(sys.stdin):
    body = models.Problem.from_dict(problem)
    assert body.to_dict() == problem, body
    for form, kind in (("list", models.Result), ("columns", models.ColumnResult)):
        reply = solve.sync_detailed(client=Client(sys.argv[1]), body=body, grants=models.SolveGrants(form))
        assert isinstance(reply.parsed, kind), reply
        assert reply.parsed.to_dict() == json.loads(reply.content), reply
"""


def documented_bodies():
    for path, methods in json.loads(openapi.PATH.read_bytes())["paths"].items():
        for method, item in methods.items():
            if "requestBody" in item:
                yield path, method, item["requestBody"]["content"]["application/json"]["example"]


def run(*arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_python_client_has_every_operation_and_loses_nothing(api, url, tmp_path):
    uv = (sys.executable, "-m", "uv")
    run(*uv, "venv", "--python", sys.executable, "generator", cwd=tmp_path)
    run(*uv, "pip", "install", "--python", "generator", "openapi-python-client==0.29.*", cwd=tmp_path)
    path = f"{tmp_path}/generator/bin:{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}}
    flags = "--path", openapi.PATH, "--meta", "none", "--output-path", "enodeb", "--fail-on-warning"
    run("openapi-python-client", "generate", *flags, **options)

    paths = api.get("/openapi.json").json()["paths"].values()
    operations = {item["operationId"] for methods in paths for item in methods.values()}
    assert {file.stem for file in tmp_path.glob("enodeb/api/*/[!_]*.py")} == operations
    run("python", "-c", ROUND_TRIP, url, input=json.dumps(PROBLEMS), **options)


def test_the_typescript_types_take_the_documented_bodies_and_no_misspelt_one(tmp_path):
    needs("npm")
    run("npm", "install", "--prefix", ".", "openapi-typescript@7", "typescript@5", cwd=tmp_path)
    run("npx", "openapi-typescript", openapi.PATH, "--output", "enodeb.d.ts", cwd=tmp_path)

    def typed(path, method, body):
        kind = f'NonNullable<paths["{path}"]["{method}"]["requestBody"]>["content"]["application/json"]'
        return f"({json.dumps(body)}) satisfies {kind};"

    bodies = [*documented_bodies(), *(("/v1/solve", "post", problem) for problem in PROBLEMS)]
    lines = ['import type { paths } from "./enodeb.js";', *(typed(*each) for each in bodies)]
    lines += ["// @ts-expect-error", typed("/v1/solve", "post", {"vehicles": [packet(packet_byte=3)]})]
    (tmp_path / "bodies.mts").write_text("\n".join(lines))
    run("npx", "tsc", "--strict", "--noEmit", "--module", "nodenext", "bodies.mts", cwd=tmp_path)
