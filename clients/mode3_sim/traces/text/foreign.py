"""Kinds of text that are no trace that can be read here, so that a refusal can name them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from mode3_sim.traces.text.values import NUMBER

AS_ROWS = "convert it to a table with one row of time, id, x and y for each sample"
_SIGNS = {
    r"\Aversion https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with `git lfs pull`",
    r"\x00": "not text; give SUMO floating-car XML, an ns-2 file or a table",
    r"<gpx[\s>]": f"GPX; {AS_ROWS}",
    r"<kml[\s>]": f"KML; {AS_ROWS}",
    r"(?i)<html[\s>]": "a web page; download the raw file instead",
    r"<(routes|net|tripinfos|netstate)\s+xmlns": "another of SUMO's files; have SUMO write its --fcd-output",
    r'\A\s*(\[\s*)*\{\s*"|\A\s*\[\s*\[': f"JSON; {AS_ROWS}",
    r"(?m)^\$G[A-Z](GGA|RMC),": f"an NMEA log; {AS_ROWS}",
    r"\A(\w+=[^\s=]+\s+){6}": f"a log of name=value pairs; {AS_ROWS}",
    r"\Aversion \d\nrun ": f"an OMNeT++ result file; {AS_ROWS}",
    r"\[\[[-\d. ]+,[-\d. ]+\], ?\[|LINESTRING": f"a table with a whole path in one field; {AS_ROWS}",
}


def foreign(head: str) -> str | None:
    """What a file with this start is, and the cure."""
    return next((kind for sign, kind in _SIGNS.items() if re.search(sign, head)), None)


def a_vehicle_on_each_line(rows: Sequence[Sequence[str]], header: Sequence[str] | None) -> bool:
    """Whether rows run on far past their header, or are triples of a rising time, x and y."""
    if header:
        return all(len(row) >= 2 * len(header) for row in rows)
    if not all(len(row) % 3 == 0 and all(map(NUMBER.fullmatch, row)) for row in rows):
        return False
    try:
        rising = all(float(a) < float(b) for row in rows for a, b in pairwise(row[::3]))
    except ValueError:
        return False
    one_start, ragged = len({row[0] for row in rows}) == 1, len(set(map(len, rows))) > 2
    return rising and max(map(len, rows)) > 6 and (one_start or ragged)
