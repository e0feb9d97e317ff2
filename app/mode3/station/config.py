"""The service's settings: from flags, else `MODE3_*` environment variables, else a settings file."""

import ipaddress
import re
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode

from mode3.codec.limits import Limits
from mode3.schema.errors import InputError
from mode3.schema.fields import Id, Input, as_list
from mode3.schema.parse import load_typed, read, to_utf8
from mode3.schema.settings import CellSettings
from mode3.schema.slips import syntax_fault

_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]+)?")
_JSON_START = re.compile(rb"(?>\s|(#|//).*|/\*(?s:.*?)\*/)*+\{")  # even after comments, which it may not have
_DASK_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):[0-9]{1,5}")


def _check_address(address: str) -> str:
    if not _DASK_ADDRESS.fullmatch(address):
        raise ValueError(
            f"{address!r} is not the address of a Dask scheduler; give the one that `dask scheduler` prints, "
            "as in tcp://10.0.0.5:8786"
        )
    return address


def _read_origins(value: object) -> list[str]:
    """A list, or text with commas; each in the form in which a browser sends it."""
    entries: Any = as_list(value)
    origins = [
        word.lower().removesuffix("/") for entry in entries for word in re.findall(r"[^\s,]+", str(entry))
    ]
    for origin in origins:
        if not _ORIGIN.fullmatch(origin):
            raise ValueError(
                f"{origin!r} is not an origin; give a scheme, a host and no path, as in http://localhost:5173"
            )
    return [origin.removesuffix(":443" if origin.startswith("https:") else ":80") for origin in origins]


class Config(Input, Limits):
    """Every setting of `mode3 serve`."""

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The port to listen on; 0 picks a free one.")
    token: str | None = Field(
        None, pattern=r"^[!-~]+$", repr=False, description="A bearer token that guards all but /healthz."
    )
    allow_unauthenticated: bool = Field(False, description="Listen beyond loopback without a token.")
    allow_origin: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_read_origins)] = Field(
        (),
        description="Other sites whose pages may use the service, as in http://localhost:5173. Repeatable.",
    )
    record: Path | None = Field(None, description="A folder in which to keep every window, for replay.")
    state: Path | None = Field(
        None, description="A folder in which to keep the cells, so that they outlast a kill."
    )
    workers: int = Field(
        2, ge=1, le=256, description="Solver processes for real-time windows, and for sites."
    )
    dask: Annotated[str, AfterValidator(_check_address)] | None = Field(
        None, description="A Dask scheduler whose workers solve the sites, as in tcp://10.0.0.5:8786."
    )
    history_mb: PositiveFloat = Field(32, description="Memory for each cell's recent windows.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="What to log.")
    log_format: Literal["text", "json"] = Field("text", description="How to log.")
    cells: dict[Id, CellSettings] = Field({}, description="Cells to create at the start, as JSON by id.")

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if not (self.token or self.allow_unauthenticated or _is_loopback(self.host)):
            raise ValueError(
                f"on {self.host!r} other machines could use this service; guard it with --token "
                "(or MODE3_TOKEN), or pass --allow-unauthenticated"
            )
        if len(self.cells.keys() | {"default"}) > self.max_cells:
            raise ValueError(f"too many cells are declared: {self.advice('max_cells')}")
        for settings in self.cells.values():
            self.check_settings(settings)
        return self

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})


class _Environment(BaseSettings, Config):  # type: ignore[misc]
    """Only lends its fields to the reader of environment variables."""

    cells: Annotated[Any, NoDecode] = None


def load_config(
    flags: Mapping[str, Any], file: Path | None, warn: Callable[[str], None] = warnings.warn
) -> Config:
    """Join the three sources. The file is TOML, or JSON."""
    environment = EnvSettingsSource(_Environment, env_prefix="MODE3_", env_ignore_empty=True)()
    if "cells" in environment:
        environment["cells"] = load_typed(environment["cells"].encode(), "MODE3_CELLS", warn)
    return read(Config, {**(_read_file(file, warn) if file else {}), **environment, **flags})


def _read_file(file: Path, warn: Callable[[str], None]) -> Any:
    try:
        text = to_utf8(file.read_bytes())
        if not text.strip():
            warn(f"{file} is empty, so it sets nothing; check that it was saved")
        if not _JSON_START.match(text):
            return tomllib.loads(text.decode() + "\n")  # or a fault in the last line would have no place
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: {syntax_fault('TOML', text, error)}") from None
    return load_typed(text, file, warn)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
