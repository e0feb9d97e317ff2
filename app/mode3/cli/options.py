"""Options and arguments that several commands take."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mode3.schema.parse import load_typed
from mode3.terminal import warn

Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PATH=VALUE",
        help="Change a setting, as in `--set solver.admission=strict`. Repeatable.",
    ),
]


def read_document(path: Path) -> Any:
    """A JSON file, or standard input for `-`."""
    return load_typed(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes(), path, warn)
