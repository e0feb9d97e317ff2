"""The compose profile's nginx configuration, in front of two services on loopback."""

import os
import re
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import httpx
import pytest

from mode3.codec.limits import Limits
from mode3.station.station import SOLVE_GRACE_S
from mode3_client import Client
from tests.support.problems import report
from tests.support.services import ROOT, eventually, free_port, is_up, needs, own_service

CONFIGURATION = (ROOT / "deploy/nginx.conf").read_text()


@pytest.fixture(scope="module")
def shards():
    needs("nginx")
    with own_service("--workers", 1) as one, own_service("--workers", 1) as two:
        yield one, two


@contextmanager
def gateway(folder, shards, **timeouts):
    """The shards have fixed addresses here, so nothing is resolved, and an older nginx will do."""
    port, text = free_port(), CONFIGURATION
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    changes = {
        "shard1:8080": f"127.0.0.1:{shards[0].base_url.port}",
        "shard2:8080": f"127.0.0.1:{shards[1].base_url.port}",
        " resolve;": ";",
        "resolver 127.*": "",
        "listen 8080": f"listen 127.0.0.1:{port}",
        "http {": "http {" + "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds),
    } | {rf"{name} \w+": f"{name} {value}" for name, value in timeouts.items()}
    for old, new in changes.items():
        text, found = re.subn(old, new, text)
        assert found
    (folder / "nginx.conf").write_text(text)
    settings = f"daemon off; master_process off; pid {folder}/pid; error_log stderr crit;"
    command = [needs("nginx"), "-e", "stderr", "-c", folder / "nginx.conf", "-g", settings]
    with subprocess.Popen(command) as process:
        try:
            eventually(lambda: is_up(f"http://127.0.0.1:{port}"))
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def cells_on(shard):
    return {cell["cell_id"] for cell in shard.get("/v1/cells").json()} - {"default"}


def test_the_gateway_outwaits_the_last_solve_of_a_full_queue():
    limits = Limits()
    turns = 1 + limits.max_queued_solves / limits.max_running_solves
    timeout_s = int(re.search(r"proxy_read_timeout (\d+)s", CONFIGURATION)[1])
    assert timeout_s > turns * (limits.max_time_limit_ms / 1000 + SOLVE_GRACE_S)


def test_a_slow_request_moves_no_cell_and_our_own_page_is_heard(tmp_path, shards):
    with (
        gateway(tmp_path, shards, proxy_read_timeout="1s", proxy_next_upstream_timeout="500ms") as url,
        httpx.Client(base_url=f"{url}/v1/cells", headers={"Origin": url}, trust_env=False) as api,
    ):
        api.put("slow", json={"clock": "stepped"})
        assert api.post("slow/reports", json=report()).status_code == 202
        assert api.get("slow/vehicles/v1/grant", params={"wait_ms": 5000}).status_code == 504
        assert api.delete("slow", headers={"Origin": "http://other.test"}).status_code == 403
        assert api.delete("slow").status_code == 204


def test_each_cell_lives_on_one_shard_and_resumes_on_the_other(tmp_path, shards):
    one, two = shards
    with gateway(tmp_path, shards) as url, ExitStack() as stack:
        clients = {f"zoné #{i}": stack.enter_context(Client(url, f"zoné #{i}")) for i in range(24)}
        streams = {}
        for name, client in clients.items():
            client.configure(clock="stepped", pool={"subframes": 7})
            streams[name] = client.follow("a/b")
            # One small event arrives at once only if the stream is not buffered.
            assert client.step(report("a/b")).grants == [next(streams[name])]
        lost, kept = cells_on(one), cells_on(two)
        assert lost
        assert kept
        assert lost ^ kept == set(clients)

        os.kill(one.pid, signal.SIGKILL)
        for name, client in clients.items():
            (grant,) = client.step().grants
            assert (client.restarts, grant.window) == ((1, 0) if name in lost else (0, 1))
            assert next(streams[name]) == grant
            assert client.info().pool.subframes == 7
        assert cells_on(two) == set(clients)
