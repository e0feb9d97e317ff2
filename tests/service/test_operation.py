"""Settings, the token, logs, metrics, and stopping."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from http.client import HTTPConnection

import httpx
import psutil
import pytest

from mode3 import InputError
from mode3.station.config import Config, load_config
from mode3_client import Client, ServiceError
from tests.support import forks
from tests.support.problems import family, report
from tests.support.services import command, eventually, metric, own_service, stalled_listener

BEARER = {"Authorization": "Bearer secret"}


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    file = tmp_path / "mode3.toml"
    file.write_text('port = 1\nworkers = 1\nmax_cells = 5\n[cells.north]\nclock = "stepped"\n', "utf-16")
    monkeypatch.setenv("MODE3_PORT", "2")
    monkeypatch.setenv("MODE3_WORKERS", "2")
    config = load_config({"port": "3"}, file)
    assert (config.port, config.workers, config.max_cells, config.cells["north"].clock) == (
        3,
        2,
        5,
        "stepped",
    )


def test_every_setting_has_a_flag():
    text = command("mode3", "serve", "--help", env=os.environ | {"COLUMNS": "200", "TERM": "dumb"}).stdout
    assert [name for name in Config.model_fields if f"--{name.replace('_', '-')}" not in text] == []
    assert "<bool>" not in text


def test_a_misspelt_setting_gets_the_nearest(tmp_path):
    (tmp_path / "mode3.json").write_text('{"max_vehicle": 3}')
    with pytest.raises(InputError, match="did you mean 'max_vehicles'"):
        load_config({}, tmp_path / "mode3.json")


def test_beyond_loopback_needs_the_token_or_the_flag():
    assert load_config({}, None).host == "127.0.0.1"
    with pytest.raises(InputError, match=r"--token.*--allow-unauthenticated"):
        load_config({"host": "0.0.0.0"}, None)
    for permit in ({"token": "secret"}, {"allow_unauthenticated": True}):
        assert load_config({"host": "0.0.0.0"} | permit, None).host == "0.0.0.0"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """With a token, one allowed origin, and a limit on open files that cannot be raised."""
    limited = tmp_path_factory.mktemp("guarded") / "limited.py"
    limited.write_text("""if True:
        import resource, sys, mode3.cli
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 256))
        sys.argv.insert(1, "serve")
        mode3.cli.main()""")
    flags = ("--token", "secret", "--workers", 1, "--allow-origin", "HTTP://Page.test:80/")
    with own_service(*flags, script=limited) as api:
        yield api


def test_the_token_guards_everything_but_health(guarded, monkeypatch):
    api = guarded
    assert api.get("/healthz").status_code == 200
    for path in ("/", "/docs", "/openapi.json", "/metrics", "/static/main.js", "/v1/cells", "/v1/solve"):
        assert api.get(path).status_code == 401
        assert api.get(path, headers={"Authorization": "Bearer wrong"}).status_code == 401
    monkeypatch.setenv("MODE3_TOKEN", "secret")
    with Client(api.url) as client, Client(api.url, token="wrong") as stranger:
        assert client.info().cell_id == "default"
        with pytest.raises(ServiceError, match="Authorization: Bearer"):
            stranger.info()
    api.get("/", params={"token": "secret"})  # trades it for a cookie, which can only read
    assert (api.get("/v1/cells").status_code, api.delete("/v1/cells/default").status_code) == (200, 401)


def test_an_allowed_origin_gets_cors_on_preflights_errors_and_streams(guarded):
    page, path = {"Origin": "http://page.test"}, "/v1/cells/default"
    asking = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization"}
    with guarded.stream("GET", f"{path}/grants", headers=page | BEARER) as stream:
        replies = [stream, guarded.options(path, headers=page | asking), guarded.put(path, headers=page)]
    assert [reply.status_code for reply in replies] == [200, 200, 401]
    assert {reply.headers["access-control-allow-origin"] for reply in replies} == {"http://page.test"}
    assert "Mode3-Epoch" in stream.headers["access-control-expose-headers"]
    assert guarded.get(path, headers={"Origin": "https://page.test"} | BEARER).status_code == 403


def test_an_origin_with_a_path_is_refused():
    with pytest.raises(InputError, match="not an origin"):
        load_config({"allow_origin": "http://a.test, http://b.test/page"}, None)


def test_with_256_open_files_the_surplus_gets_429_and_health_still_answers(guarded):
    def status(path):
        connection = HTTPConnection("127.0.0.1", guarded.base_url.port, timeout=30)
        stack.callback(connection.close)
        connection.request("GET", path, headers=BEARER)
        return stack.enter_context(connection.getresponse()).status

    with ExitStack() as stack:
        streams = [status("/v1/cells/default/grants") for _ in range(140)]
        others = [status("/v1/cells") for _ in range(300)]
        assert status("/healthz") == 200
    for statuses in (streams, others):
        assert (statuses[0], statuses[-1], set(statuses)) == (200, 429, {200, 429})
    assert streams.count(200) > 64  # so the soft limit was raised
    eventually(lambda: guarded.get("/v1/cells", headers=BEARER).is_success)


def test_metrics_count_what_happened(api, cell):
    name, refused = cell.split("/")[-1], metric(api, "mode3_refused_reports_total")
    api.post(f"{cell}/windows", json={"reports": [report("a"), report("b", cqi=0), report("c", cqi=1)]})
    api.post(f"{cell}/reports", json=report(cqi=16))
    for status in ("granted", "degraded", "denied"):
        assert metric(api, "mode3_grants_total", cell=name, status=status) == 1
    assert metric(api, "mode3_solve_seconds_count", cell=name) == 1
    assert metric(api, "mode3_gap_ratio_bucket", cell=name, le="0.0") == 1
    assert metric(api, "mode3_refused_reports_total") == refused + 1
    assert f'mode3_late_windows_total{{cell="{name}"}} 0' in api.get("/metrics").text
    api.delete(cell)
    assert f'"{name}"' not in api.get("/metrics").text


@pytest.mark.skipif(not psutil.LINUX, reason="runs in a fork")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_without_waiting_for_open_streams_or_a_running_solve(stop):
    forged = 'x" level="error'
    cells = json.dumps({forged: {}})
    with (
        forks.service("mode3", "serve", "--port", 0, "--json", "--cells", cells) as service,
        httpx.Client(base_url=service.url, trust_env=False) as api,
        api.stream("GET", "/v1/cells/default/grants"),
        stalled_listener(service.url, "/v1/cells/default/views"),
        stalled_listener(service.url, "/healthz") as solving,
    ):
        body = json.dumps(family("road190", time_limit_ms=60_000))
        head = "POST /v1/solve HTTP/1.1\r\nHost: test\r\nContent-Type: application/json"
        solving.sendall(f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        process = psutil.Process(service.pid)
        eventually(lambda: any(worker.nice() > os.nice(0) for worker in process.children()))
        workers = process.children()
        process.send_signal(stop)
        eventually(lambda: process.status() == psutil.STATUS_ZOMBIE, patience_s=20)
    assert service.status == 0
    eventually(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    lines = [json.loads(line) for line in service.log.splitlines()]
    assert {line["level"] for line in lines} == {"info"}
    assert [line["cell"] for line in lines if line["event"] == "cell_created"] == ["default", forged]


@pytest.mark.parametrize(
    ("command", "module"),
    [("mode3 serve", "pydantic"), ("mode3 serve", "fastapi"), ("mode3_sim demo", "numpy")],
)
def test_ctrl_c_while_a_library_loads_prints_nothing(command, module):
    script = f"""if True:
        import runpy, signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def interrupt(event, about):
            if event == "import" and about[0] == {module!r}:
                signal.raise_signal(signal.SIGINT)
        sys.addaudithook(interrupt)
        sys.argv = {command.split()}
        runpy.run_module(sys.argv[0], run_name="__main__")"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


def test_a_port_in_use_is_a_clear_error(url):
    done = command("mode3", "serve", "--port", httpx.URL(url).port)
    assert done.returncode == 2
    assert "use another --port" in done.stderr
