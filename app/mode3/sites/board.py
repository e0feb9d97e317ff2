"""Where every row sends so far: as its site has decided, or until then as in the last window."""

from dataclasses import replace

import numpy as np

from mode3.arrays import Ints, spans
from mode3.links.clustering import Clustering
from mode3.model.fleet import Fleet
from mode3.model.grants import Grants
from mode3.model.neighbours import Neighbours
from mode3.solver import Memory
from mode3.solver.problem.demands import previous_resources
from mode3.solver.problem.previous import Places, take


class Board:
    """It cuts out each site's part of the window, and takes the answers."""

    def __init__(self, fleet: Fleet, known: Memory) -> None:
        self._fleet, self._known = fleet, known
        self._settings = fleet.settings.model_copy(update={"sites": None})
        subframe, mask = previous_resources(fleet, known)
        gap = known.places.repeat_gap * fleet.settings.solver.repeats
        self._start = start = known.places._replace(
            subframe=subframe, mask=mask, repeat_gap=gap
        )  # of each site's search
        self._places = Places._make([start.ids, *map(np.array, start[1:])])
        self._first_row = fleet.rows.vehicle.searchsorted(np.arange(len(fleet) + 1))
        self._row_counts = np.diff(self._first_row)
        self._bytes = np.maximum(fleet.rows.packet_bytes, known.places.room_bytes * (fleet.rows.mcs < 0))
        self._marked = np.zeros(len(fleet), bool)
        self.grants = Grants.denying(fleet.senders, "solver_fault")

    @property
    def moved_share(self) -> float:
        start, places = self._start, self._places
        return float(np.mean((start.subframe != places.subframe) | (start.mask != places.mask)))

    def rows_of(self, vehicles: Ints) -> Ints:
        if not self._fleet.timed:
            return vehicles
        return spans(self._first_row[vehicles], self._row_counts[vehicles])

    def part(self, own: Ints, in_reach: Ints, in_sight: Ints) -> tuple[Fleet, Memory]:
        """The fleet of some vehicles, among those others. It names nobody, since names are slow to send."""
        whole, motion, rows = self._fleet, self._known.motion, self.rows_of(own)
        near = self._without(in_reach, own)
        others = np.concatenate([near, self._without(in_sight, in_reach)])
        vehicle = np.arange(len(own)).repeat(self._row_counts[own])
        fleet = replace(
            whole,
            settings=self._settings,
            ids=[""] * len(own),
            rows=replace(whole.rows.take(rows), vehicle=vehicle),
            quality=whole.quality.take(own, axis=0),
            is_cqi=whole.is_cqi[own],
            named_clusters=[],
            named_sites=[],
            position_m=whole.position_m.take(own, axis=0),
            radios=whole.radios and whole.radios.among(np.append(own, others)),
            neighbours=self._neighbours(others, len(own)) if len(others) else None,
        )
        vars(fleet)["clustering"] = self._clusters(np.concatenate([own, near]), len(others) - len(near))
        places, absent = take(self._start, rows, [""] * len(rows)), self._known.absent
        if len(absent.vehicle):
            number = np.full(len(whole), -1)
            number[np.append(own, others)] = np.arange(len(own) + len(others))
            absent = absent._replace(vehicle=number[absent.vehicle]).take(number[absent.vehicle] >= 0)
        return fleet, Memory(
            places, take(motion, own, fleet.ids), absent=absent, packets_each=self._known.packets_each
        )

    def post(self, rows: Ints, answer: Grants) -> None:
        grants, places = self.grants, self._places
        for name in ("status", "subframe", "mask", "rate_mbps", "reason"):
            getattr(grants, name)[rows] = getattr(answer, name)
        for name in answer.numbers:
            if name not in grants.numbers:
                grants.numbers[name] = np.full(len(grants.ids), -1)
        for name, column in grants.numbers.items():
            column[rows] = answer.numbers.get(name, -1)
        places.subframe[rows], places.mask[rows] = answer.subframe, answer.mask
        places.status[rows] = answer.status
        places.repeat_gap[rows], places.repeat_mask[rows] = answer.repeats()

    def settle(self) -> None:
        """From now on, a search starts from the places posted, and not from those of the last window."""
        self._start = self._places

    def _without(self, vehicles: Ints, left_out: Ints) -> Ints:
        self._marked[left_out] = True
        kept: Ints = vehicles[~self._marked[vehicles]]
        self._marked[left_out] = False
        return kept

    def _neighbours(self, others: Ints, first: int) -> Neighbours:
        places, whole, pool = self._places, self._fleet, self._settings.pool
        rows, vehicle = self.rows_of(others), first + np.arange(len(others)).repeat(self._row_counts[others])
        _, sends = take(places, rows, []).transmissions(vehicle, self._bytes[rows], whole.rows.mcs[rows])
        if sends.copies.max(initial=1) > 1:  # a repeat of the last window may no longer fit
            fits = (sends.subframe < pool.subframes) & (sends.mask >> pool.subchannels == 0)
            sends = sends.take(fits)
        motion = whole.position_m.take(others, axis=0), self._known.motion.step_m.take(others, axis=0)
        return Neighbours(*motion, sends)

    def _clusters(self, vehicles: Ints, beyond_reach: int) -> Clustering:
        """The whole cell's clusters, numbered anew, of these vehicles; and none for so many more."""
        whole = self._fleet.clustering
        counts = whole.starts[vehicles + 1] - whole.starts[vehicles]
        clusters = whole.clusters[spans(whole.starts[vehicles], counts)]
        clusters -= clusters.min()
        number = (np.bincount(clusters) > 0).cumsum() - 1
        starts = np.concatenate([[0], counts, np.zeros(beyond_reach, np.int64)]).cumsum()
        return Clustering(int(number[-1]) + 1, starts, number[clusters], whole.range_m)
