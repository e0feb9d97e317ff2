"""Keeps the users of a slot far apart, one choice at a time."""

import numpy as np

from mode3.arrays import Floats
from mode3_sim.schedulers.window import Packet, Window
from mode3_sim.traffic.frame import PERIOD_MS

_UNUSED_M = 1e7  # farther than any user


class Plan:
    """The slots that a baseline has given out, from this window on. It takes over the last window's.

    A packet is sent only in the window of its slot, so that its run is chosen with all its rivals known.
    """

    def __init__(self, window: Window, last: "Plan | None") -> None:
        self._window, self.place_m = window, window.positions_m @ np.array([1, 1j])
        self.uses: list[tuple[float, int]] = []  # a time and a vehicle
        self.times_ms: dict[Packet, list[float]] = {}  # of the packets not yet sent
        size = len(window.packets) * window.max_copies + (len(last.uses) if last else 0)
        self._slot, self._user_m = np.zeros(size, np.intp), np.zeros(size, complex)
        self._slots_of: dict[int, list[int]] = {}  # by vehicle
        if last:
            self.times_ms = {p: last.times_ms[p] for p in window.packets if p in last.times_ms}
            index = {name: vehicle for vehicle, name in enumerate(window.vehicle_ids)}
            for at_ms, vehicle in last.uses:
                if at_ms >= window.start_ms and (name := last._window.vehicle_ids[vehicle]) in index:
                    self._use(at_ms, index[name])
        latest_ms = max((packet.deadline_ms for packet in window.packets), default=window.end_ms)
        self.slots = max(self._slot_at(latest_ms), self._slot.max(initial=0)) + 1

    def give(self, packet: Packet, at_ms: float) -> None:
        self.times_ms.setdefault(packet, []).append(at_ms)
        self._use(at_ms, packet.vehicle)

    def give_farthest(self, packet: Packet, times_ms: Floats, ties: Floats) -> None:
        """Each copy gets the time whose nearest user is farthest; of unused slots, the highest in `ties`."""
        window, count, nearest_m = self._window, len(self.uses), _UNUSED_M + ties
        apart_m = abs(self._user_m[:count] - self.place_m[packet.vehicle])
        np.minimum.at(nearest_m, self._slot[:count], apart_m)
        for slot in self._slots_of.get(packet.vehicle, ()):
            nearest_m[slot] = -1  # it cannot send twice at once
        nearest_m = nearest_m[np.rint((times_ms - window.start_ms) / window.slot_ms).astype(int)]
        for copy in range(window.max_copies):
            if copy:
                last_ms = self.times_ms[packet][-1]
                near = (times_ms != last_ms) & (
                    abs(times_ms - last_ms) <= window.max_gap_slots * window.slot_ms
                )
                nearest_m[~near | (times_ms // PERIOD_MS != last_ms // PERIOD_MS)] = -1
            if not len(times_ms) or nearest_m[best := nearest_m.argmax()] < 0:
                return
            self.give(packet, float(times_ms[best]))

    def due_ms(self, packet: Packet) -> list[float]:
        """The times of its copies, if it is to be sent in this window."""
        times_ms = self.times_ms.get(packet, [])
        return times_ms if times_ms and min(times_ms) < self._window.end_ms else []

    def _use(self, at_ms: float, vehicle: int) -> None:
        slot = self._slot[len(self.uses)] = self._slot_at(at_ms)
        self._user_m[len(self.uses)] = self.place_m[vehicle]
        self._slots_of.setdefault(vehicle, []).append(slot)
        self.uses.append((at_ms, vehicle))

    def _slot_at(self, at_ms: float) -> int:
        return round((at_ms - self._window.start_ms) / self._window.slot_ms)
