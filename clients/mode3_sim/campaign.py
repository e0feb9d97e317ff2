"""Runs tasks side by side, and keeps each finished one, so that a campaign or a sweep can be resumed."""

import hashlib
import json
import marshal
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from traceback import format_exc
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle
from rich.progress import Progress

from mode3.terminal import err, progress
from mode3_sim.executors import dask_executor, local_executor

Record = dict[str, Any]  # as JSON has it


class Job(NamedTuple):
    key: Record  # tells it from the others in a journal
    work: Callable[[], Record]


def digest(settings: Record) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:10]


class Journal:
    """JSON Lines: a heading, and then each finished job's key with its record."""

    def __init__(self, path: Path, heading: Record) -> None:
        self.path = path
        self._records: dict[str, Record] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
        for line in lines:
            with suppress(ValueError, KeyError, TypeError, AttributeError):  # a kill may have cut it off
                key = json.loads(line)
                record = key.pop("record")
                self._records[json.dumps(key, sort_keys=True)] = record
        if not lines:
            self._append(json.dumps(heading))
        elif not lines[-1].endswith(b"\n"):
            self._append("")

    def find(self, key: Record) -> Record | None:
        """Of those that it held when it was opened."""
        return self._records.get(json.dumps(key, sort_keys=True))

    def add(self, key: Record, record: Record) -> None:
        self._append(json.dumps(key | {"record": record}, separators=(",", ":")))

    def _append(self, line: str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


class Campaign:
    """Without an executor, the jobs run in this process."""

    def __init__(self, executor: Executor | None, journal: Journal | None, bar: Progress, total: int) -> None:
        self._executor, self._journal, self._bar = executor, journal, bar
        self._line, self._resumed = bar.add_task("Runs", total=total), False

    def run(self, jobs: Sequence[Job]) -> list[Record]:
        """The records, in the jobs' order."""
        journal = self._journal
        records = {i: found for i, job in enumerate(jobs) if journal and (found := journal.find(job.key))}
        if journal and records and not self._resumed:
            err.print(f"Resuming with the runs in {journal.path}", soft_wrap=True)
            self._resumed = True
        self._bar.advance(self._line, len(records))
        # Every job gets its own copy of what it is given, so that none can bear on another.
        waiting = {i: job.work for i, job in enumerate(jobs) if i not in records}
        for i, outcome in self._finished(waiting):
            if isinstance(outcome, Exception):
                raise outcome
            records[i] = outcome
            if journal:
                journal.add(jobs[i].key, outcome)
            self._bar.advance(self._line)
        return [records[i] for i in range(len(jobs))]

    def _finished(self, waiting: dict[int, Callable[[], Record]]) -> Iterator[tuple[int, Record | Exception]]:
        if not self._executor:
            yield from ((i, cloudpickle.loads(_pickled(work))()) for i, work in waiting.items())
            return
        pickled = {i: _pickled(work) for i, work in waiting.items()}
        try:
            futures = {self._executor.submit(_perform, work): i for i, work in pickled.items()}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except Exception as error:  # a job's own error comes as its result, so this is the executor's
            cause = (
                "the Dask scheduler restarted or went away" if isinstance(error, CancelledError) else error
            )
            cure = "run the same command again to resume" if self._journal else "run it again"
            raise OSError(f"the workers were lost ({str(cause).rstrip('.')}); {cure}") from None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: object) -> Any:
        """Keeps the name of a function's file or cell, which cloudpickle drops and an error must show."""
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def _pickled(work: Callable[[], Record]) -> bytes:
    _Pickler(file := BytesIO()).dump(work)
    return file.getvalue()


def _perform(work: bytes) -> Record | Exception:
    try:
        record: Record = cloudpickle.loads(work)()
    except Exception as error:
        error.add_note(f"In a worker:\n{format_exc()}")
        return error
    return record


@contextmanager
def campaign(
    total: int, journal: Journal | None, workers: int | None, dask: str | None, quiet: bool
) -> Iterator[Campaign]:
    """For `total` jobs in all, on a Dask scheduler or on local processes, by default one a core."""
    workers = min(total, workers or _cores())
    with ExitStack() as stack:
        executor = None
        if dask or workers > 1:
            executor = stack.enter_context(dask_executor(dask) if dask else local_executor(workers))
        try:
            with progress(quiet) as bar:
                yield Campaign(executor, journal, bar, total)
        except KeyboardInterrupt:
            if journal:
                err.print("Interrupted. The finished runs are kept: run the same again to resume.")
            raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
