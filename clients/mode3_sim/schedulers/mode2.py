"""Mode 2: NR's vehicles choose for themselves by sensing (TS 38.214, 8.1.4; TS 38.321, 5.22.1).

It is mode 4 without the ranking by received power: any resource that nobody near has reserved is as good as
another. A vehicle goes by the last frame of 100 ms, so there is no re-evaluation and no pre-emption.
"""

from mode3.arrays import Bools, Floats
from mode3_sim.schedulers.mode4 import Mode4


class Mode2(Mode4):
    """Semi-persistent for periodic packets and CAMs. Any other packet gets resources for itself alone."""

    history_frames = 1
    # With no ranking to follow, the threshold does all the choosing. A low one excludes the most.
    threshold_dbm = -126

    def _shortlist(self, free: Bools, rssi_mw: Floats, wanted: Floats) -> Bools:
        return free
