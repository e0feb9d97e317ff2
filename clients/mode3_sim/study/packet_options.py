"""The options that say what the vehicles send."""

from dataclasses import replace

from pydantic import Field

from mode3 import InputError
from mode3.schema.fields import Input
from mode3.terminal import warn
from mode3_sim.radio.decoding import usable_widths
from mode3_sim.radio.settings import Radio
from mode3_sim.study.keywords import worded
from mode3_sim.traffic.fleet import Fleet
from mode3_sim.traffic.frame import PERIOD_MS
from mode3_sim.traffic.load import APERIODIC_BUDGET_MS, STANDARD_CYCLE, Load

NONE = "none"
STANDARD = ",".join(map(str, STANDARD_CYCLE))
_MOST_BYTES = 100_000
_PERIODS_MS = (10, 20, 25, 50, 100)
_EVENT_PERIOD_MS = 20


class PacketOptions(Input):
    """Named as their flags are."""

    packet_bytes: int | str | None = None
    offsets: bool = False
    cams: bool = False
    aperiodic: bool = False
    delay_budget_ms: int | None = Field(None, ge=1, le=PERIOD_MS)
    warnings: float = Field(0, ge=0, le=10)
    warning_bytes: int = Field(Load.warning_bytes, ge=1, le=_MOST_BYTES)
    warning_budget_ms: int = Field(Load.warning_budget_ms, ge=1, le=PERIOD_MS)
    listeners: float = Field(0, ge=0, le=1)
    period_ms: int | None = None
    repeats: bool = False

    def copies(self, radio: Radio) -> int:
        return radio.phy.most_copies if self.repeats else 1

    def load(self, radio: Radio, plain: str, classes: Fleet = ()) -> Load:
        """Unless the load is timed, its sizes default to `plain`, where the radio allows."""
        if self.cams and self.aperiodic:
            raise InputError("--cams and --aperiodic are two kinds of traffic; give one")
        usual_ms = _EVENT_PERIOD_MS if self.cams or self.warnings or self.aperiodic else PERIOD_MS
        load = Load(
            warnings_per_s=self.warnings,
            fleet=classes,
            period_ms=usual_ms if self.period_ms is None else self.period_ms,
            delay_budget_ms=self.delay_budget_ms or (APERIODIC_BUDGET_MS if self.aperiodic else PERIOD_MS),
            **self.model_dump(
                include=set(Load.__dataclass_fields__)
                - {"packet_bytes", "period_ms", "delay_budget_ms", "fleet"}
            ),
        )
        sizes = None if self.packet_bytes is None else str(self.packet_bytes)
        if load.period_ms not in _PERIODS_MS:
            raise InputError(
                f"--period-ms takes {', '.join(map(str, _PERIODS_MS))}, which divide the 100 ms of a frame"
            )
        text = sizes if sizes is not None else STANDARD if load.is_timed else plain
        if text.strip().lower() == NONE:
            if load.is_timed:
                raise InputError(
                    f"vehicles that ask for a rate have no flows or budgets; leave out --packet-bytes {NONE}"
                )
            return load
        sized = (
            load
            if (load.cams or load.aperiodic) and sizes is None
            else replace(load, packet_bytes=_sizes(text))
        )
        if not (objection := _objection(radio, sized.sizes_bytes)):
            return sized
        if load.is_timed:
            raise InputError(f"{objection}; change that")
        if sizes is not None:
            raise InputError(
                f"--packet-bytes {sizes}: {objection}; change that, or use --packet-bytes {NONE}"
            )
        warn(worded(f"{objection}, so this runs with --packet-bytes {NONE}"))
        return load


def check_load(load: Load, subframes: int, repeats: bool) -> None:
    if repeats and not load.sizes_bytes:
        raise InputError("--repeats is for packets, and these vehicles ask for a rate; give --packet-bytes")
    if subframes % (windows := PERIOD_MS // load.period_ms):
        raise InputError(
            f"--subframes counts those of 100 ms, which has {windows} windows of {load.period_ms} ms; "
            f"give a multiple of {windows}"
        )


def _sizes(text: str) -> tuple[int, ...]:
    try:
        sizes = tuple(map(int, text.split(",")))
    except ValueError:
        sizes = (0,)
    if not all(1 <= size <= _MOST_BYTES for size in sizes):
        raise InputError(
            f"--packet-bytes takes whole sizes from 1 to {_MOST_BYTES}, as in 300 or {STANDARD}, "
            f"or {NONE}; not {text!r}"
        )
    return sizes


def _objection(radio: Radio, sizes: tuple[int, ...]) -> str | None:
    if "threshold_db" in radio.model_fields_set:
        return "--radio threshold_db does not apply to packets, whose MCS sets the SINR that they need"
    if radio.report_cqi:
        return "--radio report_cqi does not apply to packets, which come with no channel report"
    if not usable_widths(radio, sizes):
        return (
            f"no transport block on {radio.subchannels} subchannels of {radio.subchannel_blocks} "
            f"resource blocks holds {max(sizes)} bytes"
        )
    return None
