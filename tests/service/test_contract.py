"""The service against its own OpenAPI document."""

import json

import pytest

from tests.support import openapi
from tests.support.services import command, own_service

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,"
    "response_schema_conformance,use_after_free,unsupported_method"
)
# A stream has no end, so it has tests of its own; and no generated wait may last long.
CONFIG = """
[[operations]]
include-operation-id-regex = "^stream_"
enabled = false

[[operations]]
include-operation-id = "get_grant"
parameters = { wait_ms = 5 }
"""


def test_the_committed_document_is_the_served_one(api):
    assert json.loads(openapi.PATH.read_bytes()) == api.get("/openapi.json").json(), "run `make openapi`"


def parts(schema):
    yield schema
    inner = [*schema.get("properties", {}).values(), *schema.get("anyOf", ()), schema.get("items")]
    for part in filter(None, inner):
        yield from parts(part)


def test_the_models_have_nothing_that_trips_a_generator():
    """The manual's examples run the generators themselves."""
    models = json.loads(openapi.PATH.read_bytes())["components"]["schemas"]
    assert {"PackedTable", "PackedColumn"} < models.keys()
    assert "Default: `0.8`." in models["CellSettings"]["properties"]["tolerance_mbps"]["description"]
    for part in (part for model in models.values() for part in parts(model)):
        assert "default" not in part
        assert "properties" not in part or part in models.values()
        assert sum(form.get("type") == "array" for form in part.get("anyOf", ())) <= 1


def test_every_required_parameter_has_the_example_that_swagger_ui_fills_in():
    paths = json.loads(openapi.PATH.read_bytes())["paths"].values()
    parameters = [
        each for methods in paths for item in methods.values() for each in item.get("parameters", ())
    ]
    examples = {(each["name"], each.get("example")) for each in parameters if each["required"]}
    assert examples == {("cell", "example"), ("id", "v1"), ("n", "latest")}


def test_every_example_works(api, cell):
    examples = [
        (method, path.replace("/v1/cells/{cell}", cell), item["requestBody"]["content"]["application/json"])
        for path, methods in api.get("/openapi.json").json()["paths"].items()
        for method, item in methods.items()
        if "requestBody" in item
    ]
    replies = {path: api.request(method, path, json=body["example"]) for method, path, body in examples}
    assert [reply.is_success for reply in replies.values()] == [True] * 6
    assert {grant["status"] for grant in replies["/v1/solve"].json()["grants"]} == {"granted"}
    assert replies["/v1/verify"].json()["violations"]["type_2"][0]["vehicles"] == ["v1", "v2"]


@pytest.mark.slow
@pytest.mark.parametrize("phases", ["examples,fuzzing,stateful", "coverage"])
def test_schemathesis_finds_no_fault(tmp_path, phases):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with own_service("--workers", 1, "--max-cells", 1000, "--max-time-limit-ms", 2000) as api:
        done = command(
            *("schemathesis.cli", "run", f"{api.url}/openapi.json", "--checks", CHECKS, "--phases", phases),
            *("--seed", 1, "--max-examples", 15, "--generation-database", "none"),
            *("--suppress-health-check", "all"),
            cwd=tmp_path,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    assert " passed" in done.stdout
