"""Where a campaign's jobs run: on local processes, or on a Dask cluster."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.context import SpawnContext, SpawnProcess
from threading import Thread
from types import ModuleType

from mode3 import InputError
from mode3.terminal import warn

_PATIENCE_S = 10  # for a Dask scheduler


class _Worker(SpawnProcess):
    def start(self) -> None:
        """It would run the caller's script again, which fails unless that guards against it."""
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _Context(SpawnContext):
    Process = _Worker


@contextmanager
def local_executor(workers: int | None) -> Iterator[Executor]:
    """Its workers cannot import what the caller's script defines; cloudpickle can carry that to them."""
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(workers, _Context(), _start_worker)
    try:
        yield executor
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Leave Ctrl-C to the campaign, and end with it even if it is killed."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=follow_parent, daemon=True).start()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask; install mode3 with its extra, as in 'mode3[dask]'") from None
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler at {address} ({error}); start one with `dask scheduler`"
        ) from None
    silenced = logging.root.manager.disable
    logging.disable(logging.ERROR)  # Dask would log a lost scheduler with a traceback
    try:
        if not client.nthreads():
            warn(f"{address} has no workers yet, so this waits; start some with `dask worker {address}`")
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError, asyncio.CancelledError):
            client.close()
        logging.disable(silenced)
