"""The stepped cell that a study runs on: in this process, or on a service."""

import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Protocol

from mode3 import CellSettings
from mode3.interrupts import nothing_to_save
from mode3.schema.grant_columns import ColumnResult
from mode3_client import Client, ServiceError


class SteppedCell(Protocol):
    settings: CellSettings

    def leave(self, vehicle_id: str) -> None: ...

    def step(self, reports: Mapping[str, Any]) -> ColumnResult: ...


class _Remote:
    def __init__(self, client: Client, settings: CellSettings) -> None:
        self._client, self.settings = client, settings
        client.configure(settings)

    def leave(self, vehicle_id: str) -> None:
        self._client.leave(vehicle_id)

    def step(self, reports: Mapping[str, Any]) -> ColumnResult:
        return self._client.step_columns(reports)


@contextmanager
def own_cell(settings: CellSettings, url: str | None, token: str | None, label: str) -> Iterator[SteppedCell]:
    """On a service, it is one that nobody else is using, and is removed afterwards."""
    if url is None:
        with nullcontext() if hasattr(sys, "ps1") else nothing_to_save():  # a notebook has much to lose
            from mode3.cell.local import LocalCell  # slow to load, and `--help` needs none of it

            cell = LocalCell(settings)
        yield cell
        return
    url, name = url.rstrip("/"), f"{label}-{secrets.token_hex(3)}"
    try:
        with Client(url, name, token=token) as client:
            yield _Remote(client, settings)
    finally:
        with suppress(ServiceError), Client(url, name, token=token, patience_s=0) as client:
            client.delete()
