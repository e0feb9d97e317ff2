"""One frame on the air: what every vehicle hears, and which packets it decodes."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.decoding import needed_sinr
from mode3_sim.radio.emission import spectra
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.traffic.packets import Offered

_CONTROL_BOOST = 10 ** (3 / 10)  # over the data, in each resource block (TS 36.213, 14.2.1.3). NR has none.
_BUSY_MW = 10 ** (-94 / 10)  # a subchannel with more power than this is busy (ETSI TS 103 574, 5.2)
_CONTROL_SINR = 1.0
_DENSE_PRODUCTS = 250_000  # beyond this, BLAS also starts threads that compete with the service


class Fate(IntEnum):
    """What became of a packet at one receiver. Of several causes, the first here counts."""

    RECEIVED = 0
    NO_GRANT = 1
    HALF_DUPLEX = 2
    WEAK_SIGNAL = 3
    INTERFERENCE = 4


@dataclass(frozen=True)
class Sends:
    """Where each packet goes in this frame. A subframe of -1 is silence. Copies are in the order of time."""

    subframe: Ints  # (copies, P)
    start: Ints  # (copies, P)
    width: Ints  # (P,)

    @classmethod
    def silence(cls, count: int, copies: int = 1) -> "Sends":
        return cls(
            np.full((copies, count), -1), np.zeros((copies, count), np.int64), np.ones(count, np.int64)
        )

    def only(self, kept: Bools) -> "Sends":
        return Sends(np.where(kept, self.subframe, -1), self.start, self.width)


class ReceivedPower:
    """The power on every resource at every vehicle, from all the others."""

    def __init__(self, radio: Radio, subframes: int, links: Links, packets: Offered, sends: Sends) -> None:
        self.radio, self.links, self.packets, self._subframes = radio, links, packets, subframes
        self._needed = needed_sinr(radio, packets.size_bytes)[np.arange(len(packets)), sends.width]
        self.sends = sends.only(self._needed < np.inf)  # a grant that cannot hold the packet goes unused

    @cached_property
    def heard_mw(self) -> Floats:
        """(L, K, N), in double precision, since a sender's own part is later subtracted from it."""
        sends, subchannels = self.sends, self.radio.subchannels
        copy, packet = (sends.subframe >= 0).nonzero()
        shares = spectra(self.radio)[sends.start[copy, packet], sends.width[packet] - 1]
        resources = sends.subframe[copy, packet, None] * subchannels + np.arange(subchannels)
        received_mw = self.links.received_mw[copy, packet]
        heard_mw: Floats = _spread(shares, resources, self._subframes * subchannels) @ received_mw
        return heard_mw.reshape(self._subframes, subchannels, -1)

    @property
    def busy_ratio(self) -> Floats:
        """Each vehicle's CBR."""
        ratio: Floats = (self.heard_mw > _BUSY_MW - self.radio.noise_mw).mean(axis=(0, 1))
        return ratio

    @cached_property
    def deaf(self) -> Bools:
        """(L, N): who sends in each subframe."""
        deaf = np.zeros((self._subframes, len(self.links.distance_m)), bool)
        copy, packet = (self.sends.subframe >= 0).nonzero()
        deaf[self.sends.subframe[copy, packet], self.packets.vehicle[packet]] = True
        return deaf

    def fates(self, rows: Ints) -> tuple[Ints, Ints]:
        """(rows, N): the fate of these packets at each vehicle, and how many of their repeats it needed.

        A receiver adds up the SINRs of the copies that it heard.
        """
        sent, needed = self.sends.subframe[:, rows] >= 0, self._needed[rows, None].astype(np.float32)
        snr, sinr, deaf = self._ratios(0, rows)
        repeats = np.zeros(sinr.shape, np.int8)
        for copy in range(1, len(sent)):
            if not len(again := np.flatnonzero(sent[copy])):
                break
            repeats[again] += sinr[again] < needed[again]
            more_snr, more_sinr, deaf_again = self._ratios(copy, rows[again])
            snr[again] += more_snr
            sinr[again] += more_sinr
            deaf[again] |= deaf_again
        fate = np.maximum((snr >= needed) * np.int8(Fate.INTERFERENCE), np.int8(Fate.WEAK_SIGNAL))
        fate[deaf] = Fate.HALF_DUPLEX
        fate *= sinr < needed
        fate[~sent[0]] = Fate.NO_GRANT
        return fate, repeats

    def _ratios(self, copy: int, rows: Ints) -> tuple[Floats, Floats, Bools]:
        """(rows, N): one copy's SNR and SINR, and who was sending meanwhile."""
        radio, sends = self.radio, self.sends
        subframe, start, width = sends.subframe[copy, rows], sends.start[copy, rows], sends.width[rows]
        signal_mw = self.links.received_mw[copy, rows]
        noise_mw = (radio.noise_mw * width[:, None]).astype(np.float32)
        others_mw = self.heard_mw[subframe, start]
        for k in range(1, width.max(initial=1)):
            wide = slice(None) if k < width.min() else width > k
            others_mw[wide] += self.heard_mw[subframe[wide], start[wide] + k]
        others_mw -= signal_mw
        signal_mw *= signal_mw >= radio.sensitivity_mw
        deaf = self.deaf[subframe]
        return signal_mw / noise_mw, signal_mw * ~deaf / (noise_mw + abs(others_mw.astype(np.float32))), deaf

    def control_decoded(self, receivers: Ints) -> tuple[Ints, Ints, Floats]:
        """Each transmission's copy and packet, and its power at these receivers.

        That is 0 where they miss its control message, which lies at the start of its run.
        """
        radio, sends = self.radio, self.sends
        copy, packet = (sends.subframe >= 0).nonzero()
        received_mw = self.links.received_mw[copy[:, None], packet[:, None], receivers]
        data_mw = received_mw / sends.width[packet, None]  # in one subchannel
        subframe, size = sends.subframe[copy, packet], self._subframes * radio.subchannels
        first = subframe * radio.subchannels + sends.start[copy, packet]
        # Those whose runs start at the same place send their own control messages there, just as loud.
        alike_mw = _spread(np.ones((len(first), 1)), first[:, None], size) @ data_mw
        boost = 1 if radio.subcarrier_khz else _CONTROL_BOOST
        all_mw = self.heard_mw[:, :, receivers].reshape(alike_mw.shape) + (boost - 1) * alike_mw
        control_mw = boost * data_mw
        needed = np.minimum(self._needed, _CONTROL_SINR)[packet, None]
        decoded = control_mw >= needed * (radio.noise_mw + all_mw[first] - control_mw)
        decoded &= ~self.deaf[subframe[:, None], receivers] & (received_mw >= radio.sensitivity_mw)
        return copy, packet, received_mw * decoded


def _spread(shares: Floats, resources: Ints, size: int) -> Any:
    """(size, T): each transmission's (T, K) shares, on its resources. A small one is faster dense."""
    count, each = shares.shape
    if size * count**2 <= _DENSE_PRODUCTS:
        dense = np.zeros((size, count))
        dense[resources, np.arange(count)[:, None]] = shares
        return dense
    from scipy.sparse import csc_array  # slow to load, and `--help` needs none of it

    return csc_array((shares.ravel(), resources.ravel(), np.arange(count + 1) * each), shape=(size, count))
