"""What a subchannel carries, from its SINR or CQI."""

import numpy as np

from mode3.arrays import Bools, Floats

# A rate this far outside its band still counts as inside.
SLACK_MBPS = 1e-9

# Bit/s/Hz for CQI 0 to 15: TS 36.213, Table 7.2.3-1.
CQI_EFFICIENCY = np.array(
    [
        *(0.0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766),
        *(1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
    ]
)


def capacity_mbps(quality: Floats, is_cqi: Bools, bandwidth_mhz: float) -> Floats:
    """Capacities for one table per vehicle (the first axis); 0 where a subchannel is unusable."""
    efficiency: Floats = quality * (np.log(10) / 10)
    np.exp(efficiency, out=efficiency)
    efficiency += 1
    np.log2(efficiency, out=efficiency)
    np.fmax(efficiency, 0, out=efficiency)  # NaN becomes 0
    if is_cqi.any():
        efficiency[is_cqi] = CQI_EFFICIENCY[np.nan_to_num(quality[is_cqi]).astype(int)]
    efficiency *= bandwidth_mhz
    return efficiency
