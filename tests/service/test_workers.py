import asyncio
import os
import time

import pytest

from mode3.cell.worker import SolverFault
from mode3.cell.workers import Workers


@pytest.mark.parametrize(("job", "argument", "patience_s"), [(time.sleep, 60, 0.01), (os._exit, 1, 30)])
def test_a_lost_worker_is_not_counted_on_until_it_is_replaced(job, argument, patience_s):
    async def counts():
        workers = Workers(2, os.getpid, lambda: None)
        await workers.start()
        try:
            before = workers.ready
            with pytest.raises(SolverFault):
                await workers.urgent(job, argument, 30, patience_s)
            await asyncio.sleep(0)
            during = workers.ready
            async with asyncio.timeout(60):
                while workers.ready < 2:
                    assert await workers.urgent(abs, -3, 30, 30) == 3
                    await asyncio.sleep(0.05)
            return before, during
        finally:
            workers.close()

    assert asyncio.run(counts()) == (2, 1)
