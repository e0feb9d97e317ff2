"""The size of the packet that each vehicle has in each window."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mode3.arrays import Ints
from mode3_sim.traffic.frame import Frame, carry

STANDARD_CYCLE = (300, 190, 190, 190, 190)  # TR 36.885, A.1.5


def with_packets(frames: Iterable[Frame], cycle_bytes: Sequence[int], seed: int) -> Iterator[Frame]:
    """Each vehicle goes round the cycle, from a random point."""
    rng, sizes = np.random.default_rng([seed, 6]), np.array(cycle_bytes, np.int64)
    ids: list[str] = []
    phase: Ints = np.zeros(0, np.int64)
    for frame in frames:
        phase, ids = carry(phase, ids, frame.ids, -1), frame.ids
        phase[phase < 0] = rng.integers(len(sizes), size=np.count_nonzero(phase < 0))
        yield replace(frame, packet_bytes=sizes[(phase + frame.window) % len(sizes)])
