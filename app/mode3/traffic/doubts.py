"""Reports that are valid, but most likely not what was meant. Each kind of doubt is said once in a cell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import cos, dist, isnan, radians, sin

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.model.columns import Columns
from mode3.model.period import Period
from mode3.traffic.flow_table import LAST_ANSWERED, FlowTable
from mode3.traffic.packets import ARRIVAL, BUDGET, BYTES, HEARD, INTERVAL, SAME_MS
from mode3.traffic.refusals import MOST_AHEAD_MS, Request

_FIX_M, _FASTEST_M_PER_MS = 50, 0.1  # two positions of one vehicle differ by a bad fix, and by its speed
_EARTH_RADIUS_M = 6_371_000
_TRAIL_WINDOWS, _MOST_NOTED = 5, 10_000  # bounds on what is kept to compare reports with
_DRIFTS = 8  # in a row and in one direction. Random delays do that once in 9! times.
_YEAR_MS = 3e10
_CLOCK = "Give arrival_ms in ms on the cell's clock, which a result's start_ms shows."
_RESET = "To begin a new episode, reset the cell."


@dataclass
class Doubts:
    """All of its state is plain data."""

    stepped: bool = True
    said: list[str] = field(default_factory=list)  # the kinds
    waiting: list[str] = field(default_factory=list)  # the warnings for the next result
    windows: int = 0
    trails: dict[str, list[list[float]]] = field(default_factory=dict)  # some vehicles' last two positions
    singles: dict[str, float] = field(default_factory=dict)  # each flow's last, if it came in this window
    timed: bool = False  # whether this window's arrivals have been looked at
    lag_ms: float = 0  # of new arrivals behind the clock, when that last changed by half a period
    drifts: int = 0  # how many such changes in a row were rises; negative for falls

    def say(self, kind: str, warning: str) -> None:
        if kind not in self.said:
            self.said.append(kind)
            self.waiting.append(warning)

    def take(self) -> tuple[str, ...]:
        """The warnings for a window that begins now."""
        found, self.waiting, self.singles, self.timed = tuple(self.waiting), [], {}, False
        self.windows += 1
        if self.windows % _TRAIL_WINDOWS == 0:
            self.trails = {}
        return found

    def on_places(self, reports: Columns, period: Period) -> None:
        """One id for two vehicles: it is in two places in one list, or jumps there and back between lists."""
        if not reports or "two_places" in self.said:
            return
        far_m, given = _FIX_M + _FASTEST_M_PER_MS * period.length_ms, reports.numbers.get("position_m")
        apart_m: Callable[[list[float], list[float]], float] = dist
        if given is None or ("latitude_deg" in reports.numbers and reports.has("latitude_deg").any()):
            given, apart_m = np.column_stack([reports["latitude_deg"], reports["longitude_deg"]]), _on_globe_m

        def doubt(name: str, here: list[float], there: list[float]) -> None:
            self.say(
                "two_places",
                f"Vehicle {name!r} is reported both at {here} and at {there}. Only the last counts, so "
                "packets may collide at the other. If these are two vehicles, give each its own vehicle_id.",
            )

        if len(reports.row_of) < len(reports):
            last = given.take([*map(reports.row_of.__getitem__, reports.ids)], axis=0)
            row = int(np.fmax(abs(given - last), 0).argmax()) // 2
            if apart_m(here := given[row].tolist(), there := last[row].tolist()) > far_m:
                doubt(reports.ids[row], here, there)
        # Following the first of each list costs the same for any fleet. A road that wraps jumps only one way.
        name, here = reports.ids[0], given[0].tolist()
        if not isnan(here[0]) and len(self.trails) < _MOST_NOTED:
            earlier, there = self.trails.get(name, (here, here))
            self.trails[name] = [there, here]
            if apart_m(here, there) > 2 * far_m and apart_m(here, earlier) < far_m:
                doubt(name, there, here)

    def on_flows(
        self, request: Request, rows: Ints, table: FlowTable, before: Floats, period: Period
    ) -> None:
        """These rows have been taken. `before` has the state that each one's flow was in."""
        changes = request.changes
        arrivals_ms, intervals_ms, _, sizes = changes.T[: BYTES + 1].tolist()
        if not all(intervals_ms) and "pieces" not in self.said:
            self._on_singles(request, arrivals_ms, intervals_ms, sizes)
        if self.timed or "clock" in self.said:
            return
        now_ms = changes.item(0, HEARD)
        if now_ms - period.length_ms <= min(arrivals_ms) and max(arrivals_ms) <= period.end_ms:
            self.drifts = 0  # all are on time, as in most steps
            return
        stated = ((changes[:, BYTES] > 0) & (request.reports["arrival_ms"] > -np.inf))[rows].nonzero()[0]
        if len(stated):
            self.timed = True
            self._on_times(request, rows[stated], table, before[stated], period.length_ms)

    def _on_singles(self, request: Request, *columns: list[float]) -> None:
        singles = self.singles = self.singles if len(self.singles) < _MOST_NOTED else {}
        for name, flow_id, arrival_ms, interval_ms, size in zip(
            request.reports.ids, request.flow_ids, *columns, strict=True
        ):
            earlier_ms = singles.pop(key := f"{name}\n{flow_id}", None)
            if interval_ms or not size > 0:
                continue
            singles[key] = arrival_ms
            if earlier_ms is not None and abs(arrival_ms - earlier_ms) < SAME_MS:
                self.say(
                    "pieces",
                    f"Vehicle {name!r} reports the packet of flow {flow_id!r} at {arrival_ms:.16g} ms twice, "
                    "and it is sent once. If these are pieces of a message, give each an arrival_ms of its "
                    "own; 0.001 ms apart is enough.",
                )

    def _on_times(
        self, request: Request, rows: Ints, table: FlowTable, before: Floats, period_ms: int
    ) -> None:
        """A periodic flow may name any old arrival again and again, so only those that move count."""
        changes = request.changes[rows]
        arrival_ms, interval_ms, now_ms = changes[:, ARRIVAL], changes[:, INTERVAL], changes[0, HEARD]
        unreported_ms = np.where(interval_ms, np.nan, before[:, LAST_ANSWERED])
        moved_ms = arrival_ms - np.where(before[:, BYTES] > 0, before[:, ARRIVAL], unreported_ms)
        lag_ms, usual_ms, onward = now_ms - arrival_ms, interval_ms + period_ms, moved_ms > SAME_MS

        def doubt(at: int, cause: str) -> None:
            name, times = request.reports.ids[rows[at]], f"{arrival_ms[at]:.16g} at {now_ms:.0f} ms"
            self.say("clock", f"Vehicle {name!r} reports an arrival_ms of {times}, {cause}")

        if (old := (lag_ms > usual_ms) & (moved_ms != 0)).any():
            near_ms = np.where(lag_ms > _YEAR_MS, MOST_AHEAD_MS, usual_ms + period_ms)
            seconds = (onward | (lag_ms > _YEAR_MS)) & (abs(1000 * arrival_ms - now_ms) < near_ms)
            for at in (old & seconds).nonzero()[0][:1]:
                doubt(at, f"which looks like seconds. {_CLOCK}")
            for at in (onward & (moved_ms >= interval_ms) & (lag_ms > usual_ms + MOST_AHEAD_MS)).nonzero()[0][
                :1
            ]:
                doubt(
                    at,
                    f"which is on another clock. {_CLOCK} "
                    + (_RESET if self.stepped else "It is Unix time."),
                )
            back = old & (moved_ms < -SAME_MS) & (moved_ms <= -interval_ms) & (lag_ms >= changes[:, BUDGET])
            for at in back.nonzero()[0][: int(self.stepped)]:
                slot = request.slots[rows[at]]
                known = interval_ms[at] or arrival_ms[at] in table.answered_ms[slot]  # or it gets a denial
                if known and moved_ms[request.slots[rows] == slot].max() < -SAME_MS:
                    doubt(at, f"after later ones. A packet that has had its answer gets no other. {_RESET}")

        at = int(np.where(onward, lag_ms, np.inf).argmin())
        if onward[at] and self._drifts(float(lag_ms[at]), period_ms) and abs(lag_ms[at]) > usual_ms[at]:
            way = "fall further behind" if self.drifts > 0 else "run further ahead of"
            cure = f"Step once in each period_ms ({period_ms}), or set that to your simulator's tick."
            cure = cure if self.stepped else "Keep to Unix time, or use a stepped cell."
            doubt(at, f"and new arrivals {way} the cell's clock all the time. {cure}")

    def _drifts(self, lag_ms: float, period_ms: int) -> bool:
        if abs(change_ms := lag_ms - self.lag_ms) >= period_ms / 2 - SAME_MS:
            self.drifts = max(self.drifts, 0) + 1 if change_ms > 0 else min(self.drifts, 0) - 1
            self.lag_ms = lag_ms
        return abs(self.drifts) >= _DRIFTS


def _on_globe_m(one: list[float], other: list[float]) -> float:
    angles = (map(radians, degrees) for degrees in (one, other))
    return _EARTH_RADIUS_M * dist(*((cos(a) * cos(b), cos(a) * sin(b), sin(a)) for a, b in angles))
