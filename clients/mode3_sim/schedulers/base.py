"""What a study asks of a scheduler."""

from typing import Protocol

from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.traffic.frame import Frame


class Scheduler(Protocol):
    def allocate(self, frame: Frame, links: Links) -> Sends:
        """This window's sends, in the order of the frame's vehicles."""

    def listen(self, air: ReceivedPower) -> None:
        """Take in what the vehicles sensed while those sends were on the air."""
