"""Starts a service of one's own, for as long as it is needed."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mode3_client import Unreachable

SERVE = (sys.executable, "-m", "mode3", "serve")
OWN_FLAGS = ("--json", "--port", "0", "--log-level", "warning")


def without_settings() -> dict[str, str]:
    """The environment, less the settings in it, which are meant for another service."""
    settings = {name for name in os.environ if name.startswith("MODE3_")} - {"MODE3_CACHE_DIR"}
    return {name: value for name, value in os.environ.items() if name not in settings}


@contextmanager
def local_service(*flags: str, command: Sequence[str] = SERVE) -> Iterator[tuple[str, int]]:
    """Its address and process id. It listens on a free loopback port, unless the flags name one."""
    arguments = [*command, *OWN_FLAGS, *flags]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, env=without_settings()) as process:
        assert process.stdout is not None
        try:
            announced = json.loads(process.stdout.readline() or "{}")
            if "url" not in announced:
                cause = announced.get("message", "its error output is above")
                raise Unreachable(f"the service did not start: {cause}", "unreachable")
            yield announced["url"], process.pid
        finally:
            process.terminate()


@contextmanager
def service_at(url: str | None, *flags: str) -> Iterator[str]:
    """The given service, or else a local one."""
    if url is not None:
        yield url.rstrip("/")
    else:
        with local_service(*flags) as (own_url, _):
            yield own_url
