"""Which columns of a table hold time, id, x and y: by the user's word, the header, or the values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import log

import numpy as np

from mode3.model.arrays import Floats, Ints
from mode3.model.fields import nearest
from mode3_sim.traces.options import TIME_UNITS_S, Unit
from mode3_sim.traces.source import microseconds

# Each role's usual names, best first, in lower case and without separators.
_TIMES = (
    *("timesteptime", "globaltime", "time", "timestamp", "simtime", "simulationtime", "t", "datetime"),
    *("timestep", "unixtime", "epoch", "seconds", "sec", "zeit", "step", "frame", "frameid"),
)
_IDS = (
    *("vehicleid", "vehid", "trackid", "id", "carid", "nodeid", "objectid", "agentid", "taxiid", "ueid"),
    *("vehicle", "veh", "vid", "node", "car", "name", "tripid", "deviceid", "idx"),
)
_AXES = ("vehicle#", "local#", "#", "pos#", "position#", "#pos", "#position", "#center", "#coord", "global#")
_XS = (*(name.replace("#", "x") for name in _AXES), "easting")
_YS = (*(name.replace("#", "y") for name in _AXES), "northing")
_LONGITUDES = ("longitude", "lon", "lng", "long", "vehiclelon")
_LATITUDES = ("latitude", "lat", "vehiclelat")
_ROLES = (_TIMES, _IDS, _XS + _LONGITUDES, _YS + _LATITUDES)
_LENGTH_UNITS = {unit.value: unit for unit in Unit} | {"feet": Unit.FEET, "degrees": Unit.DEGREES}
_LENGTH_UNITS |= dict.fromkeys(("metres", "meters"), Unit.METRES)
_TIME_UNITS_S = TIME_UNITS_S | {"sec": 1.0, "seconds": 1.0, "millis": 1e-3, "milliseconds": 1e-3}
_FRAME_S = {"frame": 1 / 25, "frameid": 1 / 10}  # highD and inD; NGSIM and INTERACTION
_NGSIM_COLUMNS = 18
ADVICE = "name the columns of time, id, x and y, as in --columns 1,2,3,4"


@dataclass(frozen=True)
class Columns:
    """The indices of time, id, x and y, and their units as far as the names tell."""

    indices: tuple[int, ...]
    time_unit_s: float | None = None
    unit: Unit | None = None


def _split(heading: str) -> tuple[str, str | None]:
    """A heading's name, and its unit if it ends in one."""
    words = re.findall(r"[a-z0-9]+", heading.lower().replace("µ", "u"))
    if len(words) > 1 and (words[-1] in _LENGTH_UNITS or words[-1] in _TIME_UNITS_S):
        return "".join(words[:-1]), words[-1]
    return "".join(words), None


def _with_units(indices: Sequence[int], header: Sequence[str] | None) -> Columns:
    if header is None:
        return Columns(tuple(indices))
    (time, time_unit), _, (x, x_unit), _ = (_split(header[i] if i < len(header) else "") for i in indices)
    unit = _LENGTH_UNITS.get(x_unit or "")
    if unit is None and x in _LONGITUDES:
        unit = Unit.DEGREES
    elif unit is None and x in ("localx", "globalx"):  # NGSIM
        unit = Unit.FEET
    usual_s = 1e-3 if time == "globaltime" else _FRAME_S.get(time)
    return Columns(tuple(indices), _TIME_UNITS_S.get(time_unit or "", usual_s), unit)


def known_roles(header: Sequence[str]) -> list[int | None]:
    """For time, id, x and y: the column with the most usual name for it."""
    names = [_split(heading)[0] for heading in header]
    return [next((names.index(name) for name in role if name in names), None) for role in _ROLES]


