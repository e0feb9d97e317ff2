"""What a heading says about its column, word by word: `vehicle.position.latitude`, `utmX(m)`, `SIMSEC`."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

from mode3_sim.traces.options import TIME_UNITS_S, Unit


class Role(Enum):
    TIME = auto()
    ID = auto()
    X = auto()
    Y = auto()
    LONGITUDE = auto()
    LATITUDE = auto()
    POINT = auto()
    SPEED = auto()
    AXIS_SPEED = auto()
    KIND = auto()  # of road user
    OTHER = auto()  # understood, and of no use here
    UNKNOWN = auto()


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_STEPS, _FRAMES = _words("timestep step"), _words("frame tick")
# The words that give a role, best first. The first role with a word in the heading is its role.
_NAMES = {
    Role.X: _words("x easting east px"),
    Role.Y: _words("y northing north py"),
    Role.LONGITUDE: _words("longitude lon lng long longitud 经度"),
    Role.LATITUDE: _words("latitude lat latitud 纬度"),
    Role.TIME: _words("time timestamp datetime t ts stamp epoch zeit seconds secs sec date")
    + _STEPS
    + _FRAMES,
    Role.POINT: _words(
        "coord coords coordinate coordinates position pos location loc point geometry geom wkt"
    ),
    Role.ID: _words(
        "vehicle veh vid car taxi cab bus truck track node object obj agent actor ue mmsi vin plate vessel "
        "device driver user sender trajectory traj id uid uuid identifier trip idx "
        "no nr number num name label"
    ),
}
_AXES = _NAMES[Role.X] + _NAMES[Role.Y] + _NAMES[Role.LONGITUDE] + _NAMES[Role.LATITUDE]
_BARE_IDS = _words("id no nr number num name label")
# Words that leave a role as it is, best first.
_PLAIN = _words(
    "local global utm gps gnss world map center centre front ego sim simulation unix utc base elapsed "
    "current in of deg decimal wgs"
)
_SPEEDS, _KINDS = _words("speed velocity vel spd"), _words("type class category")
# Words that make a heading mean something else, as in `lon_acc`, `lane_id` and `start_time`.
_OTHERS = _words(
    "acc accel acceleration jerk angle angular linear heading yaw pitch roll bearing course direction "
    "orientation rotation gyro slope z altitude alt elevation width length height size distance dist "
    "odometer offset delta diff error err std accuracy covariance min max total duration delay latency "
    "headway gap lifetime travel waiting start end origin destination dest target goal pickup dropoff next "
    "previous prev rear leader preceding following lane edge link road route section zone cell seq sequence "
    "index row unnamed count occupied occupancy person container rssi sinr"
)
# Things that hold a vehicle's time and place, as in `msg.x`, but have ids of their own.
_HOLDERS = _words("state status message msg packet record recording case scene")
_LENGTH_UNITS = {unit.value: unit for unit in Unit} | {"feet": Unit.FEET, "miles": Unit.MILES}
_LENGTH_UNITS |= dict.fromkeys(_words("metres meters metre meter"), Unit.METRES)
_LENGTH_UNITS |= dict.fromkeys(_words("kilometres kilometers"), Unit.KILOMETRES)
_LENGTH_UNITS |= dict.fromkeys(_words("degrees degree"), Unit.DEGREES)
TIME_WORDS_S = TIME_UNITS_S | {
    word: TIME_UNITS_S[unit]
    for unit, words in {
        "s": "sec secs second seconds",
        "ms": "msec millis millisecond milliseconds",
        "us": "usec micros microsecond microseconds",
        "ns": "nsec nsecs nanos nanosec nanosecond nanoseconds",
        "min": "mins minute minutes",
        "h": "hour hours",
    }.items()
    for word in _words(words)
}
_SPEED_UNITS_M_PER_S = {"m s": 1, "mps": 1, "km h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_NO_LENGTHS = _words("px pix pixel pixels rad radians")
_UNITS = {*_LENGTH_UNITS, *TIME_WORDS_S, *_NO_LENGTHS}
_NEUTRAL = _PLAIN + _NAMES[Role.POINT] + _NAMES[Role.ID] + _NAMES[Role.TIME]
_VOCABULARY = {*_NEUTRAL, *_SPEEDS, *_KINDS, *_OTHERS, *_HOLDERS, *_UNITS}.union(*_NAMES.values())
_GLUABLE = sorted({word for word in _VOCABULARY if len(word) > 1} | {"x", "y"}, key=lambda w: (-len(w), w))


@dataclass(frozen=True)
class Heading:
    role: Role
    words: tuple[str, ...]  # without the unit
    unit_word: str = ""
    rank: tuple[int, ...] = ()  # among headings of one role, the least is the best

    @property
    def is_certain(self) -> bool:
        """Whether every word was understood."""
        return self.rank[:1] == (0,)

    @property
    def stem(self) -> tuple[str, ...]:
        """What an x has in common with its y."""
        return tuple(word for word in self.words if word not in _AXES)

    @property
    def is_length(self) -> bool:
        return self.unit_word not in _NO_LENGTHS

    @property
    def unit(self) -> Unit | None:
        if not self.is_length:
            raise ValueError(f"positions are in {self.unit_word}; turn them into metres, or give --unit")
        on_globe = self.role in (Role.LONGITUDE, Role.LATITUDE)
        return _LENGTH_UNITS.get(self.unit_word, Unit.DEGREES if on_globe else None)

    @property
    def time_unit_s(self) -> float | None:
        return TIME_WORDS_S.get(self.unit_word)

    @property
    def speed_unit_m_per_s(self) -> float | None:
        text = " ".join(("", *self.words, self.unit_word)).rstrip()
        return next(
            (worth for unit, worth in _SPEED_UNITS_M_PER_S.items() if text.endswith(" " + unit)), None
        )

    @property
    def counts_frames(self) -> bool:
        return "time" not in self.words and any(word in _FRAMES for word in self.words)

    @property
    def counts_steps(self) -> bool:
        return self.counts_frames or (self.words[-1:] != ("time",) and any(w in _STEPS for w in self.words))


@cache
def understand(heading: str) -> Heading:
    words, unit = _without_unit(_split(heading))
    if not words or any(word in _OTHERS for word in words):
        return Heading(Role.OTHER, words)
    if any(word in _SPEEDS for word in words):
        role = Role.AXIS_SPEED if "x" in words or "y" in words else Role.SPEED
        return Heading(Role.OTHER if "lat" in words or "lon" in words else role, words, unit)
    if words in (("vx",), ("vy",)):
        return Heading(Role.AXIS_SPEED, ("velocity", words[0][1]))
    if any(word in _KINDS for word in words):
        return Heading(Role.KIND, words)
    found = [(role, names) for role, names in _NAMES.items() if any(word in names for word in words)]
    if words[-1] in _HOLDERS or (words[-1] in _BARE_IDS and any(word in _HOLDERS for word in words[-2:])):
        return Heading(Role.OTHER, words)
    if not found:
        timed = words[0] in TIME_WORDS_S and len(words[0]) > 2
        return Heading(Role.TIME, words, words[0], (1,)) if timed else Heading(Role.UNKNOWN, words, unit)
    role, names = found[0]
    if len(found) > 1 and {role, found[1][0]} in ({Role.X, Role.Y}, {Role.LONGITUDE, Role.LATITUDE}):
        return Heading(Role.POINT, words, unit, (0,))
    if role is Role.ID:  # `vehicle_id` before `id` and `vehicle_name`, and those before `vehicle.trip_id`
        nouns = [word for word in words if word in names and word not in _BARE_IDS]
        bare = words[-1] if words[-1] in _BARE_IDS else "id"
        best, others = names.index(nouns[-1] if nouns else bare), _BARE_IDS.index(bare)
    else:
        best = min(names.index(word) for word in words if word in names)
        others = min((_PLAIN.index(word) + 1 for word in words if word in _PLAIN), default=0)
    strange = any(word not in names and word not in _NEUTRAL for word in words)
    strange |= words in (("name",), ("label",))  # perhaps of a street, or of what a lone vehicle is doing
    return Heading(role, words, unit, (int(strange), best, others))


def _without_unit(words: tuple[str, ...]) -> tuple[tuple[str, ...], str]:
    """A unit comes last, or is too long to be mistaken."""
    for index in range(len(words) - 1, 0, -1):
        word, rest = words[index], words[:index] + words[index + 1 :]
        if word not in _UNITS or (index < len(words) - 1 and (len(word) == 1 or word in _OTHERS)):
            continue
        is_name = word in _NAMES[Role.TIME] and not any(other in _NAMES[Role.TIME] for other in rest)
        return words if is_name else rest, word  # in `SimSec`, the unit is the name too
    return words, ""


def _split(heading: str) -> tuple[str, ...]:
    words: list[str] = []
    for run in re.findall(r"[^\W\d_]+|\d+", re.sub("[µμ]", "u", heading)):
        for part in [run] if _unglue(run.lower()) else re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^A-Z]+", run):
            ending = re.fullmatch(r"(.+?)(timestamp|time|latitude|longitude)", part := part.lower())
            words += _unglue(part) or (ending.groups() if ending else [part])
    return tuple(words)


@cache
def _unglue(text: str) -> tuple[str, ...] | None:
    """The known words that make up `vehicleid` or `utmx`."""
    if text in _VOCABULARY or len(text) > 40:
        return (text,) if text in _VOCABULARY else None
    for word in _GLUABLE:
        if text.startswith(word) and (rest := _unglue(text[len(word) :])):
            return word, *rest
    return None
