"""What the two commands share: their output, their common options, and how they end on bad input."""

import atexit
import gc
import io
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from typing import Annotated, Any

import typer
from pydantic_core import to_json
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from typer.core import TyperCommand, TyperGroup

from mode3.schema.errors import InputError

# Markup is off, so that an id such as `[red]` is printed as it is.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)
JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def print_json(document: Any) -> None:
    sys.stdout.buffer.write(to_json(document, ensure_ascii=True, inf_nan_mode="null") + b"\n")
    sys.stdout.buffer.flush()


def parse_changes(changes: list[str] | None) -> dict[str, Any]:
    """Repeated NAME=VALUE options. A value is JSON, or else text."""
    parsed = {}
    for change in changes or []:
        path, equals, text = change.partition("=")
        if not equals:
            raise InputError(f"expected NAME=VALUE, not {change!r}; add the value after an equals sign")
        if path in parsed:
            warn(f"{path} is given more than once, so only the last counts")
        try:
            parsed[path] = json.loads(text)
        except ValueError:
            parsed[path] = text
    return parsed


def warn(message: str) -> None:
    err.print(f"warning: {message}", style="yellow", soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> None:
    """A table whose first `labels` columns are text, and the rest figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < labels else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    out.print(table)


def progress(quiet: bool) -> Progress:
    """A progress bar on standard error."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    return Progress(*columns, console=err, disable=quiet, refresh_per_second=4, redirect_stdout=False)


class _PlainFlags:
    """Typer's help would show a flag as taking a `<bool>`."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainFlags, TyperCommand):
    pass


class WarnsOfRepeats(_Command):
    """For where repeating some flags sweeps them, so that a user would expect it of the others."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for option in dict.fromkeys(given):
            if given.count(option) > 1 and not (option.multiple or option.is_flag):
                warn(f"{option.opts[0]} takes one value and cannot be swept, so only the last counts")
        return super().parse_args(ctx, args)


class _Group(_PlainFlags, TyperGroup):
    pass


def application(
    description: str, *commands: Callable[..., None], kind: type[TyperCommand] = _Command
) -> typer.Typer:
    app = typer.Typer(
        cls=_Group,
        help=description,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )

    @app.callback(invoke_without_command=True)
    def options(
        show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        if show_version:
            out.print(version("mode3"))
            raise typer.Exit

    for command in commands:
        app.command(cls=kind)(command)
    return app


def run(app: typer.Typer, *expected: type[Exception]) -> None:
    """Run a command. Bad input, and the expected failures, end it with a message and status 2."""
    failures: tuple[type[Exception], ...] = (InputError, OSError, *expected)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the locale may lack a letter of an id or a path
    atexit.register(gc.freeze)  # Python's last collection would take a quarter of a short command's time
    try:
        app()
    except failures as error:
        text = (
            f"{error.filename}: {error.strerror}"
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
        if "--json" in sys.argv:
            print_json((error if isinstance(error, InputError) else InputError(text, "failed")).body)
        err.print(f"error: {text}", soft_wrap=True)
        sys.exit(2)
