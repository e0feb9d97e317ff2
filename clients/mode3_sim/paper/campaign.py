"""Runs a campaign's tasks on an executor, and keeps each finished one, so that it can be resumed."""

import hashlib
import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread

from mode3 import InputError
from mode3_sim.paper.assumptions import Assumptions
from mode3_sim.paper.runs import Record, Task, perform

_FORMAT = {"format": "mode3-campaign", "version": 1}


class Journal:
    """JSON Lines. Other settings get another file, so that no campaign overwrites or mixes with another."""

    def __init__(self, folder: Path, assumptions: Assumptions, seed: int) -> None:
        settings = assumptions.model_dump(mode="json") | {"seed": seed}
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:10]
        self.path = folder / f"runs-{digest}.jsonl"
        self.records: dict[Task, Record] = {}
        lines = self.path.read_bytes().splitlines(keepends=True) if self.path.exists() else []
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # a line that a kill cut off is run again
                entry = json.loads(line)
                self.records[Task(entry["kind"], entry["run"])] = entry["record"]
        if not lines:
            self._append(json.dumps(_FORMAT | settings))
        elif not lines[-1].endswith(b"\n"):
            self._append("")

    def add(self, task: Task, record: Record) -> None:
        self.records[task] = record
        self._append(json.dumps(task._asdict() | {"record": record}, separators=(",", ":")))

    def _append(self, line: str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


def run_tasks(
    executor: Executor,
    assumptions: Assumptions,
    seed: int,
    tasks: Sequence[Task],
    keep: Callable[[Task, Record], None],
) -> None:
    futures = {executor.submit(perform, assumptions, seed, task): task for task in tasks}
    try:
        for future in as_completed(futures):
            keep(futures[future], future.result())
    except BrokenExecutor:
        raise OSError("a worker process died; run the same command again to resume") from None


@contextmanager
def local_executor(workers: int | None) -> Iterator[Executor]:
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield executor
    except BaseException:
        for worker in multiprocessing.active_children():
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
        raise InputError("--dask needs the dask extra; in the checkout, run pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler at {address} ({error}); start one with `dask scheduler`"
        ) from None
    with client:
        yield client.get_executor(pure=False)
