"""Tells Gymnasium of the environment, whichever of the two is imported first, and without importing it."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType


def register_with_gymnasium() -> None:
    if gymnasium := sys.modules.get("gymnasium"):
        gymnasium.register("Sidelink-v0", "mode3_sim.environment:Sidelink")
    else:
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """`gymnasium.make("mode3_sim:...")` counts on an import, which does nothing the second time."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "gymnasium" else None
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        register_with_gymnasium()
