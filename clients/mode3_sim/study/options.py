"""The options of a study, and the point that they describe."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import Field

from mode3 import InputError
from mode3.phy.pools import PoolName
from mode3.schema.hints import nearest
from mode3_sim.radio.propagation import OwnPathLoss
from mode3_sim.radio.settings import Radio
from mode3_sim.study.comparison import Point
from mode3_sim.study.packet_options import STANDARD, PacketOptions, check_load
from mode3_sim.study.simulation import Setting
from mode3_sim.study.trace_options import open_trace
from mode3_sim.traces.options import Format, Unit
from mode3_sim.traces.trace import Trace
from mode3_sim.traffic.fleet import Fleet, populated, read_fleet
from mode3_sim.traffic.frame import PERIOD_MS, Frame
from mode3_sim.traffic.scenarios import SCENARIOS, Freeway, Road, Urban

_FRAMES_PER_S = 1000 / PERIOD_MS
_WARM_UP_S = 2.0  # every mode 4 vehicle has chosen by sensing after 1.5 s
_MOST_VEHICLES = 5000
_MOST_S = 1e12


class Options(PacketOptions):
    """Named as the flags of `compare` are, with one value of each."""

    density: float | None = Field(None, ge=0.1)
    speed: float | None = Field(None, ge=1, le=500)
    duration: float = Field(3, ge=0.1, lt=_MOST_S)
    warm_up: float | None = Field(None, ge=0, lt=_MOST_S)
    start: float | None = Field(None, gt=-_MOST_S, lt=_MOST_S)
    range_m: float | None = Field(None, ge=1, le=10_000)
    pool: PoolName | None = None
    subframes: int | None = Field(None, ge=1, le=PERIOD_MS)
    radio: dict[str, Any] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)
    congestion_control: bool = False
    links: bool = False
    link_error_db: float | None = None
    fleet: Path | None = None
    packet_log: bool = False
    format: Format | None = None
    columns: str | None = None
    unit: Unit | None = None
    time_unit: float | str | None = None
    max_gap: float | None = Field(None, ge=0, lt=_MOST_S)
    allow_implausible: bool = False


class Traffic:
    """A scenario or a trace. A trace is read once, however many points use it."""

    def __init__(self, name: str | Path, quiet: bool, path_loss: OwnPathLoss | None = None) -> None:
        if name not in SCENARIOS and not Path(name).exists():
            raise InputError(
                f"{str(name)!r} is no file and no scenario; {nearest(str(name), list(SCENARIOS))}"
            )
        self._name, self._quiet, self._path_loss = name, quiet, path_loss
        self._traces: dict[object, Trace] = {}

    def point(self, options: Options, flags: str = "") -> tuple[Point, dict[str, Any]]:
        """The point, and its description in a report."""
        frames_of: Callable[[int, int], Iterable[Frame]]
        warm_up_s, changes = options.warm_up, options.radio
        if self._name in SCENARIOS:
            road = _road(str(self._name), options)
            title, range_m = str(road), options.range_m or road.range_m
            changes = ({"decorrelation_m": 10} if self._name == "urban" else {}) | changes
            warm_up_s = _WARM_UP_S if warm_up_s is None else warm_up_s
            frames_of = partial(_driven, road)
        else:
            trace, start_s = self._trace(options), options.start
            title, range_m = Path(self._name).name, options.range_m or Freeway.range_m
            if warm_up_s is None:
                left_s = trace.last_s - (trace.first_s if start_s is None else start_s)
                warm_up_s = min(_WARM_UP_S, max(0, left_s) / 3)
            frames_of = partial(_replayed, list(trace.frames(start_s, warm_up_s + options.duration)))
        if options.links or options.link_error_db is not None:
            changes = {"report_links": options.links, "link_error_db": options.link_error_db or 0} | changes
        radio = Radio.on(options.pool, changes, urban=self._name == "urban")
        if radio.link_error_db and not radio.report_links:
            raise InputError("--link-error-db is the error of the links that are reported; add --links")
        if fleet := read_fleet(options.fleet) if options.fleet else ():
            sight = Urban.with_sight if self._name == "urban" else None
            frames_of = partial(_with_fleet, frames_of, fleet, sight)
        load, subframes = options.load(radio, STANDARD, fleet), radio.slots(options.subframes)
        check_load(load, subframes, options.repeats)
        warm_up = round(warm_up_s * _FRAMES_PER_S)
        frames = warm_up + round(options.duration * _FRAMES_PER_S)
        pool, copies = radio.pool(subframes), options.copies(radio)
        setting = Setting(
            radio,
            pool,
            range_m,
            warm_up,
            load,
            copies,
            options.packet_log,
            options.congestion_control,
            self._path_loss,
        )
        about = {
            "traffic": title,
            "range_m": range_m,
            "windows": frames,
            "radio": radio,
            "packets": str(load),
        }
        about |= {**asdict(load), "repeats": options.repeats, "set": options.set}
        about |= {"congestion_control": True} if options.congestion_control else {}
        about["fleet"] = {name: kind.model_dump(exclude_unset=True) for name, kind in fleet}
        return Point(partial(frames_of, frames), setting, options.set, flags), about

    def _trace(self, options: Options) -> Trace:
        if options.density or options.speed:
            raise InputError("--density and --speed shape the built-in scenarios; leave them out for a trace")
        time_unit = None if options.time_unit is None else str(options.time_unit)
        reading = options.format, options.columns, options.unit, time_unit, options.max_gap
        if reading not in self._traces:
            self._traces[reading] = open_trace(
                Path(self._name), *reading, self._quiet, options.allow_implausible
            )
        return self._traces[reading]


def _road(name: str, options: Options) -> Road:
    kind = SCENARIOS[name]
    road = kind(options.density, options.speed or kind.speed_kmh)
    if road.vehicles > _MOST_VEHICLES:
        raise InputError(
            f"that makes {road.vehicles} vehicles, and {_MOST_VEHICLES} is the most; lower --density"
        )
    return road


def _driven(road: Road, count: int, seed: int) -> Iterator[Frame]:
    return islice(road.frames(seed), count)


def _with_fleet(
    frames_of: Callable[[int, int], Iterable[Frame]],
    fleet: Fleet,
    sight: Callable[[Frame], Frame] | None,
    count: int,
    seed: int,
) -> Iterator[Frame]:
    return populated(frames_of(count, seed), fleet, seed, sight)


def _replayed(frames: list[Frame], count: int, seed: int) -> list[Frame]:
    """The frames travel with each job, so that no worker needs the file."""
    return frames[:count]
