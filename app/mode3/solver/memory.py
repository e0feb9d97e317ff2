"""What a cell remembers from one window to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mode3.model.result import Grant


@dataclass(frozen=True)
class Memory:
    """Where each vehicle was, so that it can stay, and how long it was denied, so that it gets a turn."""

    places: dict[str, tuple[int, int]] = field(default_factory=dict)  # subframe (-1 if denied) and mask
    denied_windows: dict[str, int] = field(default_factory=dict)

    def after(self, grants: Sequence[Grant]) -> "Memory":
        """The memory once these grants are issued. Vehicles without one are forgotten."""
        places, denied = {}, {}
        for grant in grants:
            name = grant.vehicle_id
            if grant.subframe is None:
                places[name] = (-1, 0)
                denied[name] = self.denied_windows.get(name, 0) + 1
            else:
                places[name] = (grant.subframe, sum([1 << k for k in grant.subchannels]))
        return Memory(places, denied)

    def changes_from(self, earlier: "Memory") -> int:
        """How many of the vehicles in both hold other resources now."""
        return sum(earlier.places.get(name, place) != place for name, place in self.places.items())
