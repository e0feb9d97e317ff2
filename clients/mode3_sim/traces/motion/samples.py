"""Positions sampled at a file's own times, and what lies between the samples."""

from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby
from math import dist, exp, inf, log

import numpy as np

from mode3.arrays import Floats
from mode3_sim.traces.motion.plane import Plane
from mode3_sim.traces.motion.plausibility import reach_m
from mode3_sim.traces.motion.tracks import LONGEST_HOLD_S
from mode3_sim.traces.text.source import Record
from mode3_sim.traces.text.values import US_PER_S

Point = tuple[float, float]
Step = tuple[int, dict[str, Point]]  # a time in microseconds, and who was sampled then
Block = tuple[range, list[str], Floats]  # times in microseconds, who is there, and where: (times, ids, 2)
_Track = deque[tuple[int, int, Point]]  # a vehicle's next samples: the time, the step's number, the place
_Move = tuple[int, int, float, float, float, float]  # microseconds gone and in all; from x, y to x, y
_BLOCK = 100  # times at most
_SORTED_BATCH = 10_000
_OWN_CLOCK_GAPS = 4  # a vehicle on its own clock has left after this many of its usual intervals
_SILENT_GAPS, _SILENT_US = 20, 10 * US_PER_S  # a table that is silent for longer than both was empty


class _Unordered(Exception):
    pass


@dataclass(slots=True)
class _Rhythm:
    """How one vehicle was sampled."""

    time_us: int
    step: int
    point: Point
    reached_us: int  # when it was first at that point
    intervals: int = 0
    skipping: int = 0  # intervals with another step of the file inside
    log_sum: float = 0.0


