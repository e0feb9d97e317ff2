"""A user's scheduler: where it comes from, and what it got wrong."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from traceback import FrameSummary, format_exception_only, format_list, walk_tb
from types import ModuleType
from typing import Any

import numpy as np

from mode3 import CellSettings, InputError
from mode3.schema.hints import nearest
from mode3_sim.conflicts import count_clashes
from mode3_sim.radio.air import Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.window import Window, Windowed
from mode3_sim.traffic.frame import Frame
from mode3_sim.traffic.packets import Offered

_CLUSTER_RANGE_M = CellSettings().cluster_range_m
_PACKAGE = Path(__file__).parents[1]
_Place = tuple[str, int, str]  # a file, a line and a function


class SchedulerError(InputError):
    """A user's scheduler raised an error. The message has its lines, and how to reproduce it."""

    def __init__(self, what: str, places: list[_Place], cause: str) -> None:
        # A worker sends only the places, since a notebook's lines are known to the notebook alone.
        self._parts = what, places, cause
        lines = format_list([FrameSummary(*place) for place in places])
        super().__init__(f"{what}:\n{''.join(lines)}{cause}", "scheduler_failed")

    def __reduce__(self) -> tuple[Any, ...]:
        return SchedulerError, self._parts

    @classmethod
    def of(cls, what: str, error: BaseException) -> "SchedulerError":
        places = [(f.f_code.co_filename, line, f.f_code.co_name) for f, line in walk_tb(error.__traceback__)]
        theirs = [place for place in places if _PACKAGE not in Path(place[0]).parents]
        return cls(what, theirs, "".join(format_exception_only(error)).rstrip())


@dataclass(frozen=True)
class InFile:
    """FILE.py:NAME. It holds the file's text, so that each run starts afresh and no worker needs the file."""

    path: Path
    name: str
    source: bytes

    @classmethod
    def read(cls, text: str) -> "InFile":
        path, _, name = text.rpartition(":")
        if not Path(path).is_file() and Path(f"{path}.py").is_file():
            raise InputError(
                f"--schedulers names {path!r}, which is no file; did you mean '{path}.py:{name}'?"
            )
        return cls(Path(path).resolve(), name, Path(path).read_bytes())

    def load(self) -> Any:
        module = sys.modules["_own_scheduler"] = ModuleType("_own_scheduler")  # where dataclasses look it up
        module.__file__ = str(self.path)
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))  # so that it can import the files beside it
        try:
            exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise SchedulerError.of(f"{self.path.name} does not load", error) from error
        names = [name for name, value in vars(module).items() if callable(value)]
        if self.name not in names:
            raise InputError(
                f"{self.path.name} has no function or class {self.name!r}; {nearest(self.name, names)}"
            )
        return getattr(module, self.name)


class Own(Windowed):
    """Runs a function, or one instance of a class, and counts the conflicts among what it sends."""

    def __init__(
        self,
        given: InFile | Callable[..., object],
        run: str,
        radio: Radio,
        subframes: Subframes,
        seed: int,
        copies: int,
    ) -> None:
        """`run` names the scheduler and the run, for an error."""
        found = given.load() if isinstance(given, InFile) else given
        try:
            found = found() if isinstance(found, type) else found
        except (Exception, SystemExit) as error:
            raise SchedulerError.of(f"{run} failed as it was made, with no arguments", error) from error
        super().__init__(found, radio, subframes, seed, copies)
        self._run, self.conflicts = run, 0

    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        sends = super().allocate(frame, packets, links)
        self.conflicts += self._conflicts(frame, packets, sends)
        return sends

    def _call(self, window: Window) -> None:
        try:
            self._schedule(window)
        except (Exception, SystemExit) as error:
            what = f"{self._run} failed in the window that starts at {window.start_ms:.10g} ms"
            raise SchedulerError.of(what, error) from error

    def _conflicts(self, frame: Frame, packets: Offered, sends: Sends) -> int:
        """The pairs that break Type II or Type IV, in the clusters that mode3 would derive."""
        from mode3.links.clustering import cluster  # slow to load, and `--help` needs none of it

        copy, row = (sends.subframe >= 0).nonzero()
        count, senders = len(frame.ids), packets.vehicle[row]
        load = np.bincount(senders, minlength=count).clip(0, 1)
        found = cluster([()] * count, frame.position_m, load, _CLUSTER_RANGE_M, self._view.subframes.count)
        clusters = found.derived.listed(frame.ids) if found.derived else {}
        mask = (1 << sends.width[row]) - 1 << sends.start[copy, row]
        return count_clashes([frame.ids[i] for i in senders], sends.subframe[copy, row], mask, clusters)
