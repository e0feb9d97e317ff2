"""The radio's parameters. The defaults are those of TR 36.885, A.1, where it has one."""

from math import log10
from typing import Literal

from pydantic import Field

from mode3.model.schema.fields import Input
from mode3.model.schema.settings import Pool

_RESOURCE_BLOCK_MHZ = 0.18
_THERMAL_DBM_PER_MHZ = -114.0


class Radio(Input):
    """The sidelink, and the uplink on which reports travel."""

    subchannels: int = Field(5, ge=1, le=20)
    subchannel_blocks: int = Field(10, ge=1, le=100, description="Resource blocks in a subchannel.")
    power_dbm: float = Field(23, ge=-50, le=60)
    antenna_gain_db: float = Field(3, ge=-30, le=30, description="At each end.")
    noise_figure_db: float = Field(9, ge=0, le=50)
    path_loss: Literal["winner_b1", "winner_b1_tall"] = "winner_b1"
    shadowing_db: float = Field(3, ge=0, le=20)
    nlos_shadowing_db: float = Field(4, ge=0, le=20)
    decorrelation_m: float = Field(25, gt=0)
    fading_m: float = Field(3, ge=0, le=1000, description="Nakagami's m: 1 is Rayleigh, and 0 is none.")
    emission: bool = Field(True, description="Whether senders leak into other subchannels.")
    threshold_db: float = Field(5, ge=-20, le=20, description="Without packets: SINR on one subchannel.")
    sensitivity_dbm: float = Field(-200, ge=-200, le=0, description="A weaker packet is lost.")
    report_delay_ms: float = Field(0, ge=0, le=60_000)
    report_loss: float = Field(0, ge=0, le=1, description="The share of reports that never arrive.")
    report_cqi: bool = Field(False, description="Report CQI in place of SINR.")

    @property
    def radiated_dbm(self) -> float:
        return self.power_dbm + 2 * self.antenna_gain_db

    @property
    def bandwidth_mhz(self) -> float:
        return round(self.subchannel_blocks * _RESOURCE_BLOCK_MHZ, 6)

    @property
    def noise_mw(self) -> float:
        """In one subchannel."""
        return 10 ** ((_THERMAL_DBM_PER_MHZ + 10 * log10(self.bandwidth_mhz) + self.noise_figure_db) / 10)

    @property
    def sensitivity_mw(self) -> float:
        return 10 ** (self.sensitivity_dbm / 10)

    def pool(self, subframes: int) -> Pool:
        return Pool(
            subframes=subframes,
            subchannels=self.subchannels,
            subchannel_bandwidth_mhz=self.bandwidth_mhz,
            contiguous=True,
        )


# The set-up of Gonzalez-Martin et al., IEEE Trans. Veh. Technol. 68(2), 2019. Its error curve
# already holds the fading, and the threshold is where that curve loses half the packets.
MODE4_REFERENCE = Radio(
    subchannels=4,
    antenna_gain_db=0,
    path_loss="winner_b1_tall",
    fading_m=0,
    emission=False,
    threshold_db=5.3,
    sensitivity_dbm=-90.5,
)
