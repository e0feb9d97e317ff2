"""What a program may lean on, read from whichever packages are imported."""

import inspect
import re
from unittest.mock import patch

import typer
from pydantic import BaseModel

import mode3
import mode3.cli
import mode3_client
import mode3_sim.cli


def _signature(name, function):
    """Each parameter, with its place if it can be given by place, and its default."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({parameter.name}{default}{where})"


def _members(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _signature(name, thing)
    elif issubclass(thing, BaseModel):
        yield from (f"{name}.{field}" for field in thing.model_fields)
    elif thing is mode3_client.Client:
        yield from _signature(name, thing)
        yield from _attributes(name, thing)
    elif name.startswith("mode3_sim.") and not issubclass(thing, Exception):  # a user gets these ready made
        yield from _attributes(name, thing)
        assigned = re.findall(r"self\.([a-z]\w*)(?=: | = )", inspect.getsource(thing))
        yield from (f"{name}.{attribute}" for attribute in set(assigned))


def _attributes(name, thing):
    for member, value in inspect.getmembers(thing):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(value):
                yield from _signature(f"{name}.{member}", value)


def _flags(program, main):
    with patch.object(typer.Typer, "__call__", autospec=True) as run:
        main()
    for name, command in typer.main.get_command(run.call_args.args[0]).commands.items():
        yield f"{program} {name}"
        for parameter in command.params:
            flags = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"{program} {name} {flag}" for flag in flags if flag.startswith("-"))


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield f"{method.upper()} {path}"
            yield from (f"{method.upper()} {path} {p['name']}" for p in operation.get("parameters", ()))


def surface(openapi):
    """The public names with their arguments and fields, the commands with their flags, and the routes."""
    found = [*_flags("mode3", mode3.cli.main), *_flags("mode3-sim", mode3_sim.cli.main), *_routes(openapi)]
    for package in (mode3, mode3_client, mode3_sim):
        for name in getattr(package, "__all__", ()):  # up to 0.3, the simulator has none
            found += _members(f"{package.__name__}.{name}", getattr(package, name))
    return sorted(found)
