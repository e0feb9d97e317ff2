"""One window on the air: what every vehicle hears, and which packets it decodes."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from mode3.model.arrays import Bools, Floats, Ints
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio

_QPSK_EVM = 0.175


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

    def held(self, subchannels: int) -> Bools:
        offset = np.arange(subchannels) - self.start[:, None]
        held: Bools = (offset >= 0) & (offset < self.width[:, None]) & (self.subframe[:, None] >= 0)
        return held


def emission_db(gap_blocks: Ints, blocks: int, band_blocks: int) -> Floats:
    """Leakage into the resource block this far outside an allocation, relative to one inside it.

    The general term of TS 36.101, 6.5.2, with the offsets of 6 and 3 dB used in sidelink studies.
    """
    slope_db = 20 * np.log10(_QPSK_EVM) - 3 - 5 * (gap_blocks - 1) / blocks - 3
    leak_db: Floats = np.maximum(slope_db, max(-25 - 10 * np.log10(band_blocks / blocks) - 6, -36))
    return leak_db


@lru_cache(maxsize=8)
def _spectra(radio: Radio) -> Floats:
    """[start, width − 1, k]: the share of a sender's power that lands in subchannel k."""
    count, size = radio.subchannels, radio.subchannel_blocks
    blocks = np.arange(count * size)
    spectra = np.zeros((count, count, count))
    for start in range(count):
        for width in range(1, count - start + 1):
            gap = np.maximum(start * size - blocks, blocks - ((start + width) * size - 1))
            leak = 10 ** (emission_db(gap, width * size, count * size) / 10) * radio.emission
            spectra[start, width - 1] = np.where(gap > 0, leak, 1).reshape(count, size).mean(axis=1) / width
    return spectra


class Air:
    """The power on every resource at every vehicle, from all the others."""

    def __init__(self, radio: Radio, subframes: int, links: Links, sends: Sends) -> None:
        self.radio, self.links, self.sends = radio, links, sends
        count, width = len(sends.subframe), radio.subchannels
        senders = np.flatnonzero(sends.subframe >= 0)
        resources = (sends.subframe[senders, None] * width + np.arange(width)).ravel()
        shares = _spectra(radio)[sends.start[senders], sends.width[senders] - 1].ravel()
        spread = csr_array((shares, (resources, np.repeat(senders, width))), shape=(subframes * width, count))
        # (L, K, N), in double precision, since a sender's own part is later subtracted from it.
        self.heard_mw: Floats = (spread @ links.received_mw).reshape(subframes, width, count)

    def fates(self, sender: Ints, receiver: Ints) -> Ints:
        """The fate of each sender's packet at the receiver listed with it."""
        radio, sends = self.radio, self.sends
        subframe, start, width = sends.subframe[sender], sends.start[sender], sends.width[sender]
        signal_mw = self.links.received_mw[sender, receiver].astype(np.float64)
        others_mw = self.heard_mw[subframe, start, receiver] - signal_mw
        for k in range(1, int(width.max(initial=1))):
            wide = np.flatnonzero(width > k)
            others_mw[wide] += self.heard_mw[subframe[wide], start[wide] + k, receiver[wide]]
        # The same message on more subchannels has a lower code rate, and needs a lower SINR.
        needed = (1 + 10 ** (radio.threshold_db / 10)) ** (1 / width) - 1
        noise_mw = radio.noise_mw * width
        causes = [
            subframe < 0,
            subframe == sends.subframe[receiver],
            signal_mw < np.maximum(needed * noise_mw, 10 ** (radio.sensitivity_dbm / 10)),
            signal_mw < needed * (noise_mw + others_mw),
        ]
        return np.select(causes, [Fate.NO_GRANT, Fate.HALF_DUPLEX, Fate.WEAK_SIGNAL, Fate.INTERFERENCE])
