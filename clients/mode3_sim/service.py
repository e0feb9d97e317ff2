"""Starts a service of one's own, for as long as it is needed."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Thread
from typing import IO

from mode3_client import Unreachable

SERVE = (sys.executable, "-m", "mode3", "serve")
OWN_FLAGS = ("--json", "--port", "0", "--log-level", "warning")
OnLog = Callable[[str], None]


def without_settings() -> dict[str, str]:
    """The environment, less the settings in it, which are meant for another service."""
    settings = {name for name in os.environ if name.startswith("MODE3_")} - {"MODE3_CACHE_DIR"}
    return {name: value for name, value in os.environ.items() if name not in settings}


@contextmanager
def local_service(
    *flags: str, command: Sequence[str] = SERVE, on_log: OnLog | None = None
) -> Iterator[tuple[str, int]]:
    """Its address and process id. It listens on a free loopback port, unless the flags name one.

    Its error output goes to ours, or line by line to `on_log`.
    """
    arguments, stderr = [*command, *OWN_FLAGS, *flags], subprocess.PIPE if on_log else None
    environment = {"OPENBLAS_NUM_THREADS": "1"} | without_settings()  # idle threads would spin as it starts
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=stderr, env=environment) as process:
        assert process.stdout is not None
        relay = Thread(target=_relay, args=(process.stderr, on_log), daemon=True)
        relay.start()
        try:
            announced = json.loads(process.stdout.readline() or "{}")
            if "url" not in announced:
                cause = announced.get("message", "its error output is above")
                raise Unreachable(f"the service did not start: {cause}", "unreachable")
            yield announced["url"], process.pid
        finally:
            process.terminate()
            relay.join()


def _relay(lines: IO[bytes] | None, on_log: OnLog) -> None:
    for line in lines or ():
        on_log(line.decode(errors="replace").rstrip())


@contextmanager
def service_at(url: str | None, *flags: str, on_log: OnLog | None = None) -> Iterator[str]:
    """The given service, or else a local one."""
    if url is not None:
        yield url.rstrip("/")
    else:
        with local_service(*flags, on_log=on_log) as (own_url, _):
            yield own_url
