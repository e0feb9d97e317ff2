"""The baselines that sense nothing, written as a user's scheduler is. Each gives every packet one width."""

from collections import defaultdict
from math import inf

import numpy as np

from mode3.arrays import Floats
from mode3_sim.schedulers.reuse import Plan
from mode3_sim.schedulers.window import Packet, Window
from mode3_sim.traffic.frame import PERIOD_MS


class Random:
    """Each vehicle draws a new resource for every packet."""

    on_board = True

    def __init__(self, width: int) -> None:
        self.width = width

    def __call__(self, window: Window) -> None:
        starts = window.subchannels - self.width + 1
        for packet in window.packets:
            for when, where in window.rng.random((window.max_copies, 2)).tolist():
                if len(times_ms := window.times_ms(packet)):
                    window.send(packet, times_ms[int(when * len(times_ms))], int(where * starts), self.width)


class MaximumReuseDistance:
    """In random order, each packet takes the slot whose nearest user is farthest, and then the run."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._plan: Plan | None = None
        self._users: dict[
            float, list[tuple[complex, int]]
        ] = {}  # by time: where each is, and its run's start

    def __call__(self, window: Window) -> None:
        self._plan = plan = Plan(window, self._plan)
        self._users = {at_ms: users for at_ms, users in self._users.items() if at_ms >= window.start_ms}
        shuffled = [window.packets[i] for i in window.rng.permutation(len(window.packets))]
        ties = window.rng.random(plan.slots)
        for packet in sorted(shuffled, key=lambda packet: packet not in plan.times_ms):
            if packet not in plan.times_ms:
                plan.give_farthest(packet, window.times_ms(packet), ties)
            for at_ms in plan.due_ms(packet):
                start = self._take_run(window, at_ms, complex(plan.place_m[packet.vehicle]))
                window.send(packet, at_ms, start, self.width)

    def _take_run(self, window: Window, at_ms: float, place_m: complex) -> int:
        users, nearest_m = self._users.setdefault(at_ms, []), [inf] * (window.subchannels - self.width + 1)
        for user_m, theirs in users:
            for start in range(max(0, theirs - self.width + 1), min(len(nearest_m), theirs + self.width)):
                nearest_m[start] = min(nearest_m[start], abs(user_m - place_m))
        best = [start for start, distance_m in enumerate(nearest_m) if distance_m == max(nearest_m)]
        users.append((place_m, best[int(window.rng.random() * len(best))]))
        return users[-1][1]


class Ordered:
    """Goes along the fleet's longer axis and deals out the slots in turn, each lap on another run."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._axis: Floats = np.array([1.0, 0.0])
        self._plan: Plan | None = None

    def __call__(self, window: Window) -> None:
        self._plan = plan = Plan(window, self._plan)
        if not window.packets:
            return
        along_m = self._along_m(window.positions_m)
        packets = sorted(window.packets, key=lambda packet: along_m[packet.vehicle])
        if window.start_ms % PERIOD_MS == 0:
            self._deal(window, list(filter(_has_turn, packets)), plan)

        # The others take what has been unused for longest along the road; a CAM or a warning, in this window.
        period_end_ms, earliest = (
            (window.start_ms // PERIOD_MS + 1) * PERIOD_MS,
            -np.arange(float(plan.slots)),
        )
        for packet in (packet for packet in packets if packet not in plan.times_ms):
            times_ms = window.times_ms(packet)
            if packet.flow_id != "periodic":
                plan.give_farthest(packet, times_ms[times_ms < window.end_ms], earliest)
            elif not (_has_turn(packet) and times_ms[-1] >= period_end_ms):
                plan.give_farthest(packet, times_ms, earliest)
        self._send(window, along_m, plan)

    def _along_m(self, positions_m: Floats) -> list[float]:
        known_m = positions_m[~np.isnan(positions_m[:, 0])]
        offset_m = known_m - known_m.mean(axis=0)
        axis = np.linalg.eigh(offset_m.T @ offset_m)[1][:, -1]
        self._axis = axis if axis @ self._axis >= 0 else -axis  # a flip would move everyone
        along_m: list[float] = (positions_m @ self._axis).tolist()
        return along_m

    def _deal(self, window: Window, packets: list[Packet], plan: Plan) -> None:
        """Gives each vehicle its turn in this period: as many slots in a row as a packet has copies."""
        later_ms, copies = np.arange(0, PERIOD_MS, window.end_ms - window.start_ms), window.max_copies
        slots_ms = np.add.outer(later_ms, window.slots_ms).ravel()
        turns_ms = slots_ms[: len(slots_ms) // copies * copies].reshape(-1, copies).tolist() or [[]]
        rank = {vehicle: i for i, vehicle in enumerate(dict.fromkeys(packet.vehicle for packet in packets))}
        for packet in packets:
            for at_ms in turns_ms[rank[packet.vehicle] % len(turns_ms)]:
                if packet.arrival_ms <= at_ms < packet.deadline_ms:
                    plan.give(packet, at_ms)

    def _send(self, window: Window, along_m: list[float], plan: Plan) -> None:
        """Laps use as many runs as fit, or else the band's two ends. They skip one, so as to leak less."""
        runs = np.linspace(0, window.subchannels - self.width, max(2, window.subchannels // self.width))
        starts = [round(start) for start in (*runs[::2], *runs[1::2])]
        users: dict[float, list[int]] = defaultdict(list)
        for at_ms, vehicle in sorted(plan.uses, key=lambda use: along_m[use[1]]):
            users[at_ms].append(vehicle)
        for packet in window.packets:
            for at_ms in plan.due_ms(packet):
                lap = users[at_ms].index(packet.vehicle)
                window.send(packet, at_ms, starts[lap % len(starts)], self.width)


def _has_turn(packet: Packet) -> bool:
    """A budget of a whole period holds the vehicle's turn, in this period or in the next."""
    return packet.flow_id == "periodic" and packet.deadline_ms - packet.arrival_ms == PERIOD_MS
