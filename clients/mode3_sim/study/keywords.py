"""Messages are written with the command's flags. A caller in Python gets them with the keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mode3 import InputError

_IN_PYTHON = ContextVar("in_python", default=False)
# A flag other than SUMO's, with what follows if that is a value and not the next word of the sentence.
_FLAG = re.compile(r"(?<![^\s(])--(?!fcd-)([a-z][a-z-]*)(?: ([\w.]+=)?(none\b|[\w,.-]*[\dA-Z][\w-]*))?")


@contextmanager
def in_keywords() -> Iterator[None]:
    """Rewords the errors that leave it, and whatever passes through `worded` meanwhile."""
    before = _IN_PYTHON.set(True)
    try:
        yield
    except InputError as error:
        lines = str(error).split("\n")  # an indented one quotes the user's code
        error.body.message = "\n".join(line if line.startswith(" ") else worded(line) for line in lines)
        raise
    finally:
        _IN_PYTHON.reset(before)


def worded(message: str) -> str:
    return _FLAG.sub(_keyword, message) if _IN_PYTHON.get() else message


def _keyword(flag: re.Match[str]) -> str:
    name, key, value = flag[1].replace("-", "_"), flag[2], flag[3]
    if not value:
        return f"`{name}`"
    value = value if re.fullmatch(r"-?[\d.]+", value) else repr(value)
    return f"`{name}={{{key[:-1]!r}: {value}}}`" if key else f"`{name}={value}`"
