"""Moving traffic with packets in real time. One client reports for everyone, and listens to the cell."""

from collections import Counter
from collections.abc import Callable
from statistics import fmean
from typing import Any

import numpy as np

from mode3.model.schema.grant_columns import ColumnResult
from mode3_client import Client
from mode3_sim.conflicts import count_clashes
from mode3_sim.live.running import PERIOD_S, Run
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.scenarios import Freeway

FREEWAY = Freeway(length_m=2000)
_SETTINGS = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
_CYCLE_BYTES = np.array([300, 190, 190, 190, 190])  # the cycle of TR 36.885
_AMBULANCES = 2


class FreewayTally:
    """What the cell granted. Each window's grants are checked against one another."""

    def __init__(self) -> None:
        self._statuses = Counter(granted=0, degraded=0, denied=0)
        self._formats: Counter[tuple[int, int, int]] = Counter()
        self._expected_prr: list[float] = []
        self._moved = self._conflicts = 0

    def add(self, result: ColumnResult) -> None:
        grants = result.grants
        self._statuses.update(grants.status.tolist())
        packet_bytes = np.rint(grants.rate_mbps * 1000 / 8).astype(int)  # the rate is its bits in 1 ms
        sent = np.column_stack([packet_bytes, grants.width, grants.mcs])[grants.width > 0]
        self._formats.update(map(tuple, sent.tolist()))
        self._moved += result.changed or 0
        if result.expected_prr is not None and len(grants):
            self._expected_prr.append(result.expected_prr)
        ids = grants.vehicle_id.tolist()
        self._conflicts += count_clashes(ids, grants.subframe, grants.subchannel_mask, result.clusters or {})

    def figures(self) -> dict[str, Any]:
        return {
            "grants": dict(self._statuses),
            "packets": [
                {"packet_bytes": packet_bytes, "width": width, "mcs": mcs, "grants": grants}
                for (packet_bytes, width, mcs), grants in sorted(self._formats.items())
            ],
            "moved_share": self._moved / max(1, self._statuses.total()),
            "expected_prr": fmean(self._expected_prr) if self._expected_prr else None,
            "conflicts": self._conflicts,
        }


def _reports(frame: Frame) -> dict[str, Any]:
    """A vehicle keeps its row, which sets its place in the cycle of sizes."""
    row = np.arange(len(frame.ids))
    columns = {
        "vehicle_id": frame.ids,
        "position_m": frame.position_m.round(1),
        "packet_bytes": _CYCLE_BYTES[(row + frame.window) % len(_CYCLE_BYTES)],
        "priority": np.where(row < _AMBULANCES, 1, 5),
    }
    return {"columns": columns}


def run_freeway(
    connect: Callable[[], Client], duration_s: float, seed: int, on_tick: Callable[[float], None]
) -> dict[str, Any]:
    """Drive the traffic for this long, or until Ctrl-C, and sum up."""
    cell, frames, tally = connect(), FREEWAY.frames(seed), FreewayTally()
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

    def listen() -> None:
        for result in cell.follow_columns():
            run.note(result)
            tally.add(result)

    elapsed_s = run.keep_up([drive], [listen], [], duration_s, on_tick)
    return {"vehicles": FREEWAY.vehicles, "seconds": round(elapsed_s, 2), **run.figures(), **tally.figures()}
