"""Reports give positions in metres or in degrees. From here on they are metres on one plane."""

import numpy as np

from mode3.arrays import Floats
from mode3.links.projection import TRUE_WITHIN_M, project
from mode3.model.columns import Columns
from mode3.schema.errors import InputError
from mode3.schema.place import PlaneOrigin
from mode3.schema.settings import Settings

_KINDS = {"position_m": "latitude_deg", "latitude_deg": "position_m"}  # each with the other
_SURELY_NEAR_DEG = 5  # in both latitude and longitude, that is within TRUE_WITHIN_M


def first_origin(reports: Columns, settings: Settings) -> PlaneOrigin | None:
    """If any position is given in degrees: the origin that the settings give, or else one of those."""
    if "latitude_deg" not in reports.numbers or not len(rows := reports.has("latitude_deg").nonzero()[0]):
        return None
    degrees = settings.origin_deg or [float(reports[name][rows[0]]) for name in PlaneOrigin.model_fields]
    origin = PlaneOrigin(latitude_deg=degrees[0], longitude_deg=degrees[1])
    return origin if settings.origin_deg else followed(origin, reports)


def followed(origin: PlaneOrigin, reports: Columns) -> PlaneOrigin:
    """The same origin, or a position amid the vehicles if more of them are near that."""
    degrees = np.column_stack([reports["latitude_deg"], reports["longitude_deg"]])
    old = origin.latitude_deg, origin.longitude_deg
    if not (abs(degrees - old) > _SURELY_NEAR_DEG).any():
        return origin
    fixes = degrees[abs(degrees).sum(axis=1) > 0]  # a receiver that has no fix yet reports (0, 0)
    position_m = project(fixes, old)
    if 2 * (near := _count_near(position_m)) >= len(fixes):
        return origin
    latitude, longitude = fixes[np.hypot(*(position_m - np.median(position_m, axis=0)).T).argmin()].tolist()
    if _count_near(project(fixes, (latitude, longitude))) <= near:
        return origin
    return PlaneOrigin(latitude_deg=latitude, longitude_deg=longitude)


def _count_near(position_m: Floats) -> int:
    return int(np.count_nonzero(np.hypot(*position_m.T) <= TRUE_WITHIN_M))


def positions_m(reports: Columns, settings: Settings) -> Floats:
    """(N, 2), with NaN for a vehicle that gives none."""
    if (origin := settings.origin_deg) is None:
        return reports["position_m"]
    return project(np.column_stack([reports["latitude_deg"], reports["longitude_deg"]]), origin)


def require_one_kind(reports: Columns, others: Columns, field: str) -> None:
    """Raise InputError if a report is in metres and one of the others in degrees, or the reverse."""
    for name, opposite in _KINDS.items():
        rows, rivals = reports.has(name).nonzero()[0], others.has(opposite).nonzero()[0]
        if len(rows) and len(rivals) and (others is not reports or rows[0] > rivals[0]):
            message = (
                f"cannot be compared with the {opposite} of vehicle {others.ids[rivals[0]]!r}; give every "
                "vehicle position_m, or every vehicle latitude_deg and longitude_deg"
            )
            raise InputError([reports.fault(int(rows[0]), field, name, message)])
