"""CI tries the lowest version of what pyproject.toml names, so that must name all that is imported."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.services import ROOT

PINNED_BY_THEIR_OWNERS = {"llvmlite", "pydantic_core"}


def test_every_library_that_is_imported_is_declared_with_a_lowest_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = map(Requirement, project["dependencies"] + extras["dask"] + extras["gym"])
    bounded = {canonicalize_name(each.name) for each in declared if ">=" in str(each.specifier)}
    sources = "\n".join(
        file.read_text() for part in ("app", "clients") for file in (ROOT / part).rglob("*.py")
    )
    imported = set(re.findall(r"^ *(?:from (?=\S+ import )|import (?=\S+(?: as \w+)?$))(\w+)", sources, re.M))
    libraries = imported - sys.stdlib_module_names - PINNED_BY_THEIR_OWNERS
    homes = packages_distributions()
    names = {canonicalize_name(homes[name][0]) for name in libraries if not name.startswith("mode3")}
    assert {"numpy", "starlette"} < names <= bounded
