"""Runs commands in forks of a process that has loaded the solver, which saves each of them two seconds."""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

_STREAMS = ("stdin", "stdout", "stderr")


def run(module, arguments, input="", cwd=None, timeout=120):
    """As `subprocess.run` would run `python -m module`, with its output captured as text."""
    parent = _parent()
    with TemporaryDirectory() as folder:
        stdin, *outputs = (Path(folder, name) for name in _STREAMS)
        stdin.write_text(input)
        order = [folder, module, arguments, str(cwd or os.getcwd()), dict(os.environ), timeout]
        print(json.dumps(order), file=parent.stdin, flush=True)
        status = int(parent.stdout.readline())
        return subprocess.CompletedProcess(arguments, status, *(file.read_text() for file in outputs))


@cache
def _parent():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-m", __name__], cwd=Path(__file__).parents[2], **pipes)
    atexit.register(process.communicate)
    return process


def _await_order():
    """Returns only in a fork."""
    for line in sys.stdin:
        if not (pid := os.fork()):
            return json.loads(line)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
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
    for library in ("rich.progress", "typer", "pydantic_settings", "matplotlib.figure", "scipy.special"):
        __import__(library)
    gc.freeze()
    _obey(*_await_order())
