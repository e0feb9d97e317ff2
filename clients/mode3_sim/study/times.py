"""The measures of time: the age of what vehicles know of each other, and the gaps between receptions."""

from math import nan

import numpy as np

from mode3.arrays import Bools, Floats, Ints
from mode3_sim.traffic.frame import PERIOD_MS

BLIND_MS = 1000  # a receiver whose newest packet from a sender is older than this is blind to it
GAPS_IN_A_RUN = 3  # a run that cannot hold this many long gaps counts too many of them
_MOST_CUT_OFF = 0.1  # the share of a measure that the run's start may have cut short


class Times:
    """How many took each whole number of milliseconds."""

    def __init__(self) -> None:
        self.counts: Ints = np.zeros(1, np.int64)

    def add(self, times_ms: Floats | Ints) -> None:
        self.merge(np.bincount(np.rint(times_ms).astype(np.int64)))

    def merge(self, counts: Ints) -> None:
        shorter, longer = sorted([self.counts, counts], key=len)
        self.counts = longer.copy()
        self.counts[: len(shorter)] += shorter

    def shares_within(self) -> Floats:
        shares: Floats = self.counts.cumsum() / max(1, self.counts.sum())
        return shares

    def figures(self, name: str) -> dict[str, float]:
        total = self.counts.sum()
        p99_ms = float(self.shares_within().searchsorted(0.99)) if total else nan
        mean_ms = ratio(int(self.counts @ np.arange(len(self.counts))), total)
        return {f"{name}_mean_ms": mean_ms, f"{name}_p99_ms": p99_ms}


class Awareness:
    """Follows every pair in range, through the warm-up too, since an outage may begin there.

    A pair's clocks start when it meets. Times count from the run's start.
    """

    def __init__(self) -> None:
        self._born_ms: Floats = np.zeros(0)  # of the newest packet received
        self._heard_ms: Floats = np.zeros(0)  # the last reception
        self._heard: Bools = np.zeros(0, bool)  # whether there was one
        self._in_outage: Bools = np.zeros(0, bool)  # whether the last packet was lost
        self._ended_gaps = Times()
        self._counting = False
        self._end_ms = self._warm_up_ms = self._counted_ms = 0.0
        self._pair_ms = self._summed_age = self._blind_ms = 0.0  # integrals over time, of all the pairs

    def begin_frame(self, start_ms: float, earlier: Ints, counting: bool) -> None:
        """Ages the pairs to the frame's end as if nothing came. Each reception then takes its part back."""
        stayed = earlier >= 0
        if counting:
            parted = self._in_outage.copy()
            parted[earlier[stayed]] = False
            self._ended_gaps.add(self._end_ms - self._heard_ms[parted])
        self._born_ms = np.append(self._born_ms, start_ms)[earlier]  # an index of -1 finds what is appended
        self._heard_ms = np.append(self._heard_ms, start_ms)[earlier]
        self._heard = np.append(self._heard, False)[earlier]
        self._in_outage = np.append(self._in_outage, False)[earlier]
        self._end_ms, self._counting = start_ms + PERIOD_MS, counting
        if not counting:
            self._warm_up_ms = self._end_ms
            return
        self._counted_ms += PERIOD_MS
        self._pair_ms += PERIOD_MS * len(earlier)
        self._summed_age += PERIOD_MS * (start_ms + PERIOD_MS / 2 - self._born_ms).sum()
        self._blind_ms += self._blind_from(start_ms, self._born_ms)

    def lose(self, pairs: Ints) -> None:
        self._in_outage[pairs] = True

    def receive(self, pairs: Ints, born_ms: Floats, heard_ms: Floats) -> None:
        """One packet for each of these pairs. A pair's packets come in the order of their receptions."""
        old_ms, last_ms = self._born_ms[pairs], self._heard_ms[pairs]
        new_ms = np.maximum(old_ms, born_ms)
        if self._counting:
            self._summed_age -= ((new_ms - old_ms) * (self._end_ms - heard_ms)).sum()
            self._blind_ms -= self._blind_from(heard_ms, old_ms) - self._blind_from(heard_ms, new_ms)
            self._ended_gaps.add(abs(heard_ms - last_ms)[self._heard[pairs] | self._in_outage[pairs]])
        self._born_ms[pairs], self._heard_ms[pairs] = new_ms, np.maximum(heard_ms, last_ms)
        self._heard[pairs], self._in_outage[pairs] = True, False

    def _blind_from(self, from_ms: Floats | float, born_ms: Floats) -> float:
        """The time for which these pairs are blind, from then to the frame's end, if nothing comes."""
        return float((self._end_ms - np.maximum(from_ms, born_ms + BLIND_MS)).clip(0).sum())

    @property
    def gaps(self) -> Times:
        """An outage that has not ended counts with its length so far."""
        gaps = Times()
        gaps.merge(self._ended_gaps.counts)
        gaps.add(self._end_ms - self._heard_ms[self._in_outage & self._counting])
        return gaps

    def figures(self) -> dict[str, float]:
        return {
            "age_ms": ratio(self._summed_age, self._pair_ms),
            "blind_share": ratio(self._blind_ms, self._pair_ms),
            **self.gaps.figures("gap"),
        }

    def too_short_for(self) -> list[str]:
        """The measures that a longer run would change."""
        age_ms = self._end_ms - self._born_ms
        short = {
            "age_ms": age_ms[age_ms == self._end_ms].sum() > _MOST_CUT_OFF * age_ms.sum(),
            "blind_share": BLIND_MS - self._warm_up_ms > _MOST_CUT_OFF * self._counted_ms,
            "gap_p99_ms": GAPS_IN_A_RUN * self.figures()["gap_p99_ms"] > self._counted_ms,
        }
        return [measure for measure, is_short in short.items() if is_short]


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else nan
