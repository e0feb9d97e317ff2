"""A Dask cluster as a set of workers. Dask carries the jobs and knows who is there."""

import asyncio
import contextlib
import gc
import hashlib
import logging
import pickle
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

import mode3
from mode3.planning import prepare
from mode3.schema.errors import InputError
from mode3.telemetry.logs import log
from mode3.workers.worker import SolverFault

T = TypeVar("T")
_ROLL_CALL_S = 0.5
_ANSWER_S = 5.0  # for the scheduler
_WARM_UP_S = 300.0  # for a worker, which may have to compile the solver
_WARM_UPS = 2  # that a worker may die in; its nanny would restart it for ever


@dataclass
class _Member:
    """A worker, from when the scheduler first lists it until it leaves or fails."""

    threads: int
    gone: "asyncio.Future[None]"
    greeting: "asyncio.Task[None] | None" = None
    ready: bool = False
    refusal: str = ""
    jobs: int = 0


class Cluster:
    """Jobs go only to workers that have this very mode3, and have warmed its solver."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--dask needs Dask; install mode3 with its extra, as in 'mode3[dask]'") from None
        self._address, self._connect = address, Client
        self._client: Any = None
        self._members: dict[str, _Member] = {}
        self._fault = ""  # why there is no scheduler to work with
        self._had_workers = False
        self._warm_ups: Counter[tuple[str, int]] = Counter()  # unfinished ones, by nanny and memory limit
        self._used = False  # since the last roll call
        self._idle_task: object = None  # Dask forgets a task that nobody holds
        self._watch: asyncio.Task[None] | None = None

    @property
    def ready(self) -> int:
        """How many jobs it can run side by side."""
        return sum(member.threads for member in self._members.values() if member.ready)

    async def start(self) -> None:
        """Wait for the workers that are there now. Others may come at any time, and so may the scheduler."""
        await self._call_the_roll()
        if greetings := [member.greeting for member in self._members.values() if member.greeting]:
            await asyncio.wait(greetings)
        self._watch = asyncio.create_task(self._keep_watch())

    async def close(self) -> None:
        if self._watch:
            self._watch.cancel()
        await self._hang_up()

    async def run(self, job: Callable[[Any], T], argument: Any, patience_s: float) -> T:
        """Run a job on the worker that is least busy, or raise SolverFault."""
        ready = {address: member for address, member in self._members.items() if member.ready}
        if not ready:
            raise SolverFault("unreachable", self._why_nobody())
        address, member = min(ready.items(), key=lambda item: item[1].jobs / item[1].threads)
        member.jobs, self._used = member.jobs + 1, True
        answer = asyncio.ensure_future(self._perform(address, job, argument))
        try:
            either: list[asyncio.Future[Any]] = [answer, member.gone]
            await asyncio.wait(either, timeout=patience_s, return_when=asyncio.FIRST_COMPLETED)
        finally:
            member.jobs -= 1
            answered = not answer.cancel()
        if answered and not (error := answer.exception()):
            return answer.result()
        if answered:
            cause, detail = "died" if isinstance(error, OSError) else "raised", repr(error)
        else:
            cause, detail = ("died", "it left") if member.gone.done() else ("hung", "no answer in time")
        if self._members.get(address) is member:
            self._drop(address)  # if it is still there, it gets jobs again once it answers a new greeting
        raise SolverFault(cause, f"Dask worker {address}: {detail}")

    async def _perform(self, address: str, job: Callable[..., T], *arguments: Any) -> T:
        # `submit` batches its messages, and so takes several times as long as a window can spare.
        order = pickle.dumps((job, arguments), pickle.HIGHEST_PROTOCOL)
        replies = await self._client.run(_obey, _source_digest(), order, workers=[address])
        reply: T = pickle.loads(replies[address])
        return reply

    def _why_nobody(self) -> str:
        if cause := self._fault or next(filter(None, (m.refusal for m in self._members.values())), ""):
            return cause
        nobody = f"the Dask cluster at {self._address} has no worker that is ready"
        if self._had_workers and not self._members:
            return f"{nobody}; start them again, as Dask's workers exit when they lose their scheduler"
        return nobody

    async def _keep_watch(self) -> None:
        while True:
            await asyncio.sleep(_ROLL_CALL_S)
            await self._call_the_roll()

    async def _call_the_roll(self) -> None:
        try:
            async with asyncio.timeout(_ANSWER_S):
                if self._client is None:
                    self._client = self._connect(self._address, asynchronous=True, set_as_default=False)
                    await self._client
                threads: dict[str, int] = await self._client.nthreads()
                self._show_life()
        except Exception as error:  # whatever is wrong with the cluster, the cells go on without it
            await self._hang_up()
            mismatch = "" if isinstance(error, OSError) else await self._mismatch()
            fault = f"the Dask cluster at {self._address} {mismatch or 'cannot be reached'}"
            if fault != self._fault:
                event = "dask_refused" if mismatch else "dask_unreachable"
                log(logging.ERROR, event, address=self._address, detail=fault if mismatch else repr(error))
            self._fault = fault
            return
        self._fault = ""
        for address in self._members.keys() - threads.keys():
            log(logging.WARNING, "dask_worker_left", worker=address)
            self._drop(address)
        for address in sorted(threads.keys() - self._members.keys()):
            member = _Member(threads[address], asyncio.get_running_loop().create_future())
            self._members[address], member.greeting = (
                member,
                asyncio.create_task(self._greet(address, member)),
            )

    def _show_life(self) -> None:
        """Only tasks keep a scheduler from its `--idle-timeout`, and `Client.run` makes none."""
        busy = self._used or any(m.jobs or not (m.ready or m.refusal) for m in self._members.values())
        self._used, self._idle_task = False, self._client.submit(int, pure=False) if busy else None

    async def _mismatch(self) -> str:
        """A scheduler of any version says which it is, even if it cannot take this one's client."""
        from distributed import rpc

        ours = theirs = version("distributed")
        with contextlib.suppress(Exception):
            async with asyncio.timeout(_ANSWER_S), rpc(self._address) as scheduler:
                theirs = (await scheduler.versions())["packages"]["distributed"]
        return "" if theirs == ours else f"has Dask {theirs}; install this service's Dask {ours} on it"

    async def _greet(self, address: str, member: _Member) -> None:
        ours = version("mode3")
        cure = f"install this service's mode3 {ours} and Dask {version('distributed')} on it"
        try:
            async with asyncio.timeout(_WARM_UP_S):
                # The standard library answers this, so a worker with any mode3 or none can.
                theirs = (await self._client.run(version, "mode3", workers=[address]))[address]
                fault = "" if theirs == ours else f"has mode3 {theirs}"
                if not fault:
                    await self._warm(address)
        except OSError as error:  # or a timeout; the next roll call tries again
            log(logging.WARNING, "dask_worker_left", worker=address, detail=f"while warming up: {error!r}")
            del self._members[address]
            return
        except PackageNotFoundError:
            fault = "has no mode3"
        except _KeepsDying as dying:
            fault, cure = str(dying), "start it again with a --memory-limit of 1GB or more, or see its log"
        except _OtherBuild:
            fault = f"has another build of mode3 {ours}"
        except Exception as error:
            fault = f"could not warm the solver ({error!r})"
        if fault:
            member.refusal = f"Dask worker {address} {fault}; {cure}"
            log(logging.ERROR, "dask_worker_refused", worker=address, detail=member.refusal)
        else:
            member.ready = self._had_workers = True
            log(logging.INFO, "dask_worker_ready", worker=address, threads=member.threads)

    async def _warm(self, address: str) -> None:
        """A worker that its nanny has restarted has a new address, so it is known by the nanny's."""
        if not (worker := (await self._client.scheduler.identity())["workers"].get(address)):
            raise ConnectionError("it has gone")
        who = _, limit = worker["nanny"] or address, worker["memory_limit"]
        if worker["nanny"] and self._warm_ups[who] >= _WARM_UPS:
            limited = f", with a memory limit of {limit / 1e6:.0f} MB" if limit else ""
            raise _KeepsDying(f"keeps dying while it warms the solver{limited}")
        self._warm_ups[who] += 1
        await self._perform(address, _warm_up)
        del self._warm_ups[who]

    def _drop(self, address: str) -> None:
        member = self._members.pop(address)
        member.gone.set_result(None)
        if member.greeting:
            member.greeting.cancel()

    async def _hang_up(self) -> None:
        for address in list(self._members):
            self._drop(address)
        self._warm_ups.clear()
        client, self._client = self._client, None
        if client is not None:
            with contextlib.suppress(Exception):
                await client.close(timeout=1)


class _KeepsDying(Exception):
    """Left cold, such a worker stays up."""


class _OtherBuild(Exception):
    """A worker's mode3 has the service's version number, but not its code."""


@cache
def _source_digest() -> str:
    files = sorted(Path(mode3.__file__).parent.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


def _warm_up() -> None:
    prepare()
    gc.freeze()  # spares every later collection a walk over the libraries
    # Dask would log each job, many times a second.
    logging.getLogger("distributed.worker").addFilter(lambda line: _obey.__name__ not in line.getMessage())


async def _obey(digest: str, order: bytes, dask_worker: Any) -> bytes:
    """Runs on a worker. The job takes one of its threads, so that its heartbeat goes on."""
    if digest != _source_digest():
        raise _OtherBuild
    job, arguments = pickle.loads(order)
    reply = await asyncio.get_running_loop().run_in_executor(dask_worker.executor, job, *arguments)
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)
