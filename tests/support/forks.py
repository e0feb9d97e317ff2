"""Runs commands in forks of a process that has loaded the solver, which saves each of them a few seconds."""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from mode3_sim.service import OWN_FLAGS, without_settings

_STREAMS = ("stdin", "stdout", "stderr")
_LONGEST_SERVICE_S = 3600
_LIBRARIES = (
    "rich.progress",
    "typer",
    "pydantic_settings",
    "matplotlib.figure",
    "scipy.special",
    "mode3.api.server",
)


def run(module, arguments, input="", cwd=None, timeout=600):
    """As `subprocess.run` would run `python -m module`, with its output captured as text."""
    with TemporaryDirectory() as folder:
        stdin, *outputs = (Path(folder, name) for name in _STREAMS)
        stdin.write_text(input)
        status = _ask(_ask([folder, module, arguments, str(cwd or os.getcwd()), dict(os.environ), timeout]))
        return subprocess.CompletedProcess(arguments, status, *(file.read_text() for file in outputs))


@contextmanager
def local_service(*flags):
    """As the simulator's `local_service`: the address and the process id."""
    arguments = ["serve", *OWN_FLAGS, *map(str, flags)]
    with TemporaryDirectory() as folder:
        os.mkfifo(stdout := Path(folder, "stdout"))
        pid = _ask([folder, "mode3", arguments, os.getcwd(), without_settings(), _LONGEST_SERVICE_S])
        try:
            with stdout.open() as output:
                yield json.loads(output.readline())["url"], pid
        finally:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
            _ask(pid)
            print(Path(folder, "stderr").read_text(), end="", file=sys.stderr)


def _ask(order):
    """A command is answered with its process id, and a process id with its exit status once it has one."""
    print(json.dumps(order), file=_parent().stdin, flush=True)
    return int(_parent().stdout.readline())


@cache
def _parent():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-m", __name__], cwd=Path(__file__).parents[2], **pipes)
    atexit.register(process.communicate)
    return process


def _await_order():
    """Returns only in a fork."""
    for line in sys.stdin:
        if isinstance(order := json.loads(line), int):
            print(os.waitstatus_to_exitcode(os.waitpid(order, 0)[1]), flush=True)
        elif pid := os.fork():
            print(pid, flush=True)
        else:
            return order
    os._exit(0)


def _obey(folder, module, arguments, cwd, environment, timeout):
    for number, name in enumerate(_STREAMS):
        os.dup2(os.open(Path(folder, name), os.O_RDWR | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    signal.alarm(timeout)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    from mode3.solver import prepare

    prepare()
    for library in _LIBRARIES:
        __import__(library)
    gc.freeze()
    _obey(*_await_order())
