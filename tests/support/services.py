"""Running the commands, and looking at a live service."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic, sleep

import httpx
import pytest

from benchmarks import release, serving
from benchmarks.serving import JSON, events, metric, stalled_listener
from mode3_sim.service import OWN_FLAGS, SERVE
from tests.support import forks

__all__ = ["JSON", "events", "metric", "own_service", "stalled_listener"]

ROOT = Path(__file__).parents[2]


def needs(tool, among=None, found=None):
    """The tool's path. Without it the test is skipped, except in CI, which installs every tool."""
    path = found or shutil.which(tool, path=among or f"{os.environ['PATH']}:/usr/sbin")
    if not path:
        _do_without(f"{tool} is not installed")
    return path


def needs_cpp():
    for tool in ("c++", "cmake", "curl-config"):
        needs(tool)
    needs("nlohmann-json3-dev", found=Path("/usr/include/nlohmann").exists())


def needs_ns3():
    needs_cpp()
    needs("libns3-dev", found=Path("/usr/include/ns3").exists())


def packages_of(commit):
    """The environment in which Python imports a release's packages. It needs the project's history."""
    try:
        return release.sides(commit)["release"]
    except SystemExit as missing:
        _do_without(str(missing))


def _do_without(reason):
    (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(reason)


def command(module, *arguments, **options):
    """Give it `env` to have a new interpreter, which a test of imports or of starting up needs."""
    if options.keys() <= {"input", "cwd"} and sys.platform == "linux":
        return forks.run(module, arguments, **options)
    return subprocess.run(
        [sys.executable, "-m", module, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )


def own_service(*flags, script=None, command=None):
    """An httpx client of a new service, or of a `script` that serves. A `command` gets new interpreters."""
    if command or sys.platform != "linux":
        return serving.own_service(*flags, command=command or ((sys.executable, script) if script else SERVE))
    return serving.client_of(
        _forked_service(*([script] if script else ["mode3", "serve"]), *OWN_FLAGS, *flags)
    )


@contextmanager
def _forked_service(*words):
    with forks.service(*words) as service:
        yield service.url, service.pid


def json_of(module, *arguments):
    done = command(module, *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_up(url):
    with suppress(httpx.TransportError):
        # Without certificates, which would take longer to load than the request takes.
        return httpx.get(f"{url}/healthz", trust_env=False, verify=False).is_success


def eventually(check, patience_s=120):
    """The first true value of `check()`."""
    give_up_s = monotonic() + patience_s
    while not (value := check()):
        assert monotonic() < give_up_s, "it never happened"
        sleep(0.02)
    return value
