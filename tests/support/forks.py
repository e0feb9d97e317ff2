"""Runs commands, services and their workers in forks of a process that has loaded the solver.

That saves each of them a second or more. This file is also the program behind `write_commands`, so it imports
mode3 only where it must.
"""

import atexit
import gc
import json
import os
import runpy
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from select import select
from tempfile import TemporaryDirectory, TemporaryFile
from time import sleep
from types import SimpleNamespace

_LONGEST_COMMAND_S, _LONGEST_SERVICE_S = 600, 3600
_LONGEST_MESSAGE_BYTES = 2**20
_SPARE_WORKERS = 6  # enough to replace those that the tests of faults kill
# Not the commands' own modules, which look at the terminal as they load.
_LIBRARIES = (
    "rich.progress",
    "rich.table",
    "typer",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "scipy.special",
    "mode3.api.server",
    "mode3.cell.local",
    "mode3_client",
)


def run(program, arguments=(), input="", **options):
    """Runs a module by its name or a script by its path, with its output captured as text."""
    with ExitStack() as stack:
        stdin, *outputs = files = [stack.enter_context(TemporaryFile("w+")) for _ in range(3)]
        stdin.write(input)
        stdin.seek(0)
        status = wait(_start(_address(), program, arguments, files, **options))
        return subprocess.CompletedProcess(arguments, status, *map(_text_of, outputs))


@contextmanager
def service(program, *arguments):
    """Give it `--json`. It has a `url` and a `pid`, and once it has ended a `status` and a `log`."""
    from mode3_sim.service import without_settings

    reading, writing = os.pipe()
    with open(os.devnull) as stdin, open(reading) as output, TemporaryFile("w+") as log:
        with open(writing, "w") as stdout:
            streams = stdin, stdout, log
            pid = _start(_address(), program, arguments, streams, env=without_settings(), serves=True)
        running = SimpleNamespace(pid=pid)
        try:
            running.url = json.loads(output.readline())["url"]
            yield running
        finally:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
            running.status, running.log = wait(pid), _text_of(log)
            print(running.log, end="", file=sys.stderr)


def write_commands(folder):
    """Stand-ins for `mode3` and `mode3-sim`, for a shell that has the folder first on its path."""
    for module in ("mode3", "mode3_sim"):
        script = folder / module.replace("_", "-")
        words = shlex.join([sys.executable, "-I", "-S", __file__, _address(), module])
        script.write_text(f'#!/bin/sh\nexec {words} "$@"\n')
        script.chmod(0o755)


def wait(pid, address=None):
    while (status := _ask(address or _address(), pid)) is None:
        sleep(0.01)
    return status


def _text_of(file):
    file.seek(0)
    return file.read()


def _start(address, program, arguments, streams, cwd=None, env=os.environ, serves=False):
    order = [str(program), list(map(str, arguments)), str(cwd or os.getcwd()), dict(env), serves]
    return _ask(address, order, streams)


def _ask(address, order, streams=()):
    """A command is answered with its process id, and a process id with its exit status, if it has one."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as parent:
        parent.connect(address)
        socket.send_fds(parent, [json.dumps(order).encode()], [stream.fileno() for stream in streams])
        return json.loads(parent.recv(100))


@cache
def _address():
    """Starts the forks' parent, which ends when its standard input closes."""
    folder = TemporaryDirectory()
    atexit.register(folder.cleanup)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(f"{folder.name}/forks")
        listener.listen()
        code = f"from {__name__} import _serve; _serve({listener.fileno()})"
        options = {
            "cwd": Path(__file__).parents[2],
            "stdin": subprocess.PIPE,
            "pass_fds": [listener.fileno()],
        }
        atexit.register(subprocess.Popen([sys.executable, "-c", code], **options).communicate)
        return listener.getsockname()


def _serve(descriptor):
    statuses = []
    atexit.register(_leave, statuses)  # before any other, so that it runs last
    gc.disable()
    from mode3.planning import prepare

    prepare()
    for library in _LIBRARIES:
        __import__(library)
    gc.freeze()
    gc.enable()
    with socket.socket(fileno=descriptor) as listener:
        order = _await_order(listener)
    try:
        _obey(*order)
        sys.exit(0)
    except SystemExit as end:
        statuses.append(end.code)
        raise


def _leave(statuses):
    """Skips the freeing of every module, for which a fork would have to copy most of its memory."""
    if statuses and isinstance(statuses[0], int):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(statuses[0])


def _await_order(listener):
    """Returns only in a fork."""
    while sys.stdin not in select([sys.stdin, listener], [], [])[0]:
        with listener.accept()[0] as asker, suppress(ConnectionError):
            message, streams, *_ = socket.recv_fds(asker, _LONGEST_MESSAGE_BYTES, 3)
            if isinstance(order := json.loads(message), int):
                ended, status = os.waitpid(order, os.WNOHANG)
                reply = os.waitstatus_to_exitcode(status) if ended else None
            elif not (reply := os.fork()):
                return streams, *order
            for stream in streams:
                os.close(stream)
            asker.send(json.dumps(reply).encode())
    os._exit(0)


def _obey(streams, program, arguments, cwd, environment, serves):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin, sys.stdout, sys.stderr = (open(n, mode, 1, closefd=False) for n, mode in enumerate("rww"))  # noqa: SIM115
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    is_script = program.endswith(".py")
    sys.path[0] = str(Path(program).parent) if is_script else cwd
    if serves:
        _fork_workers()
    signal.alarm(_LONGEST_SERVICE_S if serves else _LONGEST_COMMAND_S)
    sys.argv[1:] = arguments
    if is_script:
        runpy.run_path(program, run_name="__main__")
    else:
        runpy.run_module(program, run_name="__main__", alter_sys=True)


def _fork_workers():
    """The service takes these before it starts any. They are forked now, while it has no threads."""
    from mode3.workers import worker

    def work():
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # as exec would, which `Popen` waits for
        worker.serve()

    def start(*arguments, **options):
        return spares.pop() if spares else subprocess.Popen(*arguments, **options)

    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
    spares = [subprocess.Popen(["false"], preexec_fn=work, **options) for _ in range(_SPARE_WORKERS)]
    worker.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": start})


if __name__ == "__main__":
    _, address, module, *arguments = sys.argv
    sys.exit(wait(_start(address, module, arguments, (sys.stdin, sys.stdout, sys.stderr)), address))
