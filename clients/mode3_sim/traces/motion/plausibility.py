"""How vehicles move: which fixes cannot be right, and whether what remains is traffic at all."""

from dataclasses import dataclass, replace
from math import dist
from typing import TypeVar

import numpy as np

from mode3.arrays import Bools, Floats
from mode3_sim.traces.motion.plane import Plane
from mode3_sim.traces.motion.tracks import Tracks, lower_median
from mode3_sim.traces.options import Unit

Times = TypeVar("Times", float, Floats)
FASTEST_M_PER_S = 100.0
LONGEST_GLITCH = 3  # samples in a row
_SLOWEST_M_PER_S = 0.1  # for the quickest in a whole trace
_NOISE_M = 20.0  # of a fix
_CAR_M = 5.0
_FAR_M = 100e3
_WIDEST_M = 2000e3
_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 0.0005, 3600.0
_YEAR_S = 365 * 86400
_TOLERATED = 0.1  # share of a trace's samples that may be at fault


@dataclass(frozen=True)
class Motion:
    bad: Bools  # for each sample
    far: Bools  # from the bulk
    good: Tracks  # the others, in metres
    doubts: dict[str, str]  # by kind: why this is no traffic

    @property
    def mixes_vehicles(self) -> bool:
        """Whether a doubt is of a kind that a wrong id would raise."""
        return bool(self.doubts.keys() & {"twice", "speed"})

    @property
    def jumps(self) -> int:
        """Moves that are too quick and are not taken back, as when SUMO teleports a vehicle."""
        return int((_jumps(self.good) & (self.good.interval_s > 0)).sum())


def examine(tracks: Tracks, unit: Unit) -> Motion:
    low, _, high = tracks.quartiles
    plane = Plane.of(unit, low, high)
    metres = replace(tracks, place=plane.metres(tracks.place))
    far = _far(metres, *plane.metres(tracks.quartiles))
    bad = ~np.isfinite(tracks.place).all(axis=1) | (far & ~tracks.place.any(axis=1))
    bad |= abs(tracks.time_s - lower_median(tracks.time_s)) > 10 * _YEAR_S  # a clock that was not yet set
    rest = metres.only(~bad)
    glitches = _glitches(rest, far[~bad])
    bad[~bad] = glitches
    good = rest.only(~glitches)
    return Motion(bad, far, good, _doubts(rest, good))


def _far(tracks: Tracks, low: Floats, middle: Floats, high: Floats) -> Bools:
    """Which samples lie a long way from the bulk."""
    far: Bools = np.hypot(*(tracks.place - middle).T) > max(_FAR_M, 20 * dist(low, high))
    return far


def reach_m(time_s: Times) -> Times:
    """A longer move in this time is a jump."""
    return FASTEST_M_PER_S * time_s + _NOISE_M


def _jumps(tracks: Tracks) -> Bools:
    return tracks.distance > reach_m(tracks.travel_s)


def _glitches(tracks: Tracks, far: Bools) -> Bools:
    """Jumps cut a track into stretches. One far off is a glitch, and a short one that the track can spare."""

    def same(a: int, b: int) -> bool:
        return a >= 0 and b < len(tracks) and bool(tracks.vehicle[a] == tracks.vehicle[b])

    def joined(a: int, b: int) -> bool:
        return bool(dist(tracks.place[a], tracks.place[b]) <= reach_m(tracks.time_s[b] - tracks.time_s[a]))

    bad = np.zeros(len(tracks), bool)
    jumps = _jumps(tracks)
    if jumps.sum() > max(4, len(jumps) / 3):  # there is no track to go by
        return bad
    begins = np.ones(len(tracks) + 1, bool)
    begins[tracks.moves[~jumps] + 1] = False
    edges = np.flatnonzero(begins)
    lengths = np.diff(edges)
    jumped = np.zeros(len(tracks) + 1, bool)
    jumped[tracks.moves[jumps] + 1] = True
    bad |= far & np.repeat((lengths <= LONGEST_GLITCH) | jumped[edges[:-1]] | jumped[edges[1:]], lengths)
    for stretch in np.flatnonzero((lengths <= LONGEST_GLITCH) & ~far[edges[:-1]]):
        start, end = edges[stretch : stretch + 2]
        before = start - 1
        while before >= 0 and bad[before]:
            before -= 1
        if same(before, start) and joined(before, start):
            continue
        if same(before, end):
            bad[start:end] = joined(before, end)
        elif end - start == 1 and same(start, end):
            bad[start] = lengths[stretch + 1] > 1
        elif end - start == 1 and same(before, start):
            bad[start] = not begins[before]
    return bad


def _quick(speeds: Floats) -> float:
    """One that a tenth exceed; and more than a bad fix or two can account for."""
    count = len(speeds)
    return float(np.sort(speeds)[min(count * 9 // 10, max(count // 2, count - 5))])


def _doubts(every: Tracks, good: Tracks) -> dict[str, str]:
    doubts = {}
    few = max(2, _TOLERATED * len(every))
    twice = int(((every.interval_s == 0) & (every.distance > 1)).sum())
    jumps = len(every) - len(good) + int(_jumps(good).sum())
    if twice > few or twice > len(every.moves) / 2:
        return {"twice": f"{twice} of {len(every)} samples put a vehicle in two places at once"}
    if len(good.speed) and (usual := lower_median(good.speed)) > FASTEST_M_PER_S:
        doubts["speed"] = f"vehicles move at {usual:.3g} m/s"
    elif jumps > few:
        doubts["speed"] = f"{jumps} of {len(every)} samples are jumps that no vehicle could make"
    elif len(good.speed) and (quickest := _quick(good.speed)) < _SLOWEST_M_PER_S:
        doubts["pace"] = f"even the quicker vehicles move at only {quickest:.2g} m/s"
    intervals_s = good.interval_s[good.interval_s > 0]
    if len(intervals_s) and not _SHORTEST_INTERVAL_S <= lower_median(intervals_s) <= _LONGEST_INTERVAL_S:
        doubts["interval"] = f"a vehicle is sampled every {lower_median(intervals_s):.3g} s"
    if len(good.moves) < _TOLERATED * len(good) and len(np.unique(good.time_s)) > LONGEST_GLITCH:
        doubts["sampling"] = "hardly any vehicle is seen twice"
    if len(good) and (width_m := np.ptp(good.place, axis=0).max()) > _WIDEST_M:
        doubts["extent"] = f"the vehicles are spread over {width_m / 1000:.0f} km"
    elif len(good) and width_m < _CAR_M and good.distance.sum() > 4 * width_m * (np.ptp(good.vehicle) + 1):
        doubts["extent"] = f"everything jitters within {width_m:.2g} m"
    return doubts
