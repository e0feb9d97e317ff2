"""The commands that the Dockerfile and the compose file hold, run outside a container."""

import json
import os
import re
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import pytest
import yaml
from packaging.specifiers import SpecifierSet

from benchmarks.cluster import wait_for_workers
from mode3_client.proxies import proxy_for
from tests.support.problems import report
from tests.support.services import ROOT, eventually, free_port, is_up

DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
HEALTH_CHECK, SERVE = map(json.loads, re.findall(r"CMD (\[.*\])", DOCKERFILE))


def environment_of(service, port):
    """The image's and the service's, but on loopback and with no token set."""
    image = dict(pair.split("=") for pair in re.search(r"^ENV (.*)", DOCKERFILE, re.MULTILINE)[1].split())
    own = {name: re.sub(r"\$\{\w+:-\}", "", value) for name, value in service.get("environment", {}).items()}
    here = {"PATH": str(Path(sys.executable).parent), "MODE3_HOST": "127.0.0.1", "MODE3_PORT": str(port)}
    return os.environ | image | own | here


def test_the_fleet_runs_against_the_enodeb_once_that_is_healthy(tmp_path):
    port = free_port()
    enodeb, fleet = (environment_of(SERVICES[name], port) for name in ("enodeb", "fleet"))
    command = [word.replace("enodeb:8000", f"127.0.0.1:{port}") for word in SERVICES["fleet"]["command"]]

    def healthy():
        return subprocess.run(HEALTH_CHECK, env=enodeb, capture_output=True).returncode == 0

    assert not healthy()
    with subprocess.Popen(SERVE, env=enodeb | {"MODE3_WORKERS": "1"}, cwd=tmp_path) as service:
        try:
            eventually(lambda: is_up(f"http://127.0.0.1:{port}"))
            assert healthy()
            done = subprocess.run(
                [*command, "--duration", "1"], env=fleet, capture_output=True, text=True, timeout=60
            )
        finally:
            service.terminate()
    assert (done.returncode, service.returncode) == (0, 0), done.stderr
    assert "Dashboard: http://127.0.0.1:8000/" in done.stdout
    assert "Conflicts, counted by the vehicles: 0" in done.stdout


@pytest.mark.slow
def test_the_city_runs_on_its_dask_workers(tmp_path):
    port, dask_port = free_port(), free_port()
    here = {"8786": str(dask_port), "dask-scheduler": "127.0.0.1", "city:8001": f"127.0.0.1:{port}"}

    def start(name, *flags, **options):
        words = [re.sub("|".join(here), lambda found: here[found[0]], w) for w in SERVICES[name]["command"]]
        environment = environment_of(SERVICES[name], port)
        process = stack.enter_context(subprocess.Popen([*words, *flags], env=environment, **options))
        stack.callback(process.terminate)
        return process

    with ExitStack() as stack, httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as api:
        for name in SERVICES["city"]["depends_on"]:
            start(name, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", cwd=tmp_path)
        start("city", cwd=tmp_path)
        eventually(lambda: is_up(f"http://127.0.0.1:{port}"))
        wait_for_workers(api, 2)
        fleet = start("city-fleet", "--duration", "3", "--json", stdout=subprocess.PIPE)
        summary = json.loads(fleet.communicate(timeout=60)[0])
        assert (fleet.returncode, summary["conflicts"], summary["grants"]["granted"] > 0) == (0, 0, True)
        # A busy machine may make real time fall back, so a stepped cell shows that the workers do solve.
        api.delete("/v1/cells/city").raise_for_status()
        api.put("/v1/cells/steps", json={"clock": "stepped", "sites": {"spacing_m": 600}}).raise_for_status()
        wait_for_workers(api, 2)
        result = api.post("/v1/cells/steps/windows", json={"reports": [report(position_m=[0, 0])]}).json()
        assert (result["grants"][0]["status"], result.get("warnings")) == ("granted", None)


@pytest.mark.parametrize("name", ["fleet", "city-fleet"])
def test_a_fleet_goes_past_a_proxy_that_docker_hands_it(monkeypatch, name):
    fleet = SERVICES[name]
    address = urlsplit(fleet["command"][fleet["command"].index("--url") + 1])
    for name, value in {"http_proxy": "http://127.0.0.1:3128", "no_proxy": "elsewhere"}.items():
        monkeypatch.setenv(name, value)
        monkeypatch.setenv(name.upper(), value)
    assert proxy_for(address)
    for name, value in fleet["environment"].items():
        monkeypatch.setenv(name, value)
    assert proxy_for(address) is None


def test_the_health_check_outlasts_a_slow_compile():
    """The slowest seen took 140 s, on a machine with three times more work than cores."""
    assert int(re.search(r"--start-period=(\d+)s", DOCKERFILE)[1]) > 2 * 140


@pytest.mark.parametrize("path", ["/healthz", "/metrics", "/"])
def test_a_monitor_may_ask_with_head(api, path):
    head, get = api.head(path), api.get(path)
    assert (head.status_code, head.content, get.status_code) == (200, b"", 200)
    assert head.headers["Content-Type"] == get.headers["Content-Type"]
    assert api.put(path).headers["Allow"] == "GET, HEAD"


def test_make_and_pip_take_the_same_pythons():
    check = re.search(r"-c 'import sys; sys.exit\((.*)\)'", (ROOT / "Makefile").read_text())[1]
    wanted = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    minors = range(9, 18)
    by_make = [n for n in minors if not eval(check, {"sys": SimpleNamespace(version_info=(3, n, 1))})]
    assert by_make == [n for n in minors if f"3.{n}.1" in wanted] == [11, 12, 13, 14]


def test_every_port_is_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
