"""Moving traffic with packets in real time. One client reports for everyone, and listens to the cell."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mode3_client import Client
from mode3_sim.live.running import PERIOD_S, Run
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.load import STANDARD_CYCLE
from mode3_sim.traffic.scenarios import Freeway

FREEWAY = Freeway(length_m=2000)
_SETTINGS = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
_AMBULANCES = 2


def _reports(frame: Frame) -> dict[str, Any]:
    """A vehicle keeps its row, which sets its place in the cycle of sizes."""
    row = np.arange(len(frame.ids))
    columns = {
        "vehicle_id": frame.ids,
        "position_m": frame.position_m.round(1),
        "packet_bytes": np.take(STANDARD_CYCLE, row + frame.window, mode="wrap"),
        "priority": np.where(row < _AMBULANCES, 1, 5),
    }
    return {"columns": columns}


def run_freeway(
    connect: Callable[[], Client], duration_s: float, seed: int, on_tick: Callable[[float], None]
) -> dict[str, Any]:
    """Drive the traffic for this long, or until Ctrl-C, and sum up."""
    cell, frames = connect(), FREEWAY.frames(seed)
    run = Run(cell, cell.configure(_SETTINGS).state)

    def drive() -> None:
        frame = next(frames)
        cell.report(_reports(frame))
        while run.next_period():
            before = frame.ids
            frame = next(later for later in frames if later.window + 1 > run.elapsed_s / PERIOD_S)
            for name in set(before).difference(frame.ids):
                cell.leave(name)
            cell.report(_reports(frame))

    elapsed_s, tally = run.keep_up([drive], [], [], duration_s, on_tick), run.tally
    return {
        "vehicles": FREEWAY.vehicles,
        "seconds": round(elapsed_s, 2),
        **run.figures(),
        "grants": dict(tally.statuses),
        "packets": [
            {"packet_bytes": packet_bytes, "width": width, "mcs": mcs, "grants": grants}
            for (packet_bytes, width, mcs), grants in sorted(tally.formats.items())
        ],
        "moved_share": tally.changes / max(1, tally.statuses.total()),
        "expected_prr": tally.mean_expected_prr(),
        "conflicts": tally.conflicts,
    }
