"""The manual's examples run and print what it says, and its tables and links are true."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mode3 import CellSettings, Grant, Pool, Report, SolverSettings
from mode3.api.errors import STATUS
from mode3.codec.limits import Limits
from mode3.schema.radio import RadioSettings
from mode3.schema.result import Reason
from mode3.station.config import Config, load_config
from mode3.telemetry.metrics import Metrics
from mode3_sim.radio.settings import Radio
from tests.support import forks
from tests.support.services import ROOT, metric, needs, needs_cpp, needs_ns3, own_service

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
RUNNERS = {
    "sh": ["bash", "-ec"],
    "python": [sys.executable, "-c"],
    "matlab": ["octave-cli", "--norc", "--no-history", "--eval"],
}
GSON = Path("/usr/share/java/gson.jar")
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
# By the first word of a section's heading.
TOOLS = {
    "SUMO": lambda: needs("sumo", PATH),
    "MATLAB": lambda: needs("octave-cli"),
    "Java": lambda: needs("javac") and needs("libgoogle-gson-java", found=GSON.exists()),
    "C++": needs_cpp,
    "ns-3": needs_ns3,
    "Generated": lambda: needs("npm"),
}
SLOW = ("C++", "ns-3", "Generated")


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def examples():
    """Each page's, except that a section that needs a tool goes apart, to be skipped without it."""
    for name, text in TEXTS.items():
        parts = {}
        for section in text.split("\n## "):
            topic = next(filter(section.startswith, TOOLS), None)
            parts[topic] = f"{parts.get(topic, '')}\n{section}"
        for topic, part in parts.items():
            if any(kind in RUNNERS for kind, _ in blocks(part)):
                label = f"{name}-{topic.lower()}" if topic else name
                yield pytest.param(part, topic, id=label, marks=[pytest.mark.slow] * (topic in SLOW))


def last_document(output, real_time):
    """The last JSON value printed, less what depends on the clock."""
    varying = {"solve_ms", "cpsat", *(("window", "sfn", "since", "on_air_unix_ms") if real_time else ())}
    decoder = json.JSONDecoder(
        object_hook=lambda fields: {key: key in varying or value for key, value in fields.items()},
        parse_float=lambda text: round(float(text), 6),
    )
    while "{" in output:
        document, end = decoder.raw_decode(output, output.index("{"))
        output = output[end:]
    return document


@pytest.fixture(scope="module")
def service():
    with own_service("--workers", 1) as api:
        yield api


@pytest.fixture
def api(service):
    """As after `mode3 serve`: with only the cell `default`, and that empty."""
    for cell in service.get("/v1/cells").json():
        service.delete(f"/v1/cells/{cell['cell_id']}").raise_for_status()
    service.put("/v1/cells/default", json={}).raise_for_status()
    return service


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    commands = tmp_path_factory.mktemp("commands")
    if sys.platform == "linux":
        forks.write_commands(commands)
    return os.environ | {
        "PATH": f"{commands}{os.pathsep}{PATH}",
        "no_proxy": "127.0.0.1,localhost",
        "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",  # for programs that end at once
    }


def run(kind, code, cwd, env):
    """The page on the library gets a new interpreter, so that its imports are seen to work in one."""
    if kind == "python" and sys.platform == "linux" and code not in TEXTS["library"]:
        (cwd / "example.py").write_text(code)
        return forks.run(cwd / "example.py", cwd=cwd, env=env)
    return subprocess.run(
        [*RUNNERS[kind], code], cwd=cwd, env=env, capture_output=True, text=True, timeout=300
    )


@pytest.mark.parametrize(("text", "topic"), list(examples()))
def test_the_examples_print_what_the_page_says(text, topic, api, environment, tmp_path):
    needs("curl")
    if topic:
        TOOLS[topic]()
    code = output = None
    doubts = metric(api, "mode3_doubts_total")
    for kind, written in blocks(text):
        body = written.replace("http://127.0.0.1:8000", api.url).replace("path/to/mode3", str(ROOT))
        if file := re.match(r"(?://|#) (\w+\.\w+)\n", body):
            (tmp_path / file[1]).write_text(body)
        elif kind in RUNNERS:
            code = body
            done = run(kind, code, tmp_path, environment)
            assert done.returncode == 0, done.stdout + done.stderr
            output = done.stdout
        elif kind == "text":
            assert output.endswith(body)
        elif kind == "json":
            real_time = "/cells/default/" in code
            assert last_document(output, real_time) == last_document(body, real_time)
    assert metric(api, "mode3_doubts_total") == doubts


def test_the_settings_file_of_the_manual_is_understood(tmp_path):
    (tmp_path / "mode3.toml").write_text(dict(blocks(TEXTS["operation"]))["toml"])
    config = load_config({}, tmp_path / "mode3.toml")
    assert (config.max_vehicles, config.cells["junction"].solver.objective) == (2000, "reliability")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api", [*Report.model_fields, *STATUS, *CellSettings.model_fields.keys() - {"pool", "solver"}]),
        ("api", [f"pool.{name}" for name in Pool().model_dump()]),
        ("nr", Pool.model_fields.keys() - {"contiguous"}),
        ("api", [f"solver.{name}" for name in SolverSettings.model_fields]),
        ("api", [f"radio.{name}" for name in RadioSettings.model_fields]),
        ("api", Grant.model_fields),
        ("model", Reason.__args__),
        ("operation", [f"--{name.replace('_', '-')}" for name in Config.model_fields]),
        ("simulation", Radio.model_fields),
    ],
)
def test_a_reference_page_leaves_nothing_out(page, names):
    assert [name for name in names if f"`{name}`" not in TEXTS[page]] == []


def test_the_limits_and_metrics_are_as_documented():
    documented = {}
    for flags, values in re.findall(r"^\| (`--max-.*?) \| (.*?) \|", TEXTS["operation"], re.MULTILINE):
        names = (flag.strip("`-").replace("-", "_") for flag in flags.split(", "))
        documented |= dict(zip(names, map(int, values.split(", ")), strict=True))
    assert documented == Limits().model_dump()
    metrics = {family.name for family in Metrics().registry.collect() if family.name.startswith("mode3_")}
    assert set(re.findall(r"`(mode3_\w+?)(?:_total)?`", TEXTS["operation"])) == metrics


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[target.stem], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(\w+)\.md\)", TEXTS["README"], re.MULTILINE)
    assert {"README", *listed} == PAGES.keys()


def test_every_file_that_the_architecture_names_is_there():
    paths = re.findall(r"`(\w[\w/]*(?:/|\.py|\.js))`", TEXTS["architecture"])
    homes = (ROOT, ROOT / "app" / "mode3", ROOT / "clients")
    assert len(paths) > 40
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []
