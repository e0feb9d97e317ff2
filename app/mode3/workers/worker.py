"""A worker process, which runs pickled calls from its standard input until that closes.

A process, and not a thread, because a native solver can crash or hang, and only a process can be
killed; and because building models holds the interpreter's lock.
"""

import asyncio
import contextlib
import gc
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from mode3.schema.errors import InputError

T = TypeVar("T")
_BACKGROUND_NICENESS = 15  # low enough for real-time windows to win, without starving a step
_PIPE_BYTES = 2**20


class SolverFault(Exception):
    """A job gave no answer. `cause` is `raised`, `died`, `hung`, `busy`, `suspended` or `unreachable`."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause, self.detail = cause, detail


class _Pickler(pickle.Pickler):
    """A job has dozens of small arrays, which cross in two thirds of the time as bare buffers."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.flags.c_contiguous and not value.dtype.hasobject:
            return np.ndarray, (value.shape, value.dtype, pickle.PickleBuffer(value.data))
        return NotImplemented


class Worker:
    """The service's end of one worker process."""

    def __init__(self) -> None:
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        # Keeps freed arrays in the heap, on glibc. Mapping them anew for each window takes milliseconds.
        heap = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(32 << 20))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import gc; gc.disable(); from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | threads | heap | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is for the service, which then ends its workers
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
        )
        if sys.platform == "linux" and self._process.stdin:
            import fcntl

            with contextlib.suppress(OSError):  # a large fleet then crosses in two turns, and not in thirty
                fcntl.fcntl(self._process.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._thread = ThreadPoolExecutor(1, "mode3-worker")

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, job: Callable[..., T], *arguments: Any) -> "asyncio.Future[T]":
        """Run a job. The future may raise the job's InputError, or SolverFault."""
        return asyncio.wrap_future(self._thread.submit(self._exchange, job, arguments))

    def yield_priority(self) -> None:
        """From now on, run only on time that real-time windows leave."""
        with contextlib.suppress(AttributeError, OSError):  # not on every platform
            os.setpriority(os.PRIO_PROCESS, self._process.pid, _BACKGROUND_NICENESS)

    def kill(self) -> None:
        self._process.kill()
        self._thread.submit(self._reap)
        self._thread.shutdown(wait=False)

    def _reap(self) -> None:
        with contextlib.suppress(OSError), self._process:
            pass

    def _exchange(self, job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        try:
            _Pickler(requests, pickle.HIGHEST_PROTOCOL).dump((job, arguments))
            requests.flush()
            reply: T | InputError | SolverFault = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise SolverFault("died", repr(error)) from None
        if isinstance(reply, InputError | SolverFault):
            raise reply
        return reply


def serve() -> None:
    """The worker's main loop."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the replies
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            job, arguments = pickle.load(sys.stdin.buffer)
            try:
                reply = job(*arguments)
            except InputError as error:
                reply = error
            except Exception:
                reply = SolverFault("raised", traceback.format_exc())
            _Pickler(replies, pickle.HIGHEST_PROTOCOL).dump(reply)
            replies.flush()
            if not gc.isenabled():  # the first job loads the libraries, which no collection need walk over
                gc.freeze()
                gc.enable()
    os._exit(0)
