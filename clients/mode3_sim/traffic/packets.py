"""The packets of each frame: when they are born, when the eNodeB hears of them, and when they expire."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Bools, Ints
from mode3_sim.traffic.cams import CamTriggers
from mode3_sim.traffic.frame import PERIOD_MS, Frame, Item, carry, earlier_index
from mode3_sim.traffic.load import APERIODIC_BYTES, APERIODIC_PAUSE_MS, Load

_NEVER_MS = 2**40


class Kind(IntEnum):
    """A vehicle's flows. CAMs and warnings cannot be announced ahead."""

    PERIODIC = 0
    CAM = 1
    WARNING = 2
    APERIODIC = 3
    OF_CLASS = 4  # the first of a fleet's flows, which are numbered on


FLOW_IDS = np.array([kind.name.lower() for kind in Kind])


class Flows(NamedTuple):
    """By kind."""

    ids: NDArray[np.str_]
    priority: Ints
    interval_ms: Ints

    @classmethod
    def of(cls, load: Load) -> "Flows":
        # The priorities are ETSI's for a CAM, and for an urgent warning.
        usual = zip(FLOW_IDS[: Kind.OF_CLASS], (5, 5, 2, 5), (PERIOD_MS, 0, 0, 0), strict=True)
        own = ((name, flow.priority, flow.interval_ms) for _, name, flow in load.flows)
        return cls._make(map(np.array, zip(*usual, *own, strict=True)))


@dataclass(frozen=True)
class Offered:
    """The packets born in a frame, after those of the last frame whose budgets reach into it.

    Times count from this frame's start.
    """

    arrival_ms: Ints
    told_ms: Ints  # when the eNodeB hears of it
    deadline_ms: Ints  # the first moment that is too late
    vehicle: Ints  # its row in the frame
    kind: Ints
    size_bytes: Ints  # 0 if the vehicle asks for a rate
    earlier: Ints  # its row among the last frame's packets, or -1
    flows: Flows = Flows.of(Load())  # noqa: RUF009

    def __len__(self) -> int:
        return len(self.vehicle)

    def carry(self, values: NDArray[Item], fill: float) -> NDArray[Item]:
        """From values for the last frame's packets, on the last axis, to these. New ones get `fill`."""
        carried = np.full((*values.shape[:-1], len(self)), fill, values.dtype)
        carried[..., self.earlier >= 0] = values[..., self.earlier[self.earlier >= 0]]
        return carried


