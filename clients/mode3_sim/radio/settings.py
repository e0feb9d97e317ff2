"""The radio's parameters. The defaults are those of TR 36.885, A.1, where it has one."""

from pydantic import Field

from mode3.phy.propagation import PathLoss, noise_dbm
from mode3.phy.standard import Standard
from mode3.schema.fields import Input
from mode3.schema.settings import Pool


class Radio(Input):
    """The sidelink, and the uplink on which reports travel."""

    subchannels: int = Field(5, ge=1, le=20)
    subchannel_blocks: int = Field(10, ge=1, le=100, description="In a subchannel.")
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
    report_cqi: bool = Field(False, description="Report CQI in place of SINR.")

    @property
    def radiated_dbm(self) -> float:
        return self.power_dbm + 2 * self.antenna_gain_db

    @property
    def bandwidth_mhz(self) -> float:
        return round(self.subchannel_blocks * 0.18, 6)

    @property
    def noise_mw(self) -> float:
        """In one subchannel."""
        return 10 ** (noise_dbm(self.bandwidth_mhz, self.noise_figure_db) / 10)

    @property
    def sensitivity_mw(self) -> float:
        return 10 ** (self.sensitivity_dbm / 10)

    @property
    def phy(self) -> Standard:
        return self.pool(1).phy

    def pool(self, subframes: int) -> Pool:
        return Pool(
            subframes=subframes,
            subchannels=self.subchannels,
            subchannel_bandwidth_mhz=self.bandwidth_mhz,
            contiguous=True,
        )
