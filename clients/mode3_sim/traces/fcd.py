"""SUMO's floating-car XML."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from mode3 import InputError
from mode3.model.fields import read_id
from mode3_sim.traces.options import Unit
from mode3_sim.traces.source import Record, Source, coordinate, microseconds

_GEO_OPTION = re.compile(r'fcd-output\.geo\s+value="(true|1|yes|on)"', re.IGNORECASE)


class FcdReader:
    """Persons and containers are not vehicles. `unit` is known once the file's opening comment is read."""

    snapshots = True

    def __init__(self, source: Source) -> None:
        self._source = source
        self.unit: Unit | None = None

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
            except KeyError as missing:
                raise ValueError(f"<{name}> has no attribute {missing}; use SUMO's --fcd-output") from None

        def comment(text: str) -> None:
            if _GEO_OPTION.search(text):
                self.unit = Unit.DEGREES

        def entity(*_: object) -> None:
            raise ValueError("XML entities are not accepted; remove the DOCTYPE")

        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.CommentHandler = element, comment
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
