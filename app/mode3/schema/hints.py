"""Guesses what was meant by a name that is not known. No guess is better than a wrong one."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches

_UNIT = re.compile(r"_(m|km|ms|s|us|db|dbm|[kmg]?bps|[kmg]?hz|deg|bytes|mb)$")
_ALIKE = 0.8

# Other simulators' words for a report's fields and for settings. The first that matches counts.
_MEANINGS = {
    "priority": r"pppp|prio",
    "delay_budget_ms": r"latenc|deadline|budget|delay|pdb",
    "max_interval_ms": r"silen|max\w* ?(period|interval|itt)",
    "interval_ms": r"period|interval|\brri\b|\bhz\b",
    "arrival_ms": r"arriv|offset|phase|birth|generat|time\b|timestamp",
    "path_loss_db": r"path ?(loss|gain)|\blinks?\b|attenuation|coupling",
    "power_dbm": r"power|eirp",
    "rate_mbps": r"throughput|(bit|data) ?rate|bps\b|demand",
    "packet_bytes": r"byte|size|payload|octet|length|bits|\blen\b|^(packet|pkt|message|msg)s?$",
    "sinr_db": r"\bsi?ni?r\b",
    "latitude_deg": r"\blat\b",
    "longitude_deg": r"\b(lon|lng|long)\b",
    "position_m": r"^([xyz]|xyz?|pos|position|loc|location|coord\w*|height|altitude)\b",
    "flow_id": r"flow|stream|service|(message|msg) type",
    "vehicle_id": r"^((node|ue|station|veh|vehicle|car) ?)?(id|name)$",
}


def nearest(name: str, known: Iterable[str]) -> str:
    """Advice for a name that is not among the known ones."""
    names = list(known)
    match = get_close_matches(name[:64].lower(), names, n=1, cutoff=0.45)
    return f"did you mean {match[0]!r}?" if match else f"use one of {', '.join(names)}"


def meant_field(name: str, fields: Iterable[str]) -> str | None:
    """The field that has nearly this name, or that means the same. A unit in common counts for nothing."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|[-. ]", "_", name[:64]).lower()
    likeness = {field: _likeness(name, field) for field in fields}
    if max(likeness.values(), default=0) >= _ALIKE:
        return max(likeness, key=likeness.__getitem__)
    for field, pattern in _MEANINGS.items():
        if field in likeness and re.search(pattern, name.replace("_", " ")):
            return field
    words = _words(name)
    related = [field for field in likeness if words <= _words(field) or words >= _words(field)]
    return related[0] if len(related) == 1 else None


def _likeness(name: str, field: str) -> float:
    stem = _UNIT.sub("", field)
    pairs = [(_UNIT.sub("", name), stem), *([] if _UNIT.search(name) else [(name, field)])]
    return max(SequenceMatcher(None, *pair).ratio() for pair in pairs)


def _words(name: str) -> set[str]:
    return set(_UNIT.sub("", name).split("_"))
