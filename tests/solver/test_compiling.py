"""Kernels are compiled once, beforehand, and kept outside the install."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import dedent
from types import ModuleType

import numpy as np
import pytest

from mode3 import solve
from mode3.compiled import KERNELS, cache
from mode3.solver.reliability.road import _fill
from mode3_sim.service import local_service
from tests.support.problems import family
from tests.support.services import ROOT, command

SOLVE = ("mode3", "solve", "-", "--json")


def test_every_kernel_is_compiled_beforehand_and_for_one_signature():
    solve(family("s1", time_limit_ms=20))
    assert len(KERNELS) > 10
    assert [kernel.__name__ for kernel in KERNELS if len(kernel.signatures) != 1] == []
    with pytest.raises(TypeError, match="No matching definition"):
        _fill(np.zeros((0, 4)), 0, np.zeros(0, np.int8), np.zeros((0, 6)), np.zeros((0, 16)))


def test_the_fallback_too_finds_every_kernel_ready():
    code = """if True:
        from mode3.compiled import KERNELS
        from mode3.solver import Effort
        from mode3.planning import prepare
        prepare(Effort.SEARCH)
        print({len(kernel.signatures) for kernel in KERNELS})
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "{1}\n"


def test_the_tests_run_with_bounds_checks():
    with pytest.raises(IndexError):
        _fill(np.zeros((2, 4)), 0, np.array([0, 5]), np.zeros((2, 6)), np.zeros((2, 16)))


@pytest.fixture
def own_cache(tmp_path):
    """A copy of the kernels that this process has loaded."""
    folder = tmp_path / cache.cache_folder().name
    folder.mkdir()
    for compiled in KERNELS:
        shutil.copy(compiled._cache.path(compiled.signatures[0], compiled.targetctx.codegen()), folder)
    return folder


def test_damaged_files_are_compiled_again_and_only_once(own_cache):
    stored = {file: file.read_bytes() for file in own_cache.iterdir()}
    emptied, altered = sorted(stored, key=lambda file: len(stored[file]))[:2]
    emptied.write_bytes(b"")
    altered.write_bytes(stored[altered][:500] + b"\xff" * 64 + stored[altered][564:])
    # mode3's kernels are compiled even where the caller's own are not.
    environment = os.environ | {"MODE3_CACHE_DIR": str(own_cache.parent), "NUMBA_DISABLE_JIT": "1"}
    first = command("mode3", "compile", "--json", env=environment)
    assert first.stderr.count("compiling") == 1
    assert Path(json.loads(first.stdout)["cache"]) == own_cache
    assert set(own_cache.iterdir()) == stored.keys()
    assert not list((ROOT / "app").rglob("*.nbi"))

    document = family("s1")
    second = command(*SOLVE, env=environment, input=json.dumps(document))
    assert second.stderr == ""
    assert json.loads(second.stdout)["sum_rate_mbps"] == pytest.approx(solve(document).sum_rate_mbps)


def refuse(*_, **__):
    raise PermissionError


@pytest.mark.parametrize("can_be_entered", [True, False])
def test_a_cache_that_cannot_be_written_is_copied(own_cache, monkeypatch, can_be_entered):
    """Permissions do not stop root, so the refusals are played."""
    expected = sorted(os.listdir(own_cache)) if can_be_entered else []
    monkeypatch.setenv("MODE3_CACHE_DIR", str(own_cache.parent))
    monkeypatch.setattr(cache, "wanted_folder", lambda: own_cache)
    with monkeypatch.context() as refusing:
        refusing.setattr(cache.tempfile, "TemporaryFile", refuse)
        for method in () if can_be_entered else ("iterdir", "stat"):
            refusing.setattr(Path, method, refuse)
        copy = cache.cache_folder.__wrapped__()
    assert Path(os.environ["MODE3_CACHE_DIR"]) == copy.parent != own_cache.parent
    assert sorted(os.listdir(copy)) == expected


TOY = {
    "toy_constants": """
        from typing import NamedTuple
        import numpy as np
        from mode3.compiled import routine
        RINGS, OFFSET, TABLE, UNUSED = 2, 10, np.array([100]), 0
        Pair = NamedTuple("Pair", [("near", int), ("far", int)])
        @routine
        def doubled(x):
            return x + x
    """,
    "toy_kernel": """
        import toy_constants
        from mode3.compiled import kernel
        from toy_constants import RINGS, TABLE, doubled
        @kernel
        def total(pair):
            return RINGS + toy_constants.OFFSET + TABLE[0] + doubled(pair.near)
    """,
}


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("= 2,", "= 3,", 2113),
        (" 10,", " 20,", 2122),
        ("[100]", "[200]", 2212),
        ("x + x", "x * x", 1_000_112),
        ('"near", int), ("far"', '"far", int), ("near"', 4112),
        ("]), 0", "]), 1  # and a comment", 2112),
    ],
)
def test_a_kernel_is_compiled_again_only_if_what_it_uses_has_changed(
    tmp_path, monkeypatch, old, new, expected
):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr("mode3.compiled.KERNELS", [])

    def run(edit):
        for name, source in TOY.items():
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            exec(edit(dedent(source)), vars(module))
        return module.total(module.toy_constants.Pair(1000, 2000))

    assert run(str) == 2112
    assert run(lambda source: source.replace(old, new)) == expected
    assert len(list(tmp_path.iterdir())) == (1 if expected == 2112 else 2)


def test_a_simulators_own_service_keeps_the_cache_but_no_setting(monkeypatch):
    monkeypatch.setenv("MODE3_CACHE_DIR", "elsewhere")
    monkeypatch.setenv("MODE3_TOKEN", "secret")
    tell = "import json, os; print(json.dumps({'url': [n for n in os.environ if n.startswith('MODE3_')]}))"
    with local_service(command=[sys.executable, "-c", tell]) as (names, _):
        assert names == ["MODE3_CACHE_DIR"]
