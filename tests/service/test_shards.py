"""The compose profile's nginx configuration, in front of two services on loopback."""

import os
import signal
import subprocess
from contextlib import ExitStack, suppress

import httpx
import pytest

from mode3_client import Client
from tests.support.problems import report
from tests.support.services import ROOT, eventually, free_port, needs, own_service


@pytest.fixture
def gateway(tmp_path):
    nginx, port = needs("nginx"), free_port()
    with own_service("--workers", 1) as one, own_service("--workers", 1) as two:
        temporary = "".join(
            f"{kind}_temp_path {tmp_path / kind};"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        text = (ROOT / "deploy/nginx.conf").read_text()
        for old, new in {
            "shard1:8000": f"127.0.0.1:{one.base_url.port}",
            "shard2:8000": f"127.0.0.1:{two.base_url.port}",
            "listen 8080": f"listen 127.0.0.1:{port}",
            "http {": f"http {{ {temporary}",
        }.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "nginx.conf").write_text(text)
        settings = f"daemon off; master_process off; pid {tmp_path}/pid; error_log stderr crit;"
        with subprocess.Popen(
            [nginx, "-e", "stderr", "-c", tmp_path / "nginx.conf", "-g", settings]
        ) as process:
            try:
                eventually(lambda: is_up(f"http://127.0.0.1:{port}"))
                yield f"http://127.0.0.1:{port}", one, two
            finally:
                process.terminate()


def is_up(url):
    with suppress(httpx.TransportError):
        return httpx.get(f"{url}/healthz", trust_env=False).is_success


def cells_on(shard):
    return {cell["cell_id"] for cell in shard.get("/v1/cells").json()} - {"default"}


def test_each_cell_lives_on_one_shard_and_resumes_on_the_other(gateway):
    url, one, two = gateway
    with ExitStack() as stack:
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
