"""Moving traffic with flows in real time. One client reports for everyone, and listens to the cell."""

from collections.abc import Callable
from time import time
from typing import Any

from mode3_client import Client
from mode3_sim.live.running import PERIOD_S, Run
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.load import STANDARD_CYCLE, Load
from mode3_sim.traffic.packets import Applications, Kind
from mode3_sim.traffic.reports import joined, packet_reports, regular_reports, rows_of
from mode3_sim.traffic.scenarios import Freeway, Road, Urban

LOAD = Load(STANDARD_CYCLE, offsets=True, warnings_per_s=0.1, listeners=0.05)
_SETTINGS = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
ROADS: dict[str, tuple[Road, dict[str, Any]]] = {
    "freeway": (Freeway(length_m=2000), _SETTINGS),
    "nr": (
        Freeway(length_m=2000),
        _SETTINGS | {"pool": "nr_20mhz", "radio": {"path_loss": "tr37885_highway"}},
    ),
    "city": (Urban(60), _SETTINGS | {"radio": {"range_m": Urban.range_m}, "sites": {"spacing_m": 600}}),
}
_AHEAD_MS = 3 * PERIOD_MS  # a window is solved during the one before, and takes the reports from before that


class Announcer:
    """Reports each frame's packets ahead of their births, on the Unix clock. Frame 0 is now."""

    def __init__(self, load: Load, seed: int) -> None:
        self._applications, self._origin_ms = Applications(load, seed), round(time() * 1000) + _AHEAD_MS

    def reports(self, frame: Frame) -> dict[str, Any]:
        packets, start_ms = self._applications.advance(frame), self._origin_ms + frame.window * PERIOD_MS
        single = (packets.kind != Kind.PERIODIC) & (packets.earlier < 0)
        singles = rows_of(packet_reports(frame, packets, start_ms), single)
        return {"columns": joined(regular_reports(frame, packets, start_ms), singles)}


def drive_to(frame: Frame, before: Frame, cell: Client, announcer: Announcer) -> None:
    """Tell the cell who has left since the frame before, and what everyone else will send."""
    for vehicle_id in sorted(set(before.ids).difference(frame.ids)):
        cell.leave(vehicle_id)
    cell.report(announcer.reports(frame))


def run_road(
    name: str, connect: Callable[[], Client], duration_s: float, seed: int, on_tick: Callable[[float], None]
) -> dict[str, Any]:
    """Drive the traffic for this long, or until Ctrl-C, and sum up."""
    road, settings = ROADS[name]
    cell, frames = connect(), road.frames(seed)
    run, announcer = Run(cell, cell.configure(settings).state), Announcer(LOAD, seed)

    def drive() -> None:
        frame = next(frames)
        cell.report(announcer.reports(frame))
        while run.next_period():
            before = frame
            frame = next(later for later in frames if later.window + 1 > run.elapsed_s / PERIOD_S)
            drive_to(frame, before, cell, announcer)

    elapsed_s, tally = run.keep_up([drive], [], [], duration_s, on_tick), run.tally
    return {
        "vehicles": road.vehicles,
        "seconds": round(elapsed_s, 2),
        **run.figures(),
        "grants": dict(tally.statuses),
        "reasons": dict(tally.reasons),
        "packets": [
            {"packet_bytes": packet_bytes, "width": width, "mcs": mcs, "grants": grants}
            for (packet_bytes, width, mcs), grants in sorted(tally.formats.items())
        ],
        "moved_share": tally.changes / max(1, tally.statuses.total()),
        "expected_prr": tally.mean_expected_prr(),
        "handovers": tally.handovers,
        "range_m": road.range_m,
        "conflicts": tally.conflicts,
    }
