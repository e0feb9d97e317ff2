"""What a scheduler knows of one frame."""

from typing import NamedTuple

import numpy as np

from mode3 import CellSettings
from mode3.arrays import Floats, Ints
from mode3_sim.radio.air import ReceivedPower
from mode3_sim.radio.decoding import usable_widths
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import Uplink
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.base import Bookings
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry
from mode3_sim.traffic.packets import Kind, Offered

_TTL_FRAMES = CellSettings().report_ttl_ms / PERIOD_MS


class Sensed(NamedTuple):
    """Some subframes that were on the air, among these vehicles."""

    air: ReceivedPower | None
    ids: list[str]
    subframes: slice


class View:
    """An eNodeB knows what mode3 would have been told. A scheduler `on_board` needs no report."""

    frame: Frame
    links: Links
    bookings: Bookings

    def __init__(self, radio: Radio, subframes: Subframes, seed: int, copies: int, on_board: bool) -> None:
        self.radio, self.subframes, self.copies, self._on_board = radio, subframes, copies, on_board
        self.rng, self._uplink = np.random.default_rng([seed, 3]), Uplink(radio, seed)
        self.slot_ms = float(radio.phy.slot_ms)
        self.position_m: Floats = np.zeros((0, 2))  # as last reported
        self.last_frame = Sensed(None, [], slice(0, subframes.count))
        self._ids: list[str] = []
        self._heard_in: Floats = np.zeros(0)  # the frame of each vehicle's last report
        self._widths: dict[int, tuple[int, ...]] = {}

    def advance(self, frame: Frame, packets: Offered, links: Links) -> None:
        self.bookings = Bookings(packets, self.subframes, self.copies, getattr(self, "bookings", None))
        self._heard_in = carry(self._heard_in, self._ids, frame.ids, -np.inf)
        self.position_m = carry(self.position_m, self._ids, frame.ids, np.nan)
        self.frame, self.links, self._ids = frame, links, frame.ids
        if self._on_board:
            self._hear(np.arange(len(frame.ids)), frame.position_m)
        else:
            heard, (position_m,) = self._uplink.carry(frame, frame.position_m)
            self._hear(heard, position_m)

    def open_window(self, now_ms: int) -> Ints:
        """Takes in the reports of the window that begins this far into the frame. Gives its packets."""
        bookings, packets = self.bookings, self.bookings.packets
        asking = packets.vehicle[(packets.told_ms == now_ms) & (packets.kind != Kind.PERIODIC)]
        self._hear(asking, self.frame.position_m[asking])
        if self._on_board:
            known = packets.arrival_ms < now_ms + self.subframes.period_ms
        else:
            present = self.frame.window - self._heard_in < _TTL_FRAMES
            known = present[packets.vehicle] & (packets.told_ms <= now_ms)
        unsent = bookings.waiting & (bookings.places.subframe[0] < 0)
        return np.flatnonzero(known & unsent & (bookings.end > self.subframes.first_from(np.array(now_ms))))

    def listen(self, air: ReceivedPower) -> None:
        self.last_frame = self.last_frame._replace(air=air, ids=self._ids)

    def widths(self, size_bytes: int) -> tuple[int, ...]:
        if size_bytes not in self._widths:
            self._widths[size_bytes] = tuple(usable_widths(self.radio, [size_bytes] if size_bytes else []))
        return self._widths[size_bytes]

    def sensed_dbm(self, sensed: Sensed, ids: list[str]) -> Floats:
        """(N, L, K). A vehicle that was not there has sensed only noise."""
        heard_mw: Floats = np.zeros((0, self.subframes.count, self.radio.subchannels))
        if sensed.air:
            heard_mw = sensed.air.heard_mw.transpose(2, 0, 1)
        heard_mw = carry(heard_mw[:, sensed.subframes], sensed.ids, ids, 0)
        sensed_dbm: Floats = 10 * np.log10(heard_mw + self.radio.noise_mw)
        return sensed_dbm

    def _hear(self, vehicles: Ints, position_m: Floats) -> None:
        self._heard_in[vehicles], self.position_m[vehicles] = self.frame.window, position_m
