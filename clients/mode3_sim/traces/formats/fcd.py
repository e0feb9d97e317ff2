"""SUMO's floating-car XML."""

from collections.abc import Iterator
from xml.parsers import expat

from mode3 import InputError
from mode3.schema.fields import read_id
from mode3_sim.traces.text.source import Record, Source
from mode3_sim.traces.text.values import coordinate, microseconds


class FcdReader:
    """Persons and containers are not vehicles.

    The geo option in the opening comment proves nothing: without a projection, SUMO writes metres anyway.
    """

    snapshots = True

    def __init__(self, source: Source) -> None:
        self._source = source

    def records(self) -> Iterator[Record]:
        found: list[Record] = []
        time_us: int | None = None

        def element(name: str, attributes: dict[str, str]) -> None:
            nonlocal time_us
            try:
                if name == "timestep":
                    time_us = microseconds(attributes["time"])
                    found.append((time_us, None, 0, 0))
                elif name == "vehicle":
                    if time_us is None:
                        raise ValueError("a <vehicle> outside any <timestep>; use SUMO's --fcd-output")
                    x, y = coordinate(attributes["x"], "x"), coordinate(attributes["y"], "y")
                    found.append((time_us, read_id(attributes["id"]), x, y))
                elif name in ("person", "container"):
                    self._source.assume(f"a <{name}> is no vehicle")
                elif "x" in attributes:
                    self._source.skip(parser.CurrentLineNumber, f"<{name}> elements")
            except KeyError as missing:
                raise ValueError(f"<{name}> has no attribute {missing}; use SUMO's --fcd-output") from None

        def entity(*_: object) -> None:
            raise ValueError("XML entities are not accepted; remove the DOCTYPE")

        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler = element
        parser.EntityDeclHandler = entity
        try:
            for line in self._source.lines():
                parser.Parse(line)
                yield from found
                found.clear()
        except InputError:
            raise
        except ValueError as error:
            raise self._source.fault(parser.CurrentLineNumber, error) from None
        except expat.ExpatError as error:
            cause = f"not well-formed XML ({expat.ErrorString(error.code)}); correct it there"
            raise self._source.fault(error.lineno, cause) from None
        try:
            parser.Parse("", True)
        except expat.ExpatError as error:
            self._source.cut_off(error.lineno)
        yield from found
