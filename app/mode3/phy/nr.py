"""NR's sidelink in numbers: its grid, its transport blocks, and how it signals a grant."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor
from typing import Any, Self

import numpy as np

from mode3.arrays import Ints
from mode3.phy.nr_tables import BETAS, MCS_TABLES, SMALL_BLOCKS
from mode3.phy.standard import MOST_REPEATS, BlockTable, Standard

# What a receiver with two antennas needs above Shannon's limit at 140 km/h, for 10% of blocks in error.
SINR_MARGIN_DB = 4.6
_SUBCARRIERS = 12  # in a resource block
_CRC_BITS = 24
_MOST_SCI2_ELEMENTS = 2048
# By subcarrier spacing in kHz:
_MOST_BLOCKS = {15: 216, 30: 106, 60: 51}  # in 40 MHz, the widest carrier of band n47
_NOTICE_SLOTS = {15: 2, 30: 2, 60: 3}  # the DCI's own slot, and then Tproc: TS 38.214, 8.6
# What TS 38.331, 6.3.5, lets a pool have.
_ALLOWED = {
    "subchannel_blocks": (10, 12, 15, 20, 25, 50, 75, 100),
    "pscch_blocks": (10, 12, 15, 20, 25),
    "alpha": (0.5, 0.65, 0.8, 1),
    "beta": BETAS,
}


@dataclass(frozen=True)
class Nr(Standard):
    """Mode 1 of Release 16, for broadcast on one layer. `Pool` describes the settings."""

    subcarrier_khz: int = 30
    subchannel_blocks: int = 10
    mcs_table: int = 1
    sl_symbols: int = 14
    psfch_symbols: int = 0
    dmrs_symbols: tuple[int, ...] = (2,)
    pscch_blocks: int = 10
    pscch_symbols: int = 3
    sci2_bits: int = 35
    beta: float = 2.25
    alpha: float = 1.0
    x_overhead: int = 0
    sinr_margin_db: float = SINR_MARGIN_DB

    name = "nr"
    dci = "dci_3_0"
    most_subchannels = 27  # TS 38.331, 6.3.5
    most_copies, longest_gap = 3, 31  # TS 38.214, 8.1.5
    reservable_ms = (*range(1, 100), *range(100, 1001, 100))  # sl-PeriodCG of TS 38.331

    @property
    def slot_ms(self) -> float:
        return 15 / self.subcarrier_khz

    @property
    def notice_ms(self) -> float:
        return _NOTICE_SLOTS[self.subcarrier_khz] * self.slot_ms

    @property
    def max_mcs(self) -> int:
        return len(_schemes(self.mcs_table)) - 1

    @property
    def subchannel_mhz(self) -> float:
        return self.subchannel_blocks * _SUBCARRIERS * self.subcarrier_khz / 1000

    @property
    def blocks(self) -> int:
        return self.subchannel_blocks

    def nonstandard(self) -> str | None:
        most = _MOST_BLOCKS[self.subcarrier_khz]
        faults = {
            f"{name} cannot be {getattr(self, name):g}": getattr(self, name) not in allowed
            for name, allowed in _ALLOWED.items()
        } | {
            "its control channel is wider than a subchannel": self.pscch_blocks > self.blocks,
            "4 DMRS symbols do not fit beside the PSFCH": 4 in self.dmrs_symbols and self.psfch_symbols > 0,
            f"it is wider than a 40 MHz carrier's {most} resource blocks": self.blocks * self.subchannels
            > most,
        }
        if causes := "; ".join(cause for cause, found in faults.items() if found):
            return f"TS 38.331 does not allow this pool: {causes}. It allows nr_20mhz and nr_40mhz."
        return None

    def unfit_for_packets(self) -> str | None:
        if self.pscch_blocks > self.blocks:
            return f"has subchannels of {self.blocks} resource blocks, fewer than its pscch_blocks"
        return None

    def block_table(self) -> BlockTable:
        return _block_table(self)

    def block_bits(self, blocks: int, mcs: int) -> int:
        """The transport block on so many resource blocks, or 0 if none fits (TS 38.214, 8.1.3.2)."""
        order, rate = _schemes(self.mcs_table)[mcs]
        # The first symbol settles the receiver's gain, and the last is a guard.
        elements = _SUBCARRIERS * (self.sl_symbols - 2 - self.psfch_symbols) * blocks
        elements -= _SUBCARRIERS * self.pscch_blocks * self.pscch_symbols
        pilots = Fraction(_SUBCARRIERS // 2 * sum(self.dmrs_symbols), len(self.dmrs_symbols))
        # The second control message is in QPSK, whatever the data is in: TS 38.212, 8.4.4.
        coded = (self.sci2_bits + _CRC_BITS) * Fraction(str(self.beta)) / (2 * rate)
        sci2 = min(ceil(coded), ceil(Fraction(str(self.alpha)) * elements))
        data = elements - (pilots + self.x_overhead) * blocks - sci2
        return _quantised(data * rate * order, rate) if data > 0 and sci2 <= _MOST_SCI2_ELEMENTS else 0

    def signal(self, first: Ints, width: Ints, repeats: Sequence[tuple[Ints, Ints]]) -> dict[str, Ints]:
        (gap, start), (last_gap, last_start) = [*repeats, *[(0 * first, first)] * MOST_REPEATS][:MOST_REPEATS]
        return {
            "friv": friv(start * (gap > 0), last_start * (last_gap > 0), width, self.subchannels),
            "triv": triv(gap, last_gap),
        }

    def frame_numbers(self, time_ms: Ints) -> dict[str, Ints]:
        return super().frame_numbers(time_ms) | {"slot_number": (time_ms % 10 / self.slot_ms).astype(int)}

    def with_margin(self, sinr_margin_db: float) -> Self:
        return self if sinr_margin_db == self.sinr_margin_db else replace(self, sinr_margin_db=sinr_margin_db)


def friv(second: Any, third: Any, width: Any, subchannels: int) -> Ints:
    """The frequency resource indication value, from the repeats' first subchannels (TS 38.214, 8.1.5)."""
    starts = subchannels + 1 - np.arange(subchannels + 1)  # that a run of each width can have
    narrower = np.append([0, 0], (starts[1:-1] ** 2).cumsum())
    value: Ints = second + third * starts[width] + narrower[width]
    return value


