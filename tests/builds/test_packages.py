"""mode3 as a user installs it, from a wheel or a git URL, on the lowest versions that it admits."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest

from mode3_sim.service import local_service
from tests.support.problems import family, packet
from tests.support.services import ROOT, needs

pytestmark = pytest.mark.slow
UV = (sys.executable, "-m", "uv", "--quiet")
# So that nothing comes from this checkout, and the kernels are those that a user gets.
AS_A_USER = ("env", "-u", "PYTHONPATH", "-u", "NUMBA_BOUNDSCHECK")


def run(*arguments, **options):
    command = [*AS_A_USER, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install(venv, *arguments):
    run(*UV, "pip", "install", "--python", venv / "bin/python", *arguments)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """It has the lowest version of each dependency for which there is a wheel, and nothing of mode3."""
    folder = tmp_path_factory.mktemp("lowest")
    run(*UV, "venv", "--python", sys.executable, folder)
    install(folder, "--resolution", "lowest-direct", "--only-binary", ":all:", "-r", ROOT / "pyproject.toml")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def from_a_wheel(venv, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    for part in ("app", "clients"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("*.egg-info"))
    for part in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / part, folder)
    run(*UV, "build", "--wheel", "--python", sys.executable, folder)
    install(venv, "--no-deps", "--reinstall", *folder.glob("dist/*.whl"))
    run(*UV, "pip", "check", "--python", venv / "bin/python")
    return venv / "bin"


@contextmanager
def serving(programs, *flags):
    with (
        local_service("--workers", "1", *flags, command=[*AS_A_USER, programs / "mode3", "serve"]) as (
            url,
            _,
        ),
        httpx.Client(base_url=url, timeout=60, trust_env=False) as api,
    ):
        yield api


@pytest.fixture(scope="module", autouse=True)
def _empty_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MODE3_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module")
def programs(from_a_wheel):
    assert run(from_a_wheel / "mode3", "compile").stderr.count("compiling") == 1
    return from_a_wheel


def test_it_compiles_only_once(programs):
    done = run(programs / "mode3", "solve", "-", "--json", input=json.dumps(family("s1")))
    assert (done.stderr, json.loads(done.stdout)["status"]) == ("", "optimal")


def test_its_service_answers_on_every_kind_of_route(programs, tmp_path):
    origin = "http://localhost:5173"
    with serving(programs, "--token", "t", "--allow-origin", origin, "--record", tmp_path) as api:
        assert (api.get("/healthz").status_code, api.get("/v1/cells").status_code) == (200, 401)
        api.headers["Authorization"] = "Bearer t"
        pages = ("/", "/static/main.js", "/docs", "/openapi.json", "/metrics", "/v1/cells")
        assert [api.get(page).status_code for page in pages] == [200] * len(pages)
        assert api.get("/", headers={"Origin": origin}).headers["Access-Control-Allow-Origin"] == origin

        api.put("/v1/cells/c", json={"clock": "stepped", "pool": "lte_10mhz"}).raise_for_status()
        reports = [packet(arrival_ms=3, delay_budget_ms=20)]
        (grant,) = api.post("/v1/cells/c/windows", json={"reports": reports}).json()["grants"]
        assert 3 <= grant["send_ms"] < 23
        assert api.get("/v1/cells/c/vehicles/v1/grant").json() == grant
        with api.stream("GET", "/v1/cells/c/grants") as stream:
            assert "id: 0" in stream.iter_lines()
        refusal = api.post("/v1/cells/c/reports", json=packet(priority=9)).json()
        assert (refusal["code"], refusal["details"][0]["field"]) == ("invalid_input", "priority")
        assert api.put("/healthz").status_code == 405
    assert "1 with the same grants" in run(programs / "mode3", "replay", tmp_path).stdout


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("mode3 --help", "solve"),
        ("mode3 serve --help", "--record"),
        ("mode3-sim compare --help", "--seeds"),
        ("mode3-sim demo --duration 1", "Conflicts, counted by the vehicles: 0"),
        ("mode3-sim compare freeway --density 10 --duration 0.5 --seeds 2 --out .", "reliability"),
    ],
)
def test_its_commands_run(programs, tmp_path, command, words):
    program, *arguments = command.split()
    assert words in run(programs / program, *arguments, cwd=tmp_path).stdout


def test_it_runs_from_a_git_url(venv, tmp_path):
    """That installs the last commit, and not the files as they are now."""
    needs("git")
    needs("the checkout's history", found=(ROOT / ".git").exists())
    install(venv, "--no-deps", "--reinstall", f"git+{ROOT.as_uri()}")
    summary = run(venv / "bin/mode3-sim", "demo", "--freeway", "--duration", 1, "--json", cwd=tmp_path)
    assert json.loads(summary.stdout)["conflicts"] == 0