class Applications:
    """Makes the packets of one frame after another. The delay and the loss are those of their reports."""

    def __init__(self, load: Load, seed: int, report_delay_ms: float = 0, report_loss: float = 0) -> None:
        self._load, self._delay_ms, self._loss = load, report_delay_ms, report_loss
        self._phases, self._rng = np.random.default_rng([seed, 6]), np.random.default_rng([seed, 7])
        self._cams = CamTriggers(np.random.default_rng([seed, 8]))
        self._last = Frame(-2, [], np.zeros((0, 2)))
        self._flows, self._class_rng = Flows.of(load), np.random.default_rng([seed, 21])
        # Place in the cycle, offset, whether it sends as the flags say, and phase in each flow of the fleet.
        self._habits: Ints = np.zeros((0, 3 + len(load.flows)), np.int64)
        self._next_ms: Ints = np.zeros(
            0, np.int64
        )  # each one's next aperiodic packet, from the frame's start
        self._table: Ints = np.zeros((7, 0), np.int64)  # the last frame's packets, a row for each field

    def advance(self, frame: Frame) -> Offered:
        before = self._last.ids if frame.window == self._last.window + 1 else []
        self._meet(frame)
        regular = self._aperiodic(frame, before) if self._load.aperiodic else self._regular(frame, before)
        born = [regular, *([self._warnings()] if self._load.warnings_per_s else [])]
        self._table = np.hstack([self._lasting(frame, before), *born, *self._of_classes(frame)])
        self._last = frame
        return replace(Offered(*self._table), flows=self._flows)

    @property
    def senders(self) -> Bools:
        """The vehicles of the last frame that are not mere listeners."""
        senders: Bools = (self._habits[:, 2] > 0) | (self._habits[:, 3:] >= 0).any(axis=1)
        return senders

    def _meet(self, frame: Frame) -> None:
        load = self._load
        self._habits = habits = carry(self._habits, self._last.ids, frame.ids, -1)
        if count := np.count_nonzero(new := habits[:, 0] < 0):
            habits[new, 0] = self._phases.integers(len(load.packet_bytes) or 1, size=count)
            habits[new, 1] = self._rng.integers(PERIOD_MS, size=count) * (load.offsets or load.cams)
            habits[new, 2] = self._rng.random(count) >= load.listeners
            if frame.classes is not None:
                habits[new, 2] *= np.array([kind.flows is None for _, kind in load.fleet])[frame.classes[new]]
                for column, (number, _, flow) in enumerate(load.flows, 3):
                    own = new & (frame.classes == number)
                    habits[own, column] = self._class_rng.integers(flow.interval_ms, size=own.sum())

    def _lasting(self, frame: Frame, before: list[str]) -> Ints:
        """A vehicle that leaves takes its packets with it."""
        last = Offered(*self._table)
        if not (before and (last.deadline_ms > PERIOD_MS).any()):
            return self._table[:, :0]
        vehicle = earlier_index(frame.ids, before)[last.vehicle]
        times_ms = self._table[:3] - PERIOD_MS
        table = np.vstack([times_ms, vehicle, last.kind, last.size_bytes, np.arange(len(last))])
        lasting: Ints = table[:, (last.deadline_ms > PERIOD_MS) & (vehicle >= 0)]
        return lasting

    def _regular(self, frame: Frame, before: list[str]) -> Ints:
        load, (phase, offset_ms, sends) = self._load, self._habits.T[:3]
        vehicle = np.flatnonzero(sends * self._cams.due(frame, before) if load.cams else sends)
        if load.cams and not load.packet_bytes:
            size_bytes = self._cams.sizes_bytes(len(vehicle))
        else:
            cycle_bytes = np.array(load.packet_bytes or [0])
            size_bytes = cycle_bytes[phase[vehicle] % len(cycle_bytes)]
            phase[vehicle] += 1
        kind = Kind.CAM if load.cams else Kind.PERIODIC
        return self._born(kind, vehicle, offset_ms[vehicle], size_bytes, load.delay_budget_ms)

    def _aperiodic(self, frame: Frame, before: list[str]) -> Ints:
        load, rng, born = self._load, self._rng, []
        next_ms = carry(self._next_ms[: len(before)], before, frame.ids, -1)
        next_ms[next_ms < 0] = rng.integers(2 * APERIODIC_PAUSE_MS, size=np.count_nonzero(next_ms < 0))
        for _ in range(PERIOD_MS // APERIODIC_PAUSE_MS):
            vehicle = np.flatnonzero((self._habits[:, 2] > 0) & (next_ms < PERIOD_MS))
            size_bytes = rng.choice(load.packet_bytes or APERIODIC_BYTES, len(vehicle))
            born.append(
                self._born(Kind.APERIODIC, vehicle, next_ms[vehicle], size_bytes, load.delay_budget_ms)
            )
            next_ms[vehicle] += np.rint(APERIODIC_PAUSE_MS * (1 + rng.exponential(size=len(vehicle)))).astype(
                int
            )
        self._next_ms = next_ms - PERIOD_MS
        return np.hstack(born)

    def _of_classes(self, frame: Frame) -> Iterator[Ints]:
        for index, (_, _, flow) in enumerate(self._load.flows):
            phase_ms = self._habits[:, 3 + index, None]
            first_ms = (phase_ms - frame.window * PERIOD_MS) % flow.interval_ms
            arrival_ms = first_ms + np.arange(0, PERIOD_MS, flow.interval_ms)
            due = (phase_ms >= 0) & (arrival_ms < PERIOD_MS)
            yield self._born(
                Kind.OF_CLASS + index, due.nonzero()[0], arrival_ms[due], flow.packet_bytes, flow.budget_ms
            )

    def _warnings(self) -> Ints:
        """At random times, but at most one in a frame from one vehicle."""
        load, sends = self._load, self._habits[:, 2]
        vehicle = np.flatnonzero(
            self._rng.random(len(sends)) < sends * load.warnings_per_s * PERIOD_MS / 1000
        )
        arrival_ms = self._rng.integers(PERIOD_MS, size=len(vehicle))
        return self._born(Kind.WARNING, vehicle, arrival_ms, load.warning_bytes, load.warning_budget_ms)

    def _born(
        self, kind: int, vehicle: Ints, arrival_ms: Ints, size_bytes: Ints | int, budget_ms: int
    ) -> Ints:
        told_ms, period_ms = np.zeros_like(arrival_ms), self._load.period_ms
        if not self._flows.interval_ms[kind]:
            told_ms[:] = np.ceil((arrival_ms + self._delay_ms) / period_ms) * period_ms
            told_ms[self._rng.random(len(vehicle)) < self._loss] = _NEVER_MS
        fields = arrival_ms, told_ms, arrival_ms + budget_ms, vehicle, int(kind), size_bytes, -1
        return np.array(np.broadcast_arrays(*fields))
