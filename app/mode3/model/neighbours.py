"""What one site sees of the others."""

from typing import NamedTuple

from mode3.arrays import Floats, Ints


class Neighbours(NamedTuple):
    """Vehicles around a fleet, which are numbered on from its own; and what they send, which is fixed."""

    position_m: Floats  # by vehicle
    step_m: Floats
    vehicle: Ints  # by transmission, of which a repeat is one more
    subframe: Ints
    mask: Ints
    packet_bytes: Ints  # 0 for a rate
    mcs: Ints  # -1 unless it is fixed
