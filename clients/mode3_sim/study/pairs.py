"""Who should hear whom in one frame."""

from math import ceil

import numpy as np

from mode3.arrays import Bools, Ints
from mode3_sim.radio.decoding import needed_sinr
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.frame import Frame, carry
from mode3_sim.traffic.packets import Offered

BAND_M = 20


def farthest_m(range_m: float) -> int:
    """How far out reception is measured: well past the range, to show where it ends."""
    return ceil(1.6 * range_m / BAND_M) * BAND_M


class Pairs:
    """The (sender, receiver) pairs that count in one frame, which no scheduler changes.

    They are numbered by sender, and then by receiver. `earlier` has each one's number in the last frame,
    or -1 if the two have just met.
    """

    def __init__(
        self, range_m: float, frame: Frame, links: Links, senders: Bools, last: "Pairs | None"
    ) -> None:
        self.frame, bands = frame, farthest_m(range_m) // BAND_M
        self.measured: Bools = np.ones(len(frame.ids), bool) if frame.measured is None else frame.measured
        self.band: Ints = np.minimum(links.distance_m // BAND_M, bands).astype(np.int16)
        self.near: Bools = (links.distance_m <= range_m) & (self.measured & senders)[:, None]
        np.fill_diagonal(self.band, bands)  # the last is no band
        np.fill_diagonal(self.near, False)

        self.number: Ints = np.full(self.near.shape, -1, np.int32)
        self.earlier: Ints = self.number[self.near]
        self.number[self.near] = np.arange(len(self.earlier))
        if last and last.frame.window + 1 == frame.window:
            self.earlier = carry(last.number, last.frame.ids, frame.ids, -1, axes=2)[self.near]

    def hopeless(self, radio: Radio, packets: Offered, links: Links) -> Ints:
        """For each packet, the receivers that it would miss even with the air to itself."""
        by_width = needed_sinr(radio, packets.size_bytes)[:, 1:] * np.arange(1, radio.subchannels + 1)
        heard_mw = (links.received_mw * (links.received_mw >= radio.sensitivity_mw)).sum(axis=0)
        weak = heard_mw < by_width.min(axis=1, keepdims=True) * radio.noise_mw
        missed: Ints = np.count_nonzero(weak & self.near[packets.vehicle], axis=1)
        return missed
