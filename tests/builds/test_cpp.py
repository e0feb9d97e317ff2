"""The C++ client and the ns-3 example, built with CMake, against a real service."""

import csv
import json
import os
import subprocess
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from time import sleep

import pytest

from mode3 import Report
from tests.support.services import ROOT, free_port, needs_cpp, needs_ns3, own_service

pytestmark = pytest.mark.slow
CELL = "/v1/cells/c%2B%2B"


def build(source, folder):
    needs_cpp()
    flags = "-DCMAKE_CXX_FLAGS=-Wall -Wextra -Wpedantic -Wshadow -Werror -D_GLIBCXX_ASSERTIONS"
    for arguments in (["-S", source, "-B", folder, flags], ["--build", folder]):
        done = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    return build(ROOT / "tests/builds/cpp", tmp_path_factory.mktemp("driver")) / "driver"


@pytest.fixture
def call(driver):
    """Makes a call in C++. The environment names a proxy that is not there, and loopback must pass it by."""
    proxy = {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": "", "NO_PROXY": ""}
    options = {"env": os.environ | proxy | {"MODE3_TOKEN": "inherited"}, "text": True}
    with subprocess.Popen([driver], stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as process:

        def call(*words):
            print(json.dumps(words), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        call.open = lambda url, settings=None, **options: call("open", url, "c++", settings, options)
        yield call
    assert process.returncode == 0


@pytest.fixture
def gateway(api):
    """In front of the service. It keeps the `bodies`, and meets the next requests with its `faults`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.bodies.append(body)
            fault = server.faults.pop(0) if server.faults else None
            if isinstance(fault, int):
                self.answer(fault, b"<html>A page</html>", {})
                return
            reply = api.request(self.command, self.path, content=body, headers=dict(self.headers))
            if fault == "late":
                sleep(1.5)
            if not fault:
                self.answer(reply.status_code, reply.content, reply.headers)

        do_PUT = do_DELETE = do_POST

        def answer(self, status, content, headers):
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name.title(), value)
            self.end_headers()
            self.wfile.write(content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.bodies, server.faults = f"http://127.0.0.1:{server.server_port}", [], []
        Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()
    api.delete(CELL)


def as_typed(result):
    """What the C++ types must hold, from the other form of the result: the list of grants."""
    for grant in result["grants"]:
        for answer in grant.get("packets", [grant]):
            copies = (
                []
                if answer["status"] == "denied"
                else [answer, *filter(None, answer.get("repeats", [answer.get("repeat")]))]
            )
            transmissions = [
                {
                    "send_ms": int(send_ms := copy.get("send_ms", result["start_ms"] + answer["offset_ms"])),
                    "send_us": 1000 * send_ms,
                    "subframe": copy["subframe"],
                    "first_subchannel": copy["subchannels"][0],
                    "width": len(copy["subchannels"]),
                    "subchannel_mask": sum(2**k for k in copy["subchannels"]),
                }
                for copy in copies
            ]
            numbers = (
                "arrival_ms",
                "rate_mbps",
                "mcs",
                "transport_block_bytes",
                "since",
                "sfn",
                "subframe_number",
                "slot_number",
            )
            yield (
                {name: answer.get(name) for name in numbers}
                | {name: answer.get(name, "") for name in ("flow_id", "status", "reason", "advice")}
                | {"vehicle_id": grant["vehicle_id"], "site_id": grant.get("site_id", "")}
                | {"riv": answer.get("dci_5a", {}).get("riv"), "transmissions": transmissions}
                | {"time_gap": answer.get("dci_5a", {}).get("time_gap", 0)}
                | {name: answer.get("dci_3_0", {}).get(name) for name in ("friv", "triv")}
            )


def step_and_compare(call, api, fleet):
    found = call("step", fleet)
    assert "thrown" not in found, found
    served = api.get(f"{CELL}/windows/latest").json()
    assert found["grants"] == list(as_typed(served))
    left_out = {"handovers": 0, "warnings": [], "expected_prr": None, "slot_ms": 1}
    assert found | {"grants": None} == {name: (left_out | served)[name] for name in found} | {"grants": None}
    return found


@pytest.mark.parametrize(
    ("settings", "fleet", "shows"),
    [
        ({}, "plain", lambda grant: grant["reason"] == "packet_too_large"),
        ({"origin_ms": 3 * 10**12}, "plain", lambda grant: grant["transmissions"]),
        ({}, "flows", lambda grant: grant["arrival_ms"] == 52.5),
        ({"solver": {"repeats": True}}, "flows", lambda grant: len(grant["transmissions"]) == 2),
        ({"pool": "nr_20mhz", "solver": {"repeats": True}}, "flows", lambda g: len(g["transmissions"]) == 3),
        ({"sites": {"spacing_m": 500}}, "flows", lambda grant: grant["site_id"]),
        ({}, "globe", lambda grant: grant["vehicle_id"] == "east"),
        ({"pool": None, "solver": None}, "rate", lambda g: g["transmissions"][0]["subchannel_mask"] == 0b101),
    ],
    ids=["plain", "a late origin", "flows", "repeats", "nr", "sites", "globe", "a rate with a gap"],
)
def test_the_typed_result_is_the_services(call, api, url, settings, fleet, shows):
    assert call.open(url + "/", settings) is None
    assert any(map(shows, step_and_compare(call, api, fleet)["grants"]))
    assert step_and_compare(call, api, "none")["window"] == 1
    assert call("clock") == [settings.get("origin_ms", 0) + 200, 100]


def test_every_field_of_a_report_is_sent_and_a_refusal_is_thrown(call, gateway):
    call.open(gateway.url)
    refusal = call("step", "everything")
    assert (refusal["thrown"], refusal["code"]) == ("Error", "invalid_input")
    assert "vehicle 'a/b ü'" in refusal["message"]
    (sent,) = json.loads(gateway.bodies[-1])["reports"]
    assert sent.keys() == Report.model_fields.keys()
    assert (sent["power_dbm"], sent["path_loss_db"]) == (10, {"v2": 87.5})
    assert (sent["sinr_db"], sent["latitude_deg"], sent["arrival_ms"]) == ([12.5, None], 48.1234567891, 0.1)
    assert call("step", "plain")["window"] == 0


@pytest.mark.parametrize(("fleet", "words"), [("nan", "'a/b ü', arrival_ms: "), ("latin1", "UTF-8")])
def test_what_json_cannot_hold_is_refused_before_it_is_sent(call, api, url, fleet, words):
    call.open(url)
    assert words in call("step", fleet)["message"]
    assert api.get(CELL).json()["state"]["window"] is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"period": 20}, "period_ms"), ({"clock": "realtime"}, "stepped"), (["period_ms", 20], "an object")],
)
def test_bad_settings_get_advice(call, url, settings, words):
    assert words in call.open(url, settings)["message"]


def test_a_vehicle_leaves_and_the_cell_ends_with_its_object(call, api, url):
    api.put(CELL, json={"clock": "stepped"})
    api.post(
        f"{CELL}/windows", json={"reports": [{"vehicle_id": 1, "rate_mbps": 7, "clusters": 1, "cqi": 15}]}
    )
    call.open(url)
    assert call("step", "flows")["window"] == 0
    assert [call("leave", name) for name in ("a/b ü", "..", "..", "nobody")] == [None] * 4
    assert api.get(CELL).json()["state"]["vehicles"] == 1
    answers = {(grant["flow_id"], grant["reason"]) for grant in call("step", "none")["grants"]}
    assert ("later", "vehicle_left") in answers
    call("close")
    assert api.get(CELL).status_code == 404


@pytest.mark.parametrize("faults", [["lost", "lost"], ["late"], [503, 502, "lost", 504]])
def test_a_step_runs_once_however_often_it_is_sent(call, api, gateway, faults):
    call.open(gateway.url, timeout_s=1)
    gateway.faults += faults
    assert step_and_compare(call, api, "flows")["window"] == 0
    assert (gateway.faults, call("step", "none")["window"]) == ([], 1)


def test_a_hung_service_is_waited_for_once(call, gateway):
    call.open(gateway.url, timeout_s=1, patience_s=0.5)
    gateway.faults += ["late", "late"]
    assert (call("step", "flows")["thrown"], gateway.faults) == ("Unreachable", ["late"])


def test_after_unreachable_only_the_same_step_goes_on(call, api, gateway):
    call.open(gateway.url, patience_s=0)
    gateway.faults.append("lost")
    assert call("step", "flows")["thrown"] == "Unreachable"
    assert call("step", "plain")["code"] == "wrong_window"
    assert step_and_compare(call, api, "flows")["window"] == 0


@pytest.mark.parametrize("is_taken", [False, True])
def test_a_lost_cell_is_not_passed_over(call, api, url, is_taken):
    call.open(url)
    call("step", "flows")
    api.delete(CELL)
    if is_taken:
        api.put(CELL, json={"clock": "stepped"})
    for refusal in (call("step", "none"), call("leave", "large")):
        assert (refusal["code"], "origin_ms 100 " in refusal["message"]) == ("restarted", True)
    call("close")
    assert api.delete(CELL).is_success == is_taken


def test_a_reset_repeats_the_run_and_a_wrong_time_is_refused(call, gateway):
    call.open(gateway.url, {"origin_ms": 20})
    first = call("step", "flows")
    assert json.loads(gateway.bodies[-1])["start_ms"] == 20
    assert call("step at", "none", 70)["code"] == "wrong_time"
    gateway.faults.append("lost")
    assert call("reset") is None
    assert call("step at", "flows", 20)["grants"] == first["grants"]


@pytest.mark.parametrize("status", [200, 301, 404])
def test_a_web_page_does_not_pass_for_the_service(call, gateway, status):
    gateway.faults.append(status)
    assert call.open(gateway.url)["code"] == "not_mode3"


def test_an_address_that_leads_nowhere_is_shown_without_its_password(call):
    refusal = call.open(f"http://me:hidden@127.0.0.1:{free_port()}", patience_s=0.1)
    assert (refusal["thrown"], "mode3 serve" in refusal["message"]) == ("Unreachable", True)
    assert "hidden" not in refusal["message"]
    assert "as in http://" in call.open("127.0.0.1:8000")["message"]


def test_the_token_comes_from_the_options_or_the_environment(call):
    with own_service("--workers", 1, "--token", "inherited") as api:
        assert call.open(api.url, token="wrong")["code"] == "unauthorized"
        assert call.open(api.url, token="inherited\n")["code"] == "invalid_input"
        assert call.open(api.url.replace("//", "//me:password@")) is None
        assert call("step", "plain")["window"] == 0


@pytest.fixture(scope="module")
def freeway(tmp_path_factory):
    needs_ns3()
    return build(ROOT / "clients/cpp/examples/ns3", tmp_path_factory.mktemp("ns3")) / "freeway"


@pytest.mark.parametrize("repeats", [False, True])
def test_the_nodes_of_ns_3_move_and_send_each_packet_once_and_in_time(freeway, url, repeats):
    output = subprocess.check_output([freeway, f"--url={url}", f"--repeats={int(repeats)}"], text=True)
    packets = defaultdict(list)
    for row in csv.DictReader(output.splitlines()):
        packets[row["car"], float(row["arrival_ms"])].append(row)
    assert len(packets) > 500
    lives = {tuple(row["event"] for row in rows) for rows in packets.values()}
    assert lives | {("born", "sent")} == {("born", "sent"), *[("born", "sent", "repeated")] * repeats}

    senders_m = defaultdict(list)
    for (_, arrival_ms), (born, *copies) in packets.items():
        for copy in copies:
            time_ms, x_m = float(copy["time_ms"]), float(copy["x_m"])
            assert time_ms.is_integer()
            assert arrival_ms <= time_ms < arrival_ms + 100
            assert abs(x_m - float(born["x_m"])) >= 0.025 * (time_ms - arrival_ms) - 0.002
            # Within the cluster range, less what they drive in a window, no two share a subframe.
            assert all(abs(x_m - other_m) > 145 for other_m in senders_m[time_ms])
            senders_m[time_ms].append(x_m)
