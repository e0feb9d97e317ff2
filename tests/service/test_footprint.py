"""What the service's main process spares itself."""

import psutil
import pytest

from mode3_sim.service import SERVE
from tests.support.services import own_service


@pytest.mark.skipif(not psutil.LINUX, reason="reads the processes' memory maps")
def test_only_the_workers_load_or_tools():
    with own_service("--workers", 1, command=SERVE) as api:
        service = psutil.Process(api.pid)
        maps = [process.memory_maps() for process in (service, *service.children())]
    assert [any("ortools" in part.path for part in own) for own in maps] == [False, True]
