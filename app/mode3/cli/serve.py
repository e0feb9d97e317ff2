"""`mode3 serve`. Its flags are made from the fields of `Config`, so that every setting has one."""

import gc
import inspect
import logging
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from mode3.interrupts import nothing_to_save
from mode3.schema.parse import load_typed
from mode3.station.config import Config, load_config
from mode3.telemetry.logs import configure_logs, log
from mode3.terminal import JsonFlag, out, print_json

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", envvar="MODE3_CONFIG", help="A TOML or JSON file of settings and cells."),
]


def serve(config_file: ConfigFile = None, as_json: JsonFlag = False, **flags: Any) -> None:
    """Run the eNodeB. Each flag is also read from MODE3_<NAME>, and then from the settings file."""
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    warnings: list[str] = []  # kept until the log has its format
    if "cells" in given:
        given["cells"] = load_typed(given["cells"].encode(), "--cells", warnings.append)
    config = load_config(given, config_file, warnings.append)
    if config.record:
        config.record.mkdir(parents=True, exist_ok=True)
    configure_logs(config.log_level, as_json or config.log_format == "json")
    for warning in warnings:
        log(logging.WARNING, "settings_doubtful", detail=warning)

    def announce(url: str) -> None:
        if as_json:
            print_json({"url": url})
        else:
            out.print(f"mode3 is ready. Dashboard: {url}/  API: {url}/docs", soft_wrap=True)

    gc.disable()  # until the server has started: collections would take a fifth of that time
    with nothing_to_save():
        from mode3.api.server import run
        from mode3.planning import prepare
        from mode3.solver import Effort
        from mode3.station.station import Station

        prepare(Effort.SEARCH)

    run(Station(config), announce)


def _metavar(kind: Any) -> str | None:
    if get_origin(kind) is Literal:
        return "|".join(get_args(kind))
    return {bool: None, int: "N", float: "NUMBER"}.get(kind, "TEXT")


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=field.description,
        metavar=_metavar(field.annotation),
        show_default=str(field.default) if field.default else False,
        rich_help_panel="Limits" if name.startswith("max_") else "Service",
    )
    kinds: dict[Any, Any] = {bool: bool | None, tuple[str, ...]: list[str] | None}
    kind = kinds.get(field.annotation, str | None)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


_signature = inspect.signature(serve)
_flags = [_flag(name, field) for name, field in Config.model_fields.items()]
_flags.sort(key=lambda flag: flag.name.startswith("max_"))
serve.__signature__ = _signature.replace(  # type: ignore[attr-defined]
    parameters=[*list(_signature.parameters.values())[:-1], *_flags]
)
