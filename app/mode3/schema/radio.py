"""What the `reliability` objective assumes of the sidelink. The defaults are those of TR 36.885, A.1."""

from typing import Annotated

from pydantic import Field

from mode3.arrays import Floats
from mode3.phy.pools import SINR_MARGIN_DB
from mode3.phy.propagation import PathLoss, noise_dbm, usual_loss_db
from mode3.schema.fields import NUMBER, Input


class RadioSettings(Input):
    """The radio for which `reliability` plans."""

    range_m: Annotated[float, Field(ge=1, le=10_000, description="Receptions count within this."), NUMBER] = (
        320
    )
    power_dbm: Annotated[float, Field(ge=-50, le=60), NUMBER] = 23
    antenna_gain_db: Annotated[float, Field(ge=-30, le=30, description="At each end."), NUMBER] = 3
    noise_figure_db: Annotated[float, Field(ge=0, le=50), NUMBER] = 9
    path_loss: PathLoss = Field(
        "winner_b1",
        description="WINNER+ B1 in line of sight, with antennas 0.5 m or 1.5 m high in effect; or "
        "TR 37.885's models, with the mean loss to vehicles in the way.",
    )
    nlos_share: Annotated[
        float,
        Field(ge=0, le=1, description="Of the links in range, the share that goes around a street corner."),
        NUMBER,
    ] = 0
    threshold_db: Annotated[
        float,
        Field(ge=-20, le=20, description="The SINR that a `rate_mbps` vehicle needs on one subchannel."),
        NUMBER,
    ] = 5
    sinr_margin_db: Annotated[float, Field(ge=-10, le=30), NUMBER] = Field(
        SINR_MARGIN_DB,
        exclude_if=SINR_MARGIN_DB.__eq__,
        description="In NR: how much more SINR than Shannon's limit a packet's MCS needs.",
    )

    def snr_db(self, distance_m: Floats, bandwidth_mhz: float) -> Floats:
        """The median, for a sender that puts all of its power into this bandwidth."""
        radiated_dbm = self.power_dbm + 2 * self.antenna_gain_db
        loss_db = usual_loss_db(distance_m, self.path_loss)
        return radiated_dbm - loss_db - noise_dbm(bandwidth_mhz, self.noise_figure_db)
