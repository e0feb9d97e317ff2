"""HTTP as real clients speak it: upgrades, gzip, trailing slashes and origins."""

import asyncio
import gzip
import json
import mimetypes
import socket
import subprocess
from http.client import HTTPResponse

import httpx
import pytest
from starlette.requests import Request

from mode3.api.app import create_app
from mode3.api.body import read_body
from mode3.cell.errors import Refusal
from mode3.codec.limits import Limits
from mode3.station.config import Config
from mode3.station.station import Station
from tests.support.problems import problem, report
from tests.support.services import JSON, needs

H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAAAAIAAAAB\r\n"
STEP = json.dumps({"reports": [report()]}).encode()
GZIP = JSON | {"Content-Encoding": "gzip"}


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("piece_bytes", [1, 10_000])
def test_a_body_beside_an_offer_to_upgrade_is_read(api, cell, chunked, piece_bytes):
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(STEP)}"
    head = (
        f"POST {cell}/windows HTTP/1.1\r\nHost: t\r\n{H2C}Content-Type: application/json\r\n{framing}\r\n\r\n"
    )
    request = head.encode() + (b"%x\r\n%b\r\n0\r\n\r\n" % (len(STEP), STEP) if chunked else STEP)
    with socket.create_connection(("127.0.0.1", api.base_url.port), timeout=30) as raw:
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for window in range(2):  # the connection stays usable
            for start in range(0, len(request), piece_bytes):
                raw.sendall(request[start : start + piece_bytes])
            reply = HTTPResponse(raw)
            reply.begin()
            result = json.load(reply)
            assert (result["window"], len(result["grants"])) == (window, 1)


def test_curl_with_http2_sets_the_clock(url, cell):
    flags = ["--silent", "--http2", "--noproxy", "*", "-X", "PUT", "-H", "Content-Type: application/json"]
    body = '{"clock": "stepped", "period_ms": 20}'
    info = json.loads(subprocess.check_output([needs("curl"), *flags, "-d", body, url + cell]))
    assert (info["clock"], info["period_ms"]) == ("stepped", 20)


@pytest.mark.parametrize(
    "headers", [{b"content-length": b"20"}, {b"transfer-encoding": b"chunked", b"upgrade": b"h2c"}]
)
def test_a_body_that_a_parser_lost_is_an_error(headers):
    async def nothing():
        return {"type": "http.request", "body": b""}

    request = Request({"type": "http", "headers": list(headers.items())}, nothing)
    with pytest.raises(Refusal, match="announced"):
        asyncio.run(read_body(request, Limits()))


def test_a_step_with_nobody_attached_carries_a_warning(api, cell):
    assert "No vehicle is attached" in api.post(f"{cell}/windows").json()["warnings"][0]
    assert "warnings" not in api.post(f"{cell}/windows", content=STEP, headers=JSON).json()


def test_a_gzip_body_is_taken(api, cell):
    for path, body in {f"{cell}/windows": STEP, "/v1/solve": json.dumps(problem(report())).encode()}.items():
        assert len(api.post(path, content=gzip.compress(body), headers=GZIP).json()["grants"]) == 1


@pytest.mark.parametrize(
    ("body", "encoding", "status", "words"),
    [
        (gzip.compress(b" " * 2**20) * 33, "gzip", 413, "--max-body-mb"),
        (gzip.compress(STEP)[:-9], "gzip", 422, "not whole gzip"),
        (STEP, "gzip", 422, "not whole gzip"),
        (b"\x1b\x00", "br", 415, "as gzip"),
    ],
    ids=["too large", "cut short", "plain", "brotli"],
)
def test_a_body_that_cannot_be_unpacked_runs_no_window(api, cell, body, encoding, status, words):
    reply = api.post(f"{cell}/windows", content=body, headers=JSON | {"Content-Encoding": encoding})
    assert (reply.status_code, words in reply.json()["message"]) == (status, True)
    assert api.get(cell).json()["state"]["window"] is None


def test_a_trailing_slash_is_taken_unless_it_ends_an_id(api, cell):
    assert api.post(f"{cell}/reports/", json=[report("a"), report("b"), report("b/")]).status_code == 202
    assert api.post(f"{cell}/windows/").json()["window"] == 0
    assert api.get(f"{cell}/vehicles/a/grant/").json()["vehicle_id"] == "a"
    assert [api.delete(f"{cell}/vehicles/{name}/").status_code for name in "ab"] == [204, 204]
    assert [grant["vehicle_id"] for grant in api.post(f"{cell}/windows").json()["grants"]] == ["b"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://own.test:81", "Host": "own.test:80"}, 403),
        ({"Origin": "http://own.test", "Host": "own.test", "Sec-Fetch-Site": "cross-site"}, 403),
        ({"Origin": "http://own.test:8080", "Host": "own.test:8080"}, 200),
        ({"Origin": "https://own.test", "Host": "rewritten:8000", "Sec-Fetch-Site": "same-origin"}, 200),
    ],
)
def test_only_our_own_pages_can_step_a_cell(api, cell, headers, status):
    reply = api.post(f"{cell}/windows", headers=headers)
    assert (reply.status_code, "--allow-origin" in reply.text) == (status, status == 403)
    assert api.get(cell).json()["state"]["window"] == (0 if status == 200 else None)


def test_scripts_have_their_type_whatever_the_system_says():
    mimetypes.add_type("text/plain", ".js")  # as many a Windows registry does
    client = httpx.AsyncClient(transport=httpx.ASGITransport(create_app(Station(Config()))))
    reply = asyncio.run(client.get("http://in-process/static/main.js"))
    assert reply.headers["content-type"].startswith("text/javascript")
