"""Options and arguments that several commands take."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mode3.schema.errors import InputError
from mode3.schema.parse import load_json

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
    try:
        return load_json(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}", error.body.code) from None
