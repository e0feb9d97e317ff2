"""A pool: the resources to share out, and the standard that they belong to."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from mode3.phy.pools import NAMED_POOLS, NR_DEFAULTS, standard_of
from mode3.phy.standard import MAX_SUBCHANNELS, Standard
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.fields import NUMBER, Input, as_list, optional, show

MAX_FREE_SUBCHANNELS = 8  # 255 subsets a subframe
MAX_SUBFRAMES = 1000
PERIOD_MS = 100


def _some(value: object) -> object:
    if not (listed := as_list(value)):
        raise ValueError("is empty; list one to three of the numbers 2, 3 and 4")
    return listed


_Blocks = Annotated[int, Field(ge=1, le=100), NUMBER]
_Pilots = Annotated[
    tuple[Annotated[int, Field(ge=2, le=4), NUMBER], ...],
    Field(max_length=3, fail_fast=True),
    BeforeValidator(_some),
]


class Pool(Input):
    """The resources to share out: L subframes of K subchannels. In NR, a subframe here means a slot."""

    subframes: Annotated[
        int, Field(ge=1, le=MAX_SUBFRAMES, description="L. An NR pool has every slot of the period."), NUMBER
    ] = 16
    subchannels: Annotated[
        int,
        Field(ge=1, le=MAX_SUBCHANNELS, description="K; above 8 only with `contiguous`. NR's default is 5."),
        NUMBER,
    ] = 4
    subchannel_bandwidth_mhz: Annotated[
        float, Field(ge=0.001, le=100, description="B. In NR it follows from the blocks."), NUMBER
    ] = 1.26
    contiguous: StrictBool = Field(
        False, description="Grant only runs of adjacent subchannels, as LTE does, and NR always."
    )
    standard: Literal["lte", "nr"] | None = optional("Default: `lte`. The fields that follow are for `nr`.")
    subcarrier_khz: Annotated[Literal[15, 30, 60], NUMBER] | None = optional(
        "A slot lasts 1, 0.5 or 0.25 ms. Default: 30."
    )
    subchannel_blocks: _Blocks | None = optional("Resource blocks in a subchannel. Default: 10.")
    mcs_table: Annotated[Literal[1, 2, 3], NUMBER] | None = optional(
        "Of TS 38.214, 5.1.3.1: up to 64QAM, up to 256QAM, or low rates. Default: 1."
    )
    sl_symbols: Annotated[int, Field(ge=7, le=14), NUMBER] | None = optional("In a slot. Default: 14.")
    psfch_symbols: Annotated[Literal[0, 3], NUMBER] | None = optional(
        "Of those, kept free for feedback in every slot. Default: 0."
    )
    dmrs_symbols: _Pilots | None = optional("The numbers of pilot symbols that it allows. Default: [2].")
    pscch_blocks: _Blocks | None = optional("The control channel's resource blocks. Default: 10.")
    pscch_symbols: Annotated[Literal[2, 3], NUMBER] | None = optional("Its symbols. Default: 3.")
    sci2_bits: Annotated[Literal[35, 48], NUMBER] | None = optional("SCI format 2-A or 2-B. Default: 35.")
    beta: Annotated[float, Field(ge=1, le=20), NUMBER] | None = optional(
        "How much more strongly than the data that SCI is coded. Default: 2.25."
    )
    alpha: Annotated[float, Field(ge=0.1, le=1), NUMBER] | None = optional(
        "The largest share of a grant that it may take. Default: 1."
    )
    x_overhead: Annotated[Literal[0, 3, 6, 9], NUMBER] | None = optional(
        "Further elements of each resource block that carry no data. Default: 0."
    )

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, data: Any) -> Any:
        if isinstance(data, str) and data not in NAMED_POOLS:
            raise ValueError(
                f"no pool is called {show(data)}; use {', '.join(map(repr, NAMED_POOLS))}, or an object with "
                "any of subframes, subchannels, subchannel_bandwidth_mhz, contiguous and standard"
            )
        return NAMED_POOLS[data] if isinstance(data, str) else data

    @model_validator(mode="after")
    def _fits_its_standard(self) -> Self:
        if self.standard == "nr":
            self._complete_nr()
        elif foreign := [
            name for name in NR_DEFAULTS if name != "subchannels" and vars(self)[name] is not None
        ]:
            raise _fault(foreign[0], 'is for an NR pool; add "standard": "nr", or leave it out')
        if self.subchannels > (most := self.phy.most_subchannels):
            raise _fault("subchannels", f"should be at most {most} in LTE; got {self.subchannels}")
        if self.subchannels > MAX_FREE_SUBCHANNELS and not self.contiguous:
            raise ValueError(
                f"{self.subchannels} subchannels have too many subsets; set contiguous to true, "
                f"or use at most {MAX_FREE_SUBCHANNELS} subchannels"
            )
        return self

    def _complete_nr(self) -> None:
        """What follows from the settings is written out, so it may be given too, but only as it follows."""
        fields, given = vars(self), self.model_fields_set
        fields |= {
            name: value for name, value in NR_DEFAULTS.items() if name not in given or fields[name] is None
        }
        phy = self.phy
        if "contiguous" in given and not self.contiguous:
            raise _fault(
                "contiguous", "is for an LTE pool, as NR grants only adjacent subchannels; leave it out"
            )
        if (
            "subchannel_bandwidth_mhz" in given
            and abs(self.subchannel_bandwidth_mhz - phy.subchannel_mhz) > 1e-6
        ):
            raise _fault(
                "subchannel_bandwidth_mhz",
                "is for an LTE pool. In NR, subchannel_blocks and subcarrier_khz make it "
                f"{phy.subchannel_mhz:g}; set those, and leave it out",
            )
        fields |= {"contiguous": True, "subchannel_bandwidth_mhz": phy.subchannel_mhz}
        if "subframes" not in given:
            fields["subframes"] = round(PERIOD_MS / phy.slot_ms)

    def filling(self, period_ms: int | None) -> Self:
        """An NR pool with every slot of the period. Without a period, its slots must make whole ms."""
        slot_ms = self.phy.slot_ms
        slots = round((period_ms or max(round(self.subframes * slot_ms), 1)) / slot_ms)
        if slots > MAX_SUBFRAMES:
            message = f"holds {slots} slots, but a window has at most {MAX_SUBFRAMES}"
            raise _fault("period_ms", f"{message}; use {MAX_SUBFRAMES * slot_ms:g} ms or less")
        if slots == self.subframes:
            return self
        if "subframes" in self.model_fields_set:
            message = (
                f"is {self.subframes}, but an NR pool has all {slots} slots of its {slots * slot_ms:g} ms"
            )
            raise _fault("pool.subframes", f"{message}; leave it out, and choose period_ms")
        pool = self.model_copy()
        vars(pool)["subframes"] = slots
        return pool

    @property
    def phy(self) -> Standard:
        """Its standard's slots, blocks and signalling."""
        return standard_of(**vars(self))

    @property
    def sets(self) -> int:
        """How many different sets of subchannels it can grant in one subframe."""
        width = self.subchannels
        return width * (width + 1) // 2 if self.contiguous else (1 << width) - 1

    @property
    def blocks(self) -> int | None:
        """The resource blocks in a subchannel, if they are a whole number."""
        return self.phy.blocks

    def nonstandard(self) -> str | None:
        return self.phy.nonstandard()

    def unfit_for_packets(self) -> str | None:
        return self.phy.unfit_for_packets()


def _fault(field: str, message: str) -> InputError:
    return InputError([ErrorDetail(field=field, message=message)])
