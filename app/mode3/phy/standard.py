"""What a scheduler must know of a radio standard. A pool hands one out, as its `phy`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from mode3.arrays import Floats, Ints

# The most that any standard allows.
MAX_SUBCHANNELS, MAX_MCS, MOST_REPEATS = 27, 28, 2


class BlockTable(NamedTuple):
    """The transport blocks, by width from 0 and by MCS."""

    bits: Ints  # 0 where there is no block. A higher MCS may have a smaller one.
    needed_db: Floats  # the SINR at which it is received
    code_rate: Floats


@dataclass(frozen=True)
class Standard(ABC):
    """A sidelink's grid, blocks and signalling, for one pool. LTE's slot is called a subframe."""

    subchannels: int

    name: ClassVar[str]
    most_subchannels: ClassVar[int]
    most_copies: ClassVar[int]  # of a packet, in one grant
    longest_gap: ClassVar[int]  # slots of the pool from a packet's first copy to its last
    dci: ClassVar[str]  # the field of a grant that signals it
    reservable_ms: ClassVar[tuple[int, ...]]  # the intervals at which one DCI can make a grant recur

    @property
    @abstractmethod
    def slot_ms(self) -> float:
        """An int where it is whole, so that times stay whole too."""

    @property
    @abstractmethod
    def notice_ms(self) -> float:
        """What a vehicle needs from a grant to its first slot."""

    @property
    @abstractmethod
    def max_mcs(self) -> int: ...

    @property
    @abstractmethod
    def subchannel_mhz(self) -> float: ...

    @property
    @abstractmethod
    def blocks(self) -> int | None:
        """The resource blocks in a subchannel, if they are a whole number."""

    @abstractmethod
    def nonstandard(self) -> str | None:
        """Why the standard could not configure the pool, or None if it could."""

    @abstractmethod
    def unfit_for_packets(self) -> str | None:
        """Why the pool's runs have no transport blocks, or None if they do."""

    @abstractmethod
    def block_table(self) -> BlockTable:
        """For a pool that is fit for packets."""

    @abstractmethod
    def signal(self, first: Ints, width: Ints, repeats: Sequence[tuple[Ints, Ints]]) -> dict[str, Ints]:
        """The DCI's fields for these runs. A repeat is its gap, or 0 for none, and its start."""

    def frame_numbers(self, time_ms: Ints) -> dict[str, Ints]:
        """Of the slots that begin so long after system frame 0."""
        whole_ms = time_ms.astype(int, copy=False)
        return {"sfn": whole_ms // 10 % 1024, "subframe_number": whole_ms % 10}

    def with_margin(self, sinr_margin_db: float) -> Self:
        """For receivers that need so much more SINR than Shannon's limit. Only NR has that setting."""
        return self
