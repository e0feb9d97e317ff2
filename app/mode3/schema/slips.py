"""What people get wrong when they type JSON or TOML, in their words and not the parser's."""

import io
import json
import re
from collections import Counter
from itertools import islice
from typing import Any

from mode3.schema.fields import show

_NEARBY_BYTES = 40
# Each pattern counts only where it touches the place at which the parser stopped.
_EITHER = {
    r"[:=]\s*[-+]?[\d.]+,\d+": "a number has a decimal comma; write it as in 1.5 or 1500",
    "[\u2018-\u201f]": 'these quotes are a word processor\'s; use straight ones, as in "text"',
    "[\xa0\u200b\u202f\ufeff]": "there is a no-break or invisible space; delete it, or type a plain one",
    r"\\.\w*": "a backslash in double quotes begins an escape; write \\\\, or / in a path",
    "```": "this is Markdown's fence; remove it, and the closing one",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"(?<![\w.])\.\d": "a number needs a digit before its point, as in 0.5",
}
_SLIPS = {
    "JSON": {
        r"//|/\*|#": "JSON has no comments; remove this one",
        **_EITHER,
        "'": "JSON has no single quotes; use double ones",
        r"\bNone\b": "write null for no value",
    },
    "TOML": {r"//|/\*|^\s*;": "a comment in TOML begins with #", **_EITHER},
}
_WORDS = {
    "EOF while parsing": "it is empty or cut off, or a bracket or quote is not closed",
    "trailing comma": "remove the comma after the last entry",
    "key must be a string": "put the key in double quotes",
    "Cannot overwrite|twice|Duplicate": "this key or table is given twice; keep one",
    "Invalid value": "text needs quotes, and no value is given by leaving the key out",
}


def syntax_fault(language: str, text: bytes, error: ValueError) -> str:
    """A parser's error, with its place, and the cause and the cure where they can be told."""
    cures = [cure for words, cure in _WORDS.items() if re.search(words, str(error))]
    if place := re.search(r"line (\d+),? column (\d+)", str(error)):
        line, column = next(islice(io.BytesIO(text), int(place[1]) - 1, None), b""), int(place[2])
        if language == "TOML":  # whose parser counts characters
            column = len(line.decode()[:column].encode())
        start = max(0, column - _NEARBY_BYTES)
        at = len(line[start:column].decode(errors="replace"))
        nearby = line[start : column + _NEARBY_BYTES].decode(errors="replace")
        for pattern, cure in _SLIPS[language].items():
            if any(found.start() < at <= found.end() + 1 for found in re.finditer(pattern, nearby)):
                return f"not valid {language} at line {place[1]} column {place[2]}: {cure}"
    return f"not valid {language}: {error}; {cures[0] if cures else 'fix the syntax there'}"


def repeated_keys(text: bytes) -> str | None:
    """A warning, if an object of this valid JSON has a key twice."""
    found: list[str] = []

    def note(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            counts = Counter(key for key, _ in pairs)
            found.extend(f"{show(key)}, read as {show(fields[key])}" for key in counts if counts[key] > 1)
        return fields

    json.loads(text, object_pairs_hook=note)
    if not found:
        return None
    listed = "; ".join(found[:5]) + (f"; and {len(found) - 5} more" if len(found) > 5 else "")
    return f"a key is given twice, and only the last counts ({listed}); keep one of each"
