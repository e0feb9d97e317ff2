"""The settings of a study's cell."""

from collections.abc import Mapping
from typing import Any

from mode3 import CellSettings, InputError
from mode3.schema.parse import read
from mode3.schema.radio import RadioSettings
from mode3_sim.radio.reporting import band_mbps
from mode3_sim.study.simulation import Setting

_NOT_TO_SET = {
    "pool": "use --pool or --subframes, and --radio subchannels or subchannel_blocks",
    "clock": "a study needs a stepped cell",
    "origin_ms": "a study's clock begins at 0",
    "period_ms": "use --period-ms",
    "solver.objective": "name it in --schedulers or --objective",
    "solver.repeats": "use --repeats",
    "solver.seed": "use --seed",
}


def cell_settings(setting: Setting, changes: Mapping[str, Any] | None = None, **solver: Any) -> CellSettings:
    """A stepped cell that is told the truth about the radio, but for `changes`, which go by dotted names."""
    radio, subframes = setting.radio, setting.subframes(0)
    if setting.copies > 1 and solver.get("objective") == "reliability":
        solver["repeats"] = True
    if setting.congestion_control and solver.get("objective") == "reliability":
        solver["congestion_control"] = True
    settings: dict[str, Any] = {
        "clock": "stepped",
        "period_ms": subframes.period_ms,
        "pool": radio.pool(subframes.in_window),
        "tolerance_mbps": band_mbps(radio)[1],
        "radio": radio.model_dump(include=set(RadioSettings.model_fields)) | {"range_m": setting.range_m},
        "solver": solver,
    }
    for path, value in (changes or {}).items():
        section, _, name = path.partition(".")
        if cure := _NOT_TO_SET.get(section) or _NOT_TO_SET.get(path):
            raise InputError(f"--set cannot change {path}; {cure}")
        if name and isinstance(settings.setdefault(section, {}), dict):
            settings[section][name] = value
        elif path in ("radio", "solver"):
            raise InputError(f"--set takes one field at a time, as in {section}.NAME=VALUE")
        else:
            settings[path] = value
    return read(CellSettings, settings)
