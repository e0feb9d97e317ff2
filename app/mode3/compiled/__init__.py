"""How inner loops become machine code."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, Popen
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mode3.compiled.cache import KernelCache, cache_folder, wanted_folder

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS: list[Any] = []
# Kernels allocate nothing. Without numba's reference counting, passing arrays between them is free.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_NOTICE = "mode3 is compiling its solver. This happens once, and takes half a minute or more."
_NOT_KEPT = (
    "mode3 is compiling its solver, and will at every start, since it cannot write in {}. "
    "Set MODE3_CACHE_DIR to a folder where it can."
)


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    with _jit_enabled():
        compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)
    KERNELS.append(compiled)
    return cast(Function, compiled)


def routine(function: Function, **options: Any) -> Function:
    """A compiled function that only kernels call."""
    with _jit_enabled():
        compiled: Any = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    # numba would compile it once more for each constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A routine whose call would cost more than its work.

    A call copies the fields of every array in its arguments, which for nested tuples is hundreds of words.
    """
    return routine(function, forceinline=True)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the caller's own code. Kernels need the machine's arithmetic."""
    theirs, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = theirs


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

    wanted = wanted_folder()

    def begin() -> None:
        print(
            _NOTICE if cache_folder() == wanted else _NOT_KEPT.format(wanted.parent),
            file=sys.stderr,
            flush=True,
        )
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

    with ExitStack() as cleanup, _jit_enabled():
        if gc.isenabled():  # nearly all that is made in here stays
            gc.disable()
            cleanup.callback(gc.enable)
        cleanup.enter_context(event.install_listener("numba:compile", _OnFirstCompile(begin)))
        yield
    for compiled in KERNELS:
        compiled.disable_compile()