def triv(second: Any, third: Any) -> Ints:
    """The time resource indication value, from the slots to each repeat, or 0 (TS 38.214, 8.1.5)."""
    between = third - second - 1
    three = np.where(between <= 15, 30 * between + second + 31, 30 * (30 - between) + 62 - second)
    value: Ints = np.where(third > 0, three, second)
    return value


@lru_cache
def _schemes(table: int) -> list[tuple[int, Fraction]]:
    """By MCS: the bits in a symbol, and the code rate."""
    return [(order, Fraction(rate) / 1024) for order, rates in MCS_TABLES[table].items() for rate in rates]


def _quantised(bits: Fraction, rate: Fraction) -> int:
    """The block size for so many information bits (TS 38.214, 5.1.3.2)."""
    if bits <= SMALL_BLOCKS[-1]:
        step = 1 << max(3, floor(bits).bit_length() - 7)
        return SMALL_BLOCKS[bisect_left(SMALL_BLOCKS, bits // step * step)]
    step = 1 << floor(bits - _CRC_BITS).bit_length() - 6
    checked = max(3840, step * floor((bits - _CRC_BITS) / step + Fraction(1, 2))) + _CRC_BITS
    if rate <= Fraction(1, 4):
        code_blocks = ceil(checked / 3816)
    else:
        code_blocks = ceil(checked / 8424) if checked - _CRC_BITS > 8424 else 1
    return 8 * code_blocks * ceil(checked / (8 * code_blocks)) - _CRC_BITS


@lru_cache(maxsize=64)
def _block_table(nr: Nr) -> BlockTable:
    order, rate = np.array(_schemes(nr.mcs_table), float).T
    widths = range(nr.subchannels + 1)
    bits = np.array([[nr.block_bits(width * nr.blocks, mcs) for mcs in range(len(rate))] for width in widths])
    needed_db = 10 * np.log10(2 ** (order * rate) - 1) + nr.sinr_margin_db
    return BlockTable(bits, np.where(bits > 0, needed_db, np.inf), rate * (bits > 0))
