"""Running the commands, and looking at a live service."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from time import monotonic, sleep

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from mode3_sim.service import SERVE, local_service

ROOT = Path(__file__).parents[2]
FAULTY = (sys.executable, str(Path(__file__).with_name("faulty.py")))
JSON = {"Content-Type": "application/json"}


def needs(tool, among=None, found=None):
    """The tool's path. Without it the test is skipped, except in CI, which installs every tool."""
    path = found or shutil.which(tool, path=among or f"{os.environ['PATH']}:/usr/sbin")
    if not path:
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(f"{tool} is not installed")
    return path


def command(module, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", module, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=120,
        **options,
    )


def json_of(module, *arguments):
    done = command(module, *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def own_service(*flags, command=SERVE):
    """An httpx client of a new service, with its `url` and `pid`."""
    with (
        local_service(*map(str, flags), command=command) as (url, pid),
        httpx.Client(base_url=url, timeout=30, trust_env=False) as api,
    ):
        api.url, api.pid = url, pid
        yield api


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(check, patience_s=20):
    """The first true value of `check()`."""
    give_up_s = monotonic() + patience_s
    while not (value := check()):
        assert monotonic() < give_up_s, "it never happened"
        sleep(0.02)
    return value


def metric(api, name, **labels):
    """Summed over the labels that are not given."""
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def events(response):
    """The id and the parsed data of each server-sent event."""
    for line in response.iter_lines():
        if line.startswith("id: "):
            number = int(line[4:])
        elif line.startswith("data: "):
            yield number, json.loads(line[6:])


@contextmanager
def stalled_listener(url, path):
    """A socket that has asked for a stream, and reads none of it."""
    with socket.socket() as stream:
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stream.connect(("127.0.0.1", httpx.URL(url).port))
        stream.sendall(f"GET {path} HTTP/1.1\r\nHost: test\r\n\r\n".encode())
        yield stream
