import gc
import itertools
import os
import signal

import httpx
import pytest
from hypothesis import HealthCheck, settings

from tests.support.services import own_service

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
_CELL_NUMBERS = itertools.count()
# For every kernel that the tests run, in the services that they start too.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
# Dozens of interpreters start, and none should have to parse the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The tests' matrices are small, and OpenBLAS's other threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def prepare():
    from mode3 import planning  # numba reads the variable above as it loads

    planning.prepare()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile before the workers start, or each would do all of it."""
    prepare()


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    prepare()
    gc.freeze()  # or every full collection would walk over the libraries


@pytest.fixture(scope="session")
def url():
    """One service with the default settings, for the tests that do it no harm."""
    with own_service() as api:
        yield api.url


@pytest.fixture
def api(url):
    # It has no use for certificates, which take longer to load than most tests take to run.
    with httpx.Client(base_url=url, timeout=30, trust_env=False, verify=False) as client:
        yield client


@pytest.fixture
def cell(api):
    """The path of a new stepped cell, with the default pool of 16×4."""
    path = f"/v1/cells/test{next(_CELL_NUMBERS)}"
    api.put(path, json={"clock": "stepped"}).raise_for_status()
    yield path
    api.delete(path)
