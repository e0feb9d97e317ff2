"""The compose file on a real engine. `run`, beside this file, builds the image and names the engine."""

import os
import subprocess
from contextlib import contextmanager, suppress
from time import monotonic, sleep

import httpx
import pytest
import yaml

from mode3 import verify
from tests.support.problems import report
from tests.support.services import ROOT, metric

pytestmark = pytest.mark.containers
FILE = ROOT / "docker-compose.yml"
STOP = "--profile shards --profile city down"
PATIENCE_S = 600


def run(*words):
    """What the command printed."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": PATIENCE_S}
    done = subprocess.run(words, env=os.environ | {"MODE3_TOKEN": ""}, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def until(check):
    """The first true value of `check()`, from a service that may be away for a while."""
    give_up_s = monotonic() + PATIENCE_S
    while monotonic() < give_up_s:
        with suppress(httpx.HTTPError):
            if value := check():
                return value
        sleep(0.2)
    pytest.fail("it never happened")


@pytest.fixture
def compose(tmp_path):
    """Runs compose on the file as it is, but with the image that is already built."""
    project, engine, images = os.environ["IMAGE"], os.environ["ENGINE"], tmp_path / "images.yml"
    built = [name for name, each in yaml.safe_load(FILE.read_text())["services"].items() if "build" in each]
    images.write_text(yaml.safe_dump({"services": {name: {"image": project} for name in built}}))

    def call(words):
        return run(*os.environ["COMPOSE"].split(), "-p", project, "-f", FILE, "-f", images, *words.split())

    yield call
    try:
        print(call("--profile city logs --no-color --tail 30"))  # shown if the test failed
    finally:
        call(f"{STOP} --volumes")
    left = run(engine, "ps", "--all", "--format", "{{.Names}}") + run(engine, "network", "ls")
    assert project not in left


@contextmanager
def published(port):
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as api:
        yield api


def verified_window(api, cell, enough):
    """A window from now on that has enough grants. They are checked here, against its problem."""

    def get(path):
        return api.get(f"/v1/cells/{cell}/windows/{path}").raise_for_status().json()

    def fresh():
        result = get("latest")
        if result["window"] > first and sum(g["status"] == "granted" for g in result["grants"]) >= enough:
            return get(f"{result['window']}/problem"), result
        return None

    first = until(lambda: get("latest"))["window"]
    problem, result = until(fresh)
    assert verify(problem, result).valid
    return result


def test_the_demo_grants_all_40_and_outlasts_a_restart_of_its_enodeb(compose):
    compose("up --detach --no-build")
    with published(8000) as api:
        verified_window(api, "demo", 40)
        assert "<html" in api.get("/").text
        epoch = api.get("/v1/cells/demo").json()["state"]["epoch"]
        compose("restart enodeb")
        verified_window(api, "demo", 40)
        assert api.get("/v1/cells/demo").json()["state"]["epoch"] == epoch
    compose("stop fleet")
    enodeb, fleet = (compose(f"logs --no-color {name}") for name in ("enodeb", "fleet"))
    assert "Dashboard: http://127.0.0.1:8000/" in enodeb
    assert "Dashboard: http://127.0.0.1:8000/" in fleet
    assert "Conflicts, counted by the vehicles: 0" in fleet


def test_the_city_is_solved_on_dask_and_goes_on_without_a_worker(compose):
    def solved_on_dask(workers):
        """A busy machine may make real time fall back, so a stepped cell shows that the workers do solve."""
        until(lambda: metric(api, "mode3_dask_threads") == workers)
        result = api.post("/v1/cells/steps/windows", json={"reports": [report(position_m=[0, 0])]}).json()
        assert (result["grants"][0]["status"], result.get("warnings")) == ("granted", None)

    compose("--profile city up --detach --no-build city-fleet")
    with published(8001) as api:
        verified_window(api, "city", 100)
        compose("--profile city stop dask-worker1")
        until(lambda: metric(api, "mode3_dask_threads") < 2)
        verified_window(api, "city", 100)
        compose("--profile city stop city-fleet")
        api.delete("/v1/cells/city").raise_for_status()
        settings = {"clock": "stepped", "sites": {"spacing_m": 600}, "solver": {"objective": "reliability"}}
        api.put("/v1/cells/steps", json=settings).raise_for_status()
        solved_on_dask(1)
        compose("--profile city start dask-worker1")
        solved_on_dask(2)
    assert "Dashboard: http://127.0.0.1:8001/" in compose("--profile city logs --no-color city")
    assert "Conflicts, counted by the vehicles: 0" in compose("--profile city logs --no-color city-fleet")


def test_another_user_finds_the_solver_compiled():
    flags = "--rm", "--network", "none", "--user", "1000"
    said = run(os.environ["ENGINE"], "run", *flags, os.environ["IMAGE"], "mode3", "compile")
    assert "is compiled" in said
    assert "compiling" not in said


@pytest.mark.parametrize("path", ["docker-compose.yml", "docs/deployment.md"])
@pytest.mark.parametrize("words", ["--profile city up --build city-fleet", STOP])
def test_users_are_given_the_commands_that_work_here(path, words):
    assert f"docker compose {words}" in (ROOT / path).read_text()
