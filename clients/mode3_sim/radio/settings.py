"""The radio's parameters. The defaults are those of TR 36.885, A.1, where it has one."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mode3.phy.pools import SINR_MARGIN_DB
from mode3.phy.propagation import PathLoss, noise_dbm
from mode3.phy.standard import MAX_SUBCHANNELS, Standard
from mode3.schema.errors import InputError
from mode3.schema.fields import Input, absent
from mode3.schema.parse import read
from mode3.schema.settings import Pool
from mode3_sim.traffic.frame import PERIOD_MS

_LTE_BLOCK_MHZ = 0.18


class Radio(Input):
    """The sidelink, and the uplink on which reports travel."""

    subchannels: int = Field(5, ge=1, le=MAX_SUBCHANNELS)
    subchannel_blocks: int = Field(10, ge=1, le=100, description="In a subchannel.")
    subcarrier_khz: Literal[15, 30, 60] | None = Field(None, exclude_if=absent, description="Makes it NR.")
    sinr_margin_db: float = Field(SINR_MARGIN_DB, ge=-10, le=30, exclude_if=SINR_MARGIN_DB.__eq__)
    power_dbm: float = Field(23, ge=-50, le=60)
    antenna_gain_db: float = Field(3, ge=-30, le=30, description="At each end.")
    noise_figure_db: float = Field(9, ge=0, le=50)
    path_loss: PathLoss = "winner_b1"
    shadowing_db: float = Field(3, ge=0, le=20)
    nlos_shadowing_db: float = Field(4, ge=0, le=20)
    decorrelation_m: float = Field(25, gt=0)
    fading_m: float = Field(3, ge=0, le=1000, description="Nakagami's m: 1 is Rayleigh, and 0 is none.")
    emission: bool = Field(True, description="Whether senders leak into other subchannels.")
    threshold_db: float = Field(5, ge=-20, le=20, description="Without packets: SINR on one subchannel.")
    sensitivity_dbm: float = Field(-200, ge=-200, le=0, description="A weaker packet is lost.")
    report_delay_ms: float = Field(0, ge=0, le=60_000)
    report_loss: float = Field(0, ge=0, le=1, description="The share of reports that never arrive.")
    report_links: bool = Field(False, description="Report the mean path loss to every other vehicle.")
    link_error_db: float = Field(0, ge=0, le=30, description="Of those: a deviation, which each pair keeps.")
    report_cqi: bool = Field(False, description="Report CQI in place of SINR.")

    @model_validator(mode="after")
    def _fits_its_standard(self) -> Self:
        if not self.subcarrier_khz and self.sinr_margin_db != SINR_MARGIN_DB:
            raise ValueError("sinr_margin_db is for NR; add --pool nr_20mhz, or leave it out")
        _phy_of(self)
        return self

    @classmethod
    def on(cls, pool: str | None, changes: Mapping[str, Any], urban: bool = False) -> Self:
        """That of a named pool, with some fields changed. NR has the channel of TR 37.885."""
        named = read(Pool, pool or "lte_10mhz")
        fields: dict[str, Any] = {"subchannels": named.subchannels} if pool else {}
        if named.subcarrier_khz:
            path_loss = "tr37885_urban" if urban else "tr37885_highway"
            fields |= {"subcarrier_khz": named.subcarrier_khz, "path_loss": path_loss}
        return read(cls, fields | dict(changes))

    @property
    def radiated_dbm(self) -> float:
        return self.power_dbm + 2 * self.antenna_gain_db

    @property
    def bandwidth_mhz(self) -> float:
        return self.phy.subchannel_mhz

    @property
    def noise_mw(self) -> float:
        """In one subchannel."""
        return 10 ** (noise_dbm(self.bandwidth_mhz, self.noise_figure_db) / 10)

    @property
    def sensitivity_mw(self) -> float:
        return 10 ** (self.sensitivity_dbm / 10)

    @property
    def phy(self) -> Standard:
        return _phy_of(self)

    def slots(self, wanted: int | None = None) -> int:
        """Those of the pool in a frame: all, unless so many are wanted."""
        slots = round(PERIOD_MS / self.phy.slot_ms)
        if self.subcarrier_khz and wanted not in (None, slots):
            raise InputError("--subframes is for LTE, as an NR pool has every slot; leave it out")
        return wanted or slots

    def pool(self, subframes: int) -> Pool:
        size = {"subframes": subframes, "subchannels": self.subchannels}
        if self.subcarrier_khz:
            own = self.model_dump(include={"subcarrier_khz", "subchannel_blocks"})
            return read(Pool, size | own | {"standard": "nr"})
        bandwidth_mhz = round(self.subchannel_blocks * _LTE_BLOCK_MHZ, 6)
        return read(Pool, size | {"subchannel_bandwidth_mhz": bandwidth_mhz, "contiguous": True})


@lru_cache(maxsize=32)
def _phy_of(radio: Radio) -> Standard:
    return radio.pool(1).phy.with_margin(radio.sinr_margin_db)
