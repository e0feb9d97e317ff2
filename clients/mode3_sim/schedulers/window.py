"""The public interface of a scheduler: a function that is called with each window."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mode3.arrays import Floats
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.view import Sensed, View
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.packets import Offered

_ROUNDING_MS = 1e-6  # a time that arithmetic has put just after a slot's start still means that slot


@dataclass(frozen=True, slots=True)
class Packet:
    """One that waits to be sent. It equals itself in a later window, so it can be the key of a dict."""

    vehicle: int = field(compare=False)  # its sender's index in this window's arrays
    vehicle_id: str
    flow_id: str
    size_bytes: int
    arrival_ms: float
    deadline_ms: float  # the first moment that is too late
    priority: int  # 1 is the most urgent

    def __str__(self) -> str:
        return f"{self.vehicle_id}'s {self.flow_id} packet of {self.arrival_ms:.10g} ms"


class Window:
    """One period to schedule. Times count from the start of the run, and arrays are by vehicle."""

    def __init__(self, view: View, now_ms: int) -> None:
        frame, subframes, rows = view.frame, view.subframes, view.open_window(now_ms)
        self._view, self._bookings, self._links, self._ids = view, view.bookings, view.links, frame.ids
        frame_ms, offered = float(frame.window * PERIOD_MS), view.bookings.packets
        self._first = now_ms // subframes.period_ms * subframes.in_window
        self._times_ms: Floats = frame_ms + subframes.two_frames_ms
        self._listed_ms: list[float] = self._times_ms.tolist()  # a list is quicker to search
        self._last_frame = view.last_frame
        columns = (
            offered.vehicle,
            np.array(frame.ids)[offered.vehicle],
            offered.flows.ids[offered.kind],
            offered.size_bytes,
            frame_ms + offered.arrival_ms,
            frame_ms + offered.deadline_ms,
            offered.flows.priority[offered.kind],
        )
        self.packets: list[Packet] = list(map(Packet, *(column[rows].tolist() for column in columns)))
        self.start_ms: float = frame_ms + now_ms
        self.end_ms: float = self.start_ms + subframes.period_ms
        self.slot_ms: float = view.slot_ms
        self.slots_ms: Floats = self._times_ms[self._first : self._first + subframes.in_window].copy()
        self.subchannels: int = view.radio.subchannels
        self.max_copies: int = view.copies
        self.max_gap_slots: int = subframes.longest_gap
        self.rng: np.random.Generator = view.rng
        self.vehicle_ids: list[str] = list(frame.ids)
        self.positions_m: Floats = view.position_m.copy()

        first, end = np.maximum(self._bookings.first[rows], self._first), self._bookings.end[rows]
        self._budgets = dict(
            zip(self.packets, zip(rows.tolist(), first.tolist(), end.tolist(), strict=True), strict=True)
        )

    @cached_property
    def path_loss_db(self) -> Floats:
        """(vehicles, vehicles): the mean, without shadowing or fading."""
        return self._links.path_loss_db.copy()

    @cached_property
    def sensed_dbm(self) -> Floats:
        """(vehicles, slots, subchannels): the power at each vehicle in the window before, noise included."""
        view, count, slots = self._view, self._bookings.count, self._view.subframes.in_window
        sensed = self._last_frame._replace(subframes=slice(count - slots, count))
        if self._first:
            air = ReceivedPower(
                view.radio, count, self._links, self._bookings.packets, self._bookings.sends()
            )
            sensed = Sensed(air, self._ids, slice(self._first - slots, self._first))
        return view.sensed_dbm(sensed, self._ids)

    def widths(self, packet: Packet) -> tuple[int, ...]:
        """The numbers of subchannels that hold it, narrowest first."""
        return self._view.widths(packet.size_bytes)

    def times_ms(self, packet: Packet) -> Floats:
        """The starts of all the slots in which `send` would now take it, or its repeat."""
        _, taken, first, end = self._room(packet)
        times_ms = self._times_ms[first:end].copy()
        return (
            np.delete(times_ms, [slot - first for slot in taken if first <= slot < end])
            if taken
            else times_ms
        )

    def send(self, packet: Packet, at_ms: float, first_subchannel: int, width: int) -> None:
        """Send it in the first slot from `at_ms`, which may lie past the window. A second call is a repeat.

        Raises a ValueError if that is impossible.
        """
        row, taken, first, end = self._room(packet)
        slot, places = bisect_left(self._listed_ms, at_ms - _ROUNDING_MS), self._bookings.places
        if not (first <= slot < end and at_ms >= self.start_ms - _ROUNDING_MS) or slot in taken:
            rule = self._rule_of_time(packet, at_ms, taken)
        elif width not in self.widths(packet):
            rule = f"its {packet.size_bytes} bytes need a width among {self.widths(packet)}, not {width}"
        elif taken and width != places.width[row]:
            rule = f"a repeat has the width of the first copy, which is {places.width[row]}, not {width}"
        elif first_subchannel not in range(starts := self.subchannels - int(width) + 1):
            rule = f"with width {width}, first_subchannel is one of 0 to {starts - 1}, not {first_subchannel}"
        else:
            places.subframe[len(taken), row], places.start[len(taken), row] = slot, first_subchannel
            places.width[row] = width
            return
        raise ValueError(f"cannot send {packet}: {rule}")

    def _room(self, packet: Packet) -> tuple[int, list[int], int, int]:
        """Its row, the slots that it has, and the range of those that its next copy may have."""
        if (budget := self._budgets.get(packet)) is None:
            raise ValueError(f"{packet} is not waiting; take it from the packets of the current window")
        row, first, end = budget
        taken = [slot for slot in self._bookings.places.subframe[:, row].tolist() if slot >= 0]
        if len(taken) == self.max_copies:
            return row, taken, 0, 0
        for slot in taken:
            first, end = map(int, self._bookings.beside(np.array(slot), *np.array([first, end])))
        return row, taken, first, end

    def _rule_of_time(self, packet: Packet, at_ms: float, taken: list[int]) -> str:
        if len(taken) == self.max_copies:
            return (
                f"it has its {len(taken)} copies already"
                if taken[1:]
                else "a second call is a repeat; allow it with --repeats"
            )
        rule = f"it must go from the window's start and its arrival, and before {packet.deadline_ms:.10g} ms"
        if taken:
            rule += (
                f", and a repeat 1 to {self.max_gap_slots} slots from each other copy, in its {PERIOD_MS} ms"
            )
        times_ms = self.times_ms(packet)
        left = f"slots from {times_ms[0]:.10g} to {times_ms[-1]:.10g} ms" if len(times_ms) else "no slot"
        return f"{rule}. That leaves {left}, and at_ms is {at_ms:.10g}"


def windows(view: View, frame: Frame, packets: Offered, links: Links) -> Iterator[Window]:
    """Those of a frame. Each takes no more sends once the next is asked for."""
    view.advance(frame, packets, links)
    for now_ms in range(0, PERIOD_MS, view.subframes.period_ms):
        yield (window := Window(view, now_ms))
        window._budgets.clear()


class Windowed:
    """Lets a function of a window take part in a study."""

    def __init__(
        self,
        schedule: Callable[[Window], object],
        radio: Radio,
        subframes: Subframes,
        seed: int,
        copies: int = 1,
    ) -> None:
        self._schedule = getattr(schedule, "schedule", schedule)
        self._view = View(radio, subframes, seed, copies, getattr(schedule, "on_board", False))

    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        for window in windows(self._view, frame, packets, links):
            self._call(window)
        return self._view.bookings.sends()

    def listen(self, air: ReceivedPower) -> None:
        self._view.listen(air)

    def _call(self, window: Window) -> None:
        self._schedule(window)