class Samples:
    """Goes through the records again for each use, unless they had to be sorted by time, in memory.

    A vehicle that is missing from a step has left. The exception is one that is sampled on a clock of
    its own, as in GPS logs, and so misses most steps.

    It is also away during a jump, as when SUMO teleports it. Without a plane, no move counts as one.
    """

    def __init__(
        self,
        records: Callable[[], Iterable[Record]],
        snapshots: bool,
        max_gap_s: float | None,
        plane: Plane | None,
    ) -> None:
        self._records, self._plane = records, plane
        try:
            rhythms = self._survey()
        except _Unordered:
            self._records = _sorted(records())
            rhythms = self._survey()
        self.vehicles = len(rhythms)
        self._longest_step_us = inf
        self.bridged_us: dict[str, float] = {}  # how long each may be missing and still be there
        if max_gap_s is not None:
            self._longest_step_us = max_gap_s * US_PER_S
            self.bridged_us = dict.fromkeys(rhythms, self._longest_step_us)
        elif not snapshots:
            self._find_gaps(rhythms)
        if self.bridged_us:
            self.most_at_once = self._count_most()

    def _steps(self) -> Iterator[Step]:
        self.repeats, latest_us = 0, -inf
        for time_us, records in groupby(self._records(), key=lambda record: record[0]):
            if time_us < latest_us:
                raise _Unordered
            latest_us = time_us
            rows = [(name, (x, y)) for _, name, x, y in records if name is not None]
            points = dict(rows)
            self.repeats += len(rows) - len(points)
            yield time_us, points

    def _survey(self) -> dict[str, _Rhythm]:
        rhythms: dict[str, _Rhythm] = {}
        self.first_us = self.last_us = self.most_at_once = 0
        self.jumps: dict[tuple[str, int], None] = {}  # who, and when it lands
        for step, (time_us, points) in enumerate(self._steps()):
            self.first_us, self.last_us = self.first_us if step else time_us, time_us
            self.most_at_once = max(self.most_at_once, len(points))
            for name, point in points.items():
                if (rhythm := rhythms.get(name)) is None:
                    rhythms[name] = _Rhythm(time_us, step, point, time_us)
                    continue
                if point != rhythm.point:
                    if self._is_jump(rhythm, time_us, point):
                        self.jumps[name, time_us] = None
                    rhythm.point, rhythm.reached_us = point, time_us
                rhythm.intervals += 1
                rhythm.skipping += step > rhythm.step + 1
                rhythm.log_sum += log(time_us - rhythm.time_us)
                rhythm.time_us, rhythm.step = time_us, step
        return rhythms

    def _is_jump(self, last: _Rhythm, time_us: int, point: Point) -> bool:
        plane, interval_s = self._plane, (time_us - last.time_us) / US_PER_S
        if not plane or dist(last.point, point) * plane.unit_m <= reach_m(interval_s):  # as nearly all are
            return False
        held_s = min((last.time_us - last.reached_us) / US_PER_S, LONGEST_HOLD_S)
        return dist(*plane.metres(np.array([last.point, point]))) > reach_m(interval_s + held_s)

    def _find_gaps(self, rhythms: dict[str, _Rhythm]) -> None:
        intervals = sum(rhythm.intervals for rhythm in rhythms.values())
        if not intervals:
            return
        usual_us = exp(sum(rhythm.log_sum for rhythm in rhythms.values()) / intervals)
        self._longest_step_us = max(_SILENT_US, _SILENT_GAPS * usual_us)
        all_skip = 2 * sum(rhythm.skipping for rhythm in rhythms.values()) > intervals
        for name, rhythm in rhythms.items():
            if 2 * rhythm.skipping > rhythm.intervals and (all_skip or rhythm.intervals > 2):
                self.bridged_us[name] = _OWN_CLOCK_GAPS * exp(rhythm.log_sum / rhythm.intervals)

    def _joined(self, name: str, from_us: int, to_us: int, steps: int) -> bool:
        if self.jumps and (name, to_us) in self.jumps:
            return False
        gap_us = to_us - from_us
        return (steps == 1 and gap_us <= self._longest_step_us) or gap_us <= self.bridged_us.get(name, 0)

    def _count_most(self) -> int:
        change: Counter[int] = Counter()
        last: dict[str, tuple[int, int]] = {}
        for step, (time_us, points) in enumerate(self._steps()):
            for name in points:
                before_us, before = last.get(name, (None, 0))
                joined = before_us is not None and self._joined(name, before_us, time_us, step - before)
                change[before + 1 if joined else step] += 1
                change[step + 1] -= 1
                last[name] = time_us, step
        return max(accumulate(change[step] for step in sorted(change)), default=0)

    def blocks(self, start_us: int, period_us: int) -> Iterator[Block]:
        """Everyone's place at each of these times, interpolated. Times with no vehicle are left out."""
        steps = enumerate(self._steps())
        tracks: dict[str, _Track] = {}
        ahead_us = max(self.bridged_us.values(), default=0)
        now_us, read_us = start_us, -inf
        while tracks or read_us != inf:
            while read_us != inf and (read_us <= now_us + ahead_us or not tracks):
                step, (read_us, points) = next(steps, (0, (inf, {})))
                for name, point in points.items():
                    if read_us <= now_us or name not in tracks:
                        tracks[name] = deque()
                    tracks[name].append((int(read_us), step, point))
            moves, until_us = self._moves(tracks, now_us)
            if moves:
                times_us = range(now_us, int(min(until_us, now_us + _BLOCK * period_us)), period_us)
                yield times_us, list(moves), _interpolated(list(moves.values()), times_us)
                now_us = times_us[-1] + period_us
            elif tracks:
                now_us += -((now_us - int(until_us)) // period_us) * period_us

    def _moves(self, tracks: dict[str, _Track], now_us: int) -> tuple[dict[str, _Move], float]:
        """What each vehicle that is there is in the middle of, and when any of that changes."""
        moves, until_us = {}, inf
        for name, track in list(tracks.items()):
            while len(track) > 1 and track[1][0] <= now_us:
                track.popleft()
            t0_us, step0, start = track[0]
            if t0_us > now_us:
                change_us = t0_us
            elif len(track) > 1 and self._joined(name, t0_us, track[1][0], track[1][1] - step0):
                change_us, _, end = track[1]
                moves[name] = now_us - t0_us, change_us - t0_us, *start, *end
            elif t0_us == now_us:
                change_us = now_us + 1
                moves[name] = 0, 1, *start, *start
            elif len(track) > 1:
                change_us = track[1][0]
            else:
                del tracks[name]
                continue
            if change_us < until_us:
                until_us = change_us
        return moves, until_us


def _interpolated(moves: list[_Move], times_us: range) -> Floats:
    table = np.array(moves, float)
    later_us = np.arange(len(times_us))[:, None] * times_us.step
    share = (table[:, 0] + later_us) / table[:, 1]
    places: Floats = table[:, 2:4] + share[..., None] * (table[:, 4:] - table[:, 2:4])
    return places


def _sorted(records: Iterable[Record]) -> Callable[[], Iterator[Record]]:
    """The records in order of time, held in 36 bytes each."""
    times, codes, xs, ys = array("q"), array("i"), array("d"), array("d")
    code_of: dict[str | None, int] = {}
    for time_us, name, x, y in records:
        times.append(time_us)
        codes.append(code_of.setdefault(name, len(code_of)))
        xs.append(x)
        ys.append(y)
    order, names = np.argsort(times, kind="stable"), list(code_of)

    def in_order() -> Iterator[Record]:
        for part in np.array_split(order, len(order) // _SORTED_BATCH + 1):
            time_us, code, x, y = (np.asarray(column)[part].tolist() for column in (times, codes, xs, ys))
            yield from zip(time_us, map(names.__getitem__, code), x, y, strict=True)

    return in_order
