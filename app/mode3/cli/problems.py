"""`mode3 solve` and `mode3 verify`."""

from pathlib import Path
from typing import Annotated

import typer

from mode3 import library
from mode3.cli.drawing import draw
from mode3.cli.options import Changes, read_document
from mode3.codec.problem import overridden, read_problem
from mode3.schema.errors import InputError
from mode3.terminal import JsonFlag, out, parse_changes, print_json, warn

ProblemFile = Annotated[Path, typer.Argument(help="A problem as JSON, or - for standard input.")]


def solve(file: ProblemFile, changes: Changes = None, as_json: JsonFlag = False) -> None:
    """Allocate one window, and draw its subframe grid."""
    problem = overridden(read_document(file), parse_changes(changes))
    result = library.solve(problem)
    if as_json:
        print_json(result)
    else:
        draw(read_problem(problem)[0].pool, result)


def verify(
    file: ProblemFile,
    grants: Annotated[
        Path | None,
        typer.Argument(help="A result, or a list of grants. Without it, FILE has both: {problem, grants}."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check grants against conditions Type I to IV. Exits with 1 if any is broken."""
    document = read_document(file)
    if grants is not None:
        if isinstance(document, list) or (isinstance(document, dict) and "grants" in document):
            raise InputError(f"{file} holds grants; give the problem first, and the grants second")
        verdict = library.verify(document, read_document(grants))
    elif isinstance(document, dict) and document.keys() >= {"problem", "grants"}:
        verdict = library.verify(document["problem"], document["grants"])
    else:
        raise InputError(
            f"give a second file with the grants, or let {file} hold both 'problem' and 'grants'"
        )
    if as_json:
        print_json(verdict)
    else:
        for warning in verdict.warnings or []:
            warn(warning)
        score = f"{verdict.sending} sending, {verdict.in_band} in band, {verdict.sum_rate_mbps:.3f} Mbps"
        out.print(
            *verdict.messages(),
            f"{'Valid' if verdict.valid else 'Not valid'}: {score}",
            sep="\n",
            soft_wrap=True,
        )
    raise typer.Exit(0 if verdict.valid else 1)
