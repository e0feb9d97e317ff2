"""One window on the air: what every vehicle hears, and which packets it decodes."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.radio.emission import spectra
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio

_CONTROL_BOOST = 10 ** (3 / 10)  # over the data, in each resource block (TS 36.213, 14.2.1.3)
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
    """Each vehicle's run of subchannels. A subframe of -1 is silence."""

    subframe: Ints
    start: Ints
    width: Ints

    @classmethod
    def silence(cls, count: int) -> "Sends":
        return cls(np.full(count, -1), np.zeros(count, np.int64), np.ones(count, np.int64))


class ReceivedPower:
    """The power on every resource at every vehicle, from all the others."""

    def __init__(self, radio: Radio, subframes: int, links: Links, sends: Sends) -> None:
        self.radio, self.links, self._subframes = radio, links, subframes
        self._needed = links.needed_sinr[np.arange(len(sends.width)), sends.width]
        # A grant that cannot hold the packet goes unused.
        self.sends = Sends(np.where(self._needed < np.inf, sends.subframe, -1), sends.start, sends.width)

    @cached_property
    def heard_mw(self) -> Floats:
        """(L, K, N), in double precision, since a sender's own part is later subtracted from it."""
        sends, subchannels = self.sends, self.radio.subchannels
        shares = spectra(self.radio)[sends.start, sends.width - 1] * (sends.subframe[:, None] >= 0)
        resources = np.maximum(sends.subframe[:, None], 0) * subchannels + np.arange(subchannels)
        heard_mw: Floats = _spread(shares, resources, self._subframes * subchannels) @ self.links.received_mw
        return heard_mw.reshape(self._subframes, subchannels, -1)

    def fates(self, sender: Ints, receiver: Ints) -> Ints:
        """The fate of each sender's packet at the receiver listed with it."""
        radio, sends, needed, count = self.radio, self.sends, self._needed, len(self._needed)
        noise_mw = radio.noise_mw * sends.width
        weakest_mw = np.maximum(needed * noise_mw, radio.sensitivity_mw)

        signal_mw = self.links.received_mw.take(sender * count + receiver)
        first = ((sends.subframe * radio.subchannels + sends.start) * count)[sender] + receiver
        others_mw = self.heard_mw.take(first) - signal_mw
        narrowest = sends.width.min(initial=radio.subchannels)
        for k in range(1, sends.width.max(initial=1)):
            wide = slice(None) if k < narrowest else (sends.width > k)[sender].nonzero()
            others_mw[wide] += self.heard_mw.take(first[wide] + k * count)

        subframe = sends.subframe[sender]
        fate: Ints = (signal_mw < needed[sender] * (noise_mw[sender] + others_mw)) * Fate.INTERFERENCE.value
        fate[signal_mw < weakest_mw[sender]] = Fate.WEAK_SIGNAL
        fate[subframe == sends.subframe[receiver]] = Fate.HALF_DUPLEX
        fate[subframe < 0] = Fate.NO_GRANT
        return fate

    def control_decoded(self, receivers: Ints) -> Bools:
        """(N, receivers): whose control message each decodes. That lies at the start of the sender's run."""
        radio, sends = self.radio, self.sends
        received_mw = self.links.received_mw[:, receivers]
        data_mw = received_mw / sends.width[:, None]  # in one subchannel
        first = np.maximum(sends.subframe, 0) * radio.subchannels + sends.start
        sending = sends.subframe[:, None] >= 0
        # Those whose runs start at the same place send their own control messages there, just as loud.
        alike_mw = _spread(sending * 1.0, first[:, None], self._subframes * radio.subchannels) @ data_mw
        all_mw = self.heard_mw[:, :, receivers].reshape(alike_mw.shape) + (_CONTROL_BOOST - 1) * alike_mw
        control_mw = _CONTROL_BOOST * data_mw
        needed = np.minimum(self._needed, _CONTROL_SINR)[:, None]
        decoded: Bools = control_mw >= needed * (radio.noise_mw + all_mw[first] - control_mw)
        listening = sends.subframe[:, None] != sends.subframe[receivers]
        decoded &= sending & listening & (received_mw >= radio.sensitivity_mw)
        return decoded


def _spread(shares: Floats, resources: Ints, size: int) -> Any:
    """A (size, N) matrix with each sender's (N, K) shares on its resources. A small one is faster dense."""
    count, each = shares.shape
    if size * count**2 <= _DENSE_PRODUCTS:
        dense = np.zeros((size, count))
        dense[resources, np.arange(count)[:, None]] = shares
        return dense
    from scipy.sparse import csc_array  # slow to load, and `--help` needs none of it

    return csc_array((shares.ravel(), resources.ravel(), np.arange(count + 1) * each), shape=(size, count))
