"""A real Dask scheduler and its workers, as processes on loopback."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, sleep

from benchmarks.serving import metric

DASK = (sys.executable, "-m", "dask")
PATIENCE_S = 120


class DaskCluster:
    def __init__(self, folder):
        self._folder, self._processes = Path(folder), []
        self.scheduler, self.address = None, None

    def start_scheduler(self, port=0, *flags):
        (file := self._folder / "scheduler.json").unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", port, "--scheduler-file", file, *flags)
        _wait(lambda: file.exists() and file.read_text().endswith("}"), "the Dask scheduler did not start")
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, environment=None):
        """With no nanny, the process returned is the one that solves."""
        flags = "--nthreads", 1, "--no-nanny", "--local-directory", self._folder
        return self._start("worker", self.address, *flags, env=environment)

    def start_nanny(self, *flags):
        """A worker that is restarted when it dies. It ends with the process returned."""
        return self._start("worker", self.address, "--nthreads", 1, "--local-directory", self._folder, *flags)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, *arguments, env=None):
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [*DASK, *map(str, arguments), *loopback]
        self._processes.append(
            subprocess.Popen(command, env=env, cwd=self._folder, stderr=subprocess.DEVNULL)
        )
        return self._processes[-1]


@contextmanager
def dask_cluster(start=True):
    """With `start`, it begins with a scheduler. It has no worker yet."""
    with TemporaryDirectory() as folder:
        cluster = DaskCluster(folder)
        try:
            if start:
                cluster.start_scheduler()
            yield cluster
        finally:
            cluster.close()


def wait_for_workers(api, count):
    """Until the service has just so many that are warm."""
    _wait(lambda: metric(api, "mode3_dask_threads") == count, f"the service never had {count} Dask workers")


def _wait(check, failure):
    give_up_s = monotonic() + PATIENCE_S
    while not check():
        if monotonic() > give_up_s:
            raise TimeoutError(failure)
        sleep(0.05)
