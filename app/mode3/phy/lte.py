"""LTE's sidelink in numbers: its grid, its transport blocks, and how it signals a grant."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from mode3.arrays import Ints
from mode3.phy.standard import BlockTable, Standard

BLOCK_KHZ = 180  # of a resource block
BLOCK_MHZ = BLOCK_KHZ / 1000
_MOST_BLOCKS = 100  # in a carrier
_CONTROL_BLOCKS = 2  # of each transmission
_LEAST_BLOCKS = 5  # in a subchannel that also holds the control message
# numSubchannel and sizeSubchannel of TS 36.331, 6.3.8. The sizes are those for control beside its data.
_COUNTS = (1, 3, 5, 8, 10, 15, 20)
_SIZES = (5, 6, 10, 15, 20, 25, 50, 75, 100)
_SHARE_OF_CAPACITY = 0.35  # fitted to published error curves for a highway
_ELEMENTS = 12 * 9  # in a resource block: of its 14 symbols, four are pilots and the last is not sent
_BITS_PER_ELEMENT = np.array([2] * 11 + [4] * 10)  # by MCS: QPSK, and then 16QAM
_CRC_BITS, _CODE_BLOCK_BITS = 24, 6144  # TS 36.212, 5.1.2


@dataclass(frozen=True)
class Lte(Standard):
    """Mode 3 of Release 14. The paper's pools, which LTE could not configure, count as LTE's too."""

    bandwidth_mhz: float  # of a subchannel
    contiguous: bool = True

    name = "lte"
    dci = "dci_5a"
    most_copies, longest_gap = 2, 15  # TS 36.213, 14.1.1.4C
    slot_ms = 1
    notice_ms = 4  # TS 36.213, 14.2.1
    reservable_ms = (20, 50, *range(100, 1001, 100))  # TS 36.213, table 14.2.1-2
    max_mcs = 20
    most_subchannels = max(_COUNTS)

    @property
    def subchannel_mhz(self) -> float:
        return self.bandwidth_mhz

    @property
    def blocks(self) -> int | None:
        blocks = self.bandwidth_mhz / BLOCK_MHZ
        return round(blocks) if abs(blocks - round(blocks)) < 1e-5 else None

    def nonstandard(self) -> str | None:
        size, count = self.blocks, self.subchannels
        faults = {
            "its grants need not be contiguous": not self.contiguous,
            f"numSubchannel cannot be {count}": count not in _COUNTS,
            f"{self.bandwidth_mhz:g} MHz is not a whole number of resource blocks": size is None,
            f"sizeSubchannel cannot be {size} resource blocks with adjacent control": size
            not in (None, *_SIZES),
            f"it is wider than a carrier's {_MOST_BLOCKS} resource blocks": count * (size or 0)
            > _MOST_BLOCKS,
        }
        if causes := "; ".join(cause for cause, found in faults.items() if found):
            return f"TS 36.331 does not allow this pool: {causes}. It allows lte_10mhz and lte_20mhz."
        return None

    def unfit_for_packets(self) -> str | None:
        if not self.contiguous:
            return "is not contiguous"
        if self.blocks is None:
            return f"has subchannels of {self.bandwidth_mhz:g} MHz, not a multiple of {BLOCK_MHZ}"
        if self.blocks < _LEAST_BLOCKS:
            return f"has fewer than {_LEAST_BLOCKS} resource blocks in a subchannel"
        if self.blocks * self.subchannels > _MOST_BLOCKS:
            return f"has more than {_MOST_BLOCKS} resource blocks in all"
        return None

    def block_table(self) -> BlockTable:
        return _block_table(self.blocks, self.subchannels)

    def signal(self, first: Ints, width: Ints, repeats: Sequence[tuple[Ints, Ints]]) -> dict[str, Ints]:
        if not repeats:
            return {"riv": riv(first, width, self.subchannels)}
        ((gap, again),) = repeats
        return {"time_gap": gap, "riv": riv(np.where(gap > 0, again, first), width, self.subchannels)}


def riv(start: Any, width: Any, subchannels: int) -> Ints:
    """The resource indication value of each run of subchannels (TS 36.213, 14.1.1.4C)."""
    mirrored = subchannels * (subchannels - width + 1) + (subchannels - 1 - start)
    value: Ints = np.where(width - 1 <= subchannels // 2, subchannels * (width - 1) + start, mirrored)
    return value


@cache
def _block_table(subchannel_blocks: int, subchannels: int) -> BlockTable:
    """Data gets the most resource blocks that the uplink's transform allows, beside those of control."""
    table = np.loadtxt(files(__package__).joinpath("transport_blocks.txt").read_text().splitlines(), np.int64)
    room = np.arange(1, subchannels + 1) * subchannel_blocks - _CONTROL_BLOCKS
    rows = table[table[:, 0].searchsorted(room, "right") - 1]
    blocks, bits = rows[:, :1], rows[:, 1:]
    needed_db = 10 * np.log10(2 ** (bits / (BLOCK_KHZ * blocks) / _SHARE_OF_CAPACITY) - 1)
    checked = bits + _CRC_BITS
    pieces = np.where(checked > _CODE_BLOCK_BITS, np.ceil(checked / (_CODE_BLOCK_BITS - _CRC_BITS)), 0)
    code_rate = (checked + pieces * _CRC_BITS) / (blocks * _ELEMENTS * _BITS_PER_ELEMENT)
    no_width = (1, 0), (0, 0)
    return BlockTable(
        np.pad(bits, no_width),
        np.pad(needed_db, no_width, constant_values=np.inf),
        np.pad(code_rate, no_width),
    )
