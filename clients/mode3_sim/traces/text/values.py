"""The numbers, times and points in a file's fields, as people and programs write them."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from math import isfinite

from mode3.schema.fields import show

US_PER_S = 1_000_000
DAY_S = 86_400
MISSING = {"", "na", "n/a", "nan", "null", "none", "\\n"}
NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\xa0\u202f]*(?<!,)(?:[eE][-+]?\d+)?")
DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})")
CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AaPp][Mm])? ?(?:UTC|GMT)? ?(Z|[-+][\d:]+)?")
HEMISPHERE = re.compile(r"(\d+\.\d+)°? ?([NSEW])")

_PACKED_DATE = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T_]?([0-2]\d[0-5]\d[0-5]\d)\.?(\d{3}|\d{6})?Z?")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ _T])(\d\d)[.-](\d\d)[.-](\d\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_REAL = r"""(?:['"]?[a-z]+['"]? ?[=:] ?)?(?:np\.float\d\d\()?([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\.?\)?"""
_POINT = re.compile(
    rf"(?:SRID=\d+;)?[a-z ]*[(\[{{]? *{_REAL}[ ,;]+{_REAL}(?:[ ,;]+{_REAL})? *[)\]}}]?", re.IGNORECASE
)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_LARGEST_COORDINATE = 1e10
_LATEST_S = 1e11


def number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = float("nan")
    if not isfinite(value):
        raise ValueError(f"{what} must be a finite number, not {show(text)}; correct or remove the record")
    return value


def coordinate(text: str, what: str) -> float:
    value = number(text, what)
    if abs(value) > _LARGEST_COORDINATE:
        raise ValueError(f"{what} is {show(text)}, which is no place on Earth; correct or remove the record")
    return value


def decimals(text: str) -> int:
    return len(text.replace(",", ".").partition(".")[2])


def point(text: str) -> tuple[str, str] | None:
    """The first two numbers of `1 2 3`, `(1, 2)`, `POINT(1 2)` and the like."""
    match = None if NUMBER.fullmatch(text) and text.count(".") < 2 else _POINT.fullmatch(text)
    return (match[1], match[2]) if match else None


def signed(text: str) -> str:
    match = HEMISPHERE.fullmatch(text)
    return "-" * (match[2] in "SW") + match[1] if match else text


def is_written_time(text: str) -> bool:
    clock = CLOCK.search(text) or _PACKED_DATE.fullmatch(text) or _DOTTED_CLOCK.search(text)
    return bool(clock) and not point(text)


def respelling(column: Sequence[str]) -> Callable[[str], str] | None:
    """What turns this column's numbers into Python's, if anything has to."""
    if (joined := "".join(column)).isascii() and "," not in joined and "'" not in joined:
        return None
    numbers = [text for text in column if NUMBER.fullmatch(text)]
    grouped = all(_GROUPED.fullmatch(text) for text in numbers if "," in text)
    if grouped and any("." in text or text.count(",") > 1 or len(text) <= 3 for text in numbers):
        marks = {",": ""}
    else:
        marks = {",": ".", ".": "" if any("." in text and "," in text for text in numbers) else "."}
    table = str.maketrans(marks | {"−": "-", "'": "", "\xa0": "", "\u202f": ""})
    return lambda text: text.translate(table)


def microseconds(text: str, unit_s: float = 1.0, day_first: bool = False) -> int:
    """A number of units, `[days:]hours:minutes:seconds` as SUMO writes it, or a date and time."""
    if ":" in text or (len(text) >= 14 and (_PACKED_DATE.fullmatch(text) or _DOTTED_CLOCK.search(text))):
        try:
            seconds = _written_seconds(text, day_first)
        except ValueError:
            raise ValueError(f"the time must be a number, H:M:S or an ISO date, not {show(text)}") from None
    else:
        seconds = number(text, "the time") * unit_s
    if not abs(seconds) < _LATEST_S:
        raise ValueError(f"the time {show(text)} is too large; correct it, or give --time-unit")
    return round(seconds * US_PER_S)


def _written_seconds(text: str, day_first: bool) -> float:
    text = re.sub(" days?,? ", ":", text) if "day" in text else text  # a span, as Python prints it
    if packed := _PACKED_DATE.fullmatch(text):
        text = "{}T{}.{}".format(*packed.groups("0"))
    elif ":" not in text:
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
    if ":" in text and not text.strip("0123456789:.,"):
        parts = zip(reversed(text.replace(",", ".").split(":")), (1, 60, 3600, DAY_S), strict=False)
        return sum(float(part) * worth_s for part, worth_s in parts)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = datetime.fromisoformat(_as_iso(text, day_first))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _as_iso(text: str, day_first: bool) -> str:
    year, month, day = "1970", "1", "1"
    if date := DATE.match(text):
        year, mark, month, day = date.groups()
        if len(year) <= 2:
            month, day, year = (month, year, day) if day_first or mark == "." else (year, month, day)
        text = text[date.end() :].lstrip("T ,_")
    elif (name := re.search("|".join(_MONTHS), text.lower())) and (clock := CLOCK.search(text)):
        month = str(_MONTHS.index(name[0]) + 1)
        day, year = re.findall(r"\d+", f"{text[: clock.start()]} {text[clock.end() :]}")
        day, year, text = *((year, day) if len(day) > 2 else (day, year)), clock[0].strip()
    if not (clock := CLOCK.fullmatch(text)):
        raise ValueError(text)
    hour, minute, second, half, zone = clock.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    century = "20" * (len(year) == 2)
    return f"{century}{year}-{month:0>2}-{day:0>2}T{hours:02}:{minute}:{second or '00'}{zone}"
