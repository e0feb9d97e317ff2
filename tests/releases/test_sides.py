"""The benchmarks' two sides must not be the same code, and a difference between them must show."""

from pathlib import Path

import pytest

from benchmarks import calls, release
from benchmarks.unchanged import differences
from tests.support.services import packages_of


def test_the_side_of_the_release_imports_its_own_packages():
    with release.caller(packages_of(release.LATEST)) as call:
        assert Path(call(calls.origin)) == release.exported() / "app/mode3/__init__.py"


def test_a_checkout_without_the_release_gets_advice():
    with pytest.raises(SystemExit, match="git fetch --unshallow"):
        release.exported("0000000")


def test_a_changed_grant_is_a_difference_and_a_new_column_is_none():
    old = {"solve_ms": 1, "gap": 0, "grants": {"subframe": [0, 1], "mcs": [3, 3]}}
    new = {"solve_ms": 2, "gap": 0.1, "grants": {"subframe": [1, 0], "mcs": [3, 3], "send_ms": [1, 0]}}
    assert differences(old, new) == (["subframe"], ["gap"])
