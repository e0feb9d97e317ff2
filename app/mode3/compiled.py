"""How inner loops become machine code, and where that is kept between runs."""

import atexit
import gc
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from subprocess import DEVNULL, Popen
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS: list[Any] = []
# Kernels allocate nothing. Without numba's reference counting, passing arrays between them is free.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_NOTICE = "mode3 is compiling its solver. This happens once, and takes 15 to 20 s."


class Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """numba keeps a copy for each install's path. Ours goes by the sources alone, so installs share it."""

    def get_cache_path(self) -> str:
        return str(cache_folder() / Path(self._py_file).parent.name)

    @classmethod
    def from_function(cls, function: Function, file: str) -> "Locator":
        return cls(function, file)


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    theirs, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        KERNELS.append(compiled := numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs
    return cast(Function, compiled)


def routine(function: Function, **options: Any) -> Function:
    """A compiled function that only kernels call."""
    compiled: Any = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    # numba would compile it once more for each constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A routine so small that a call would cost more than its work."""
    return routine(function, forceinline=True)


@cache
def cache_folder() -> Path:
    """Never inside the install, which may be read-only.

    Its name covers every source with compiled code, since numba misses a change in another file's routine.
    """
    digest = hashlib.sha256(f"{numba.__version__} {os.environ.get('NUMBA_BOUNDSCHECK')}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        if b"mode3.compiled" in (text := source.read_bytes()):
            digest.update(text)
    users = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    kept = Path(os.environ.get("MODE3_CACHE_DIR") or Path(users, "mode3"), digest.hexdigest()[:16])
    try:
        kept.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=kept).close()
    except OSError:
        # numba reads only from where it can write, so a read-only cache is copied. Workers inherit the copy.
        os.environ["MODE3_CACHE_DIR"] = scratch = tempfile.mkdtemp(prefix="mode3-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        for file in kept.glob("*/*.nb?"):
            copy = Path(scratch, file.relative_to(kept.parent))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        return Path(scratch, kept.name)
    return kept


class _OnFirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, act: Callable[[], None]) -> None:
        self._waiting = [act]

    def on_start(self, _: event.Event) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling(alongside: Callable[[], None]) -> Iterator[None]:
    """Once every kernel has been called in here, none can compile, so no window ever waits for that.

    If any needs compiling, a second process calls `alongside`. What that compiles is then found in the cache.
    """

    def begin() -> None:
        print(_NOTICE, file=sys.stderr, flush=True)
        if gc.isenabled():
            gc.disable()
            cleanup.callback(gc.enable)
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        # Where Python is embedded, the executable is its host.
        if cores > 1 and Path(sys.executable or "").name.lower().startswith("python"):
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            code = f"from {alongside.__module__} import {alongside.__name__} as call; call()"
            command = [sys.executable, "-P", "-c", code]
            with suppress(OSError):  # it only saves time
                helper = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL, env=environment)
                cleanup.enter_context(helper)
                cleanup.callback(helper.kill)

    with ExitStack() as cleanup, event.install_listener("numba:compile", _OnFirstCompile(begin)):
        yield
    for compiled in KERNELS:
        compiled.disable_compile()