def as_told(text: str, header: Sequence[str] | None, width: int) -> Columns:
    names = [heading.lower() for heading in header or ()]
    indices = []
    for word in (word.strip() for word in text.split(",")):
        if word.lower() in names:
            indices.append(names.index(word.lower()))
        elif word.isdecimal() and 1 <= int(word) <= width:
            indices.append(int(word) - 1)
        else:
            advice = (
                nearest(word, names) if names else f"there is no header, so use numbers from 1 to {width}"
            )
            raise ValueError(f"--columns names {word!r}, which is not a column; {advice}")
    if len(indices) != len(_ROLES) or len(set(indices)) < len(indices):
        raise ValueError(f"--columns takes four different columns; {ADVICE}")
    return _with_units(indices, header)


def find(header: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> Columns:
    """By the header as far as it is understood, and for the rest by the rows."""
    known = known_roles(header or ())
    if None not in known:
        return _with_units([index for index in known if index is not None], header)
    if header is None and len(rows[0]) == _NGSIM_COLUMNS and re.fullmatch(r"1\d{12}", rows[0][3]):
        return Columns((3, 0, 4, 5), 1e-3, Unit.FEET)  # NGSIM's original text files
    return _with_units(_guess(rows, known), header)


def _numbers(texts: Sequence[str]) -> Floats | None:
    """The column's values, if nearly all are numbers: the reader reports a bad one, with its line."""
    values = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        try:
            values[i] = microseconds(text) / 1e6 if ":" in text else float(text)
        except ValueError:
            continue
    good = np.isfinite(values)
    return np.where(good, values, np.median(values[good])) if good.mean() > 0.6 else None


def _guess(rows: Sequence[Sequence[str]], known: Sequence[int | None]) -> list[int]:
    """Time and id are the two columns by which the rows fall into the smoothest, most regular tracks."""
    width = int(np.median([len(row) for row in rows]))
    texts = list(zip(*(row for row in rows if len(row) >= width), strict=False))[:12]
    numbers = [_numbers(column) for column in texts]
    labels = [np.unique(column, return_inverse=True)[1] for column in texts]
    best: tuple[float, list[int]] | None = None
    for time, name in permutations(range(len(texts)), 2):
        times = numbers[time]
        rest = [i for i, values in enumerate(numbers) if values is not None and i not in (time, name, *known)]
        axes = [index if index is not None else rest.pop(0) if rest else None for index in known[2:]]
        position = [numbers[i] for i in axes if i is not None and i < len(numbers) and i not in (time, name)]
        if times is None or known[0] not in (None, time) or known[1] not in (None, name):
            continue
        if len(position) < 2 or position[0] is None or position[1] is None:
            continue
        cost = _disorder(times, labels[name], np.column_stack([position[0], position[1]]))
        cost += {(0, 1): 0, (1, 0): 0.7}.get((time, name), 1.2)  # the usual orders win a close call
        if numbers[name] is not None and "." in texts[name][0]:
            cost += 2
        if any(values is None for values in numbers) and numbers[name] is not None:
            cost += 0.5
        if best is None or cost < best[0]:
            best = cost, [time, name, *(i for i in axes if i is not None)]
    if best is None:
        raise ValueError(f"expected columns for time, id, x and y, and could not find all four; {ADVICE}")
    return best[1]


def _disorder(times: Floats, vehicle: Ints, position: Floats) -> float:
    order = np.lexsort((times, vehicle))
    same = np.diff(vehicle[order]) == 0
    intervals = np.diff(times[order])[same]
    sparseness = log(len(np.unique(times)) * (vehicle.max() + 1) / len(times))
    if not same.any():
        return sparseness
    jumps = np.linalg.norm(np.diff(position[order], axis=0)[same], axis=1)
    roughness = jumps.mean() / (np.linalg.norm(position.std(axis=0)) or 1)
    unevenness = (abs(intervals - np.median(intervals)) > 1e-3 * np.median(intervals)).mean()
    return float(abs(sparseness) + log(roughness + 0.02) + unevenness + 20 * (intervals == 0).mean())
