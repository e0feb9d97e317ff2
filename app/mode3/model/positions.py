"""Reports give positions in metres or in degrees. From here on they are metres on one plane."""

import numpy as np

from mode3.arrays import Floats
from mode3.links.projection import project
from mode3.model.columns import Columns
from mode3.schema.errors import InputError
from mode3.schema.place import PlaneOrigin
from mode3.schema.settings import Settings

_KINDS = {"position_m": "latitude_deg", "latitude_deg": "position_m"}  # each with the other


def first_origin(reports: Columns, settings: Settings) -> PlaneOrigin | None:
    """If any position is given in degrees: the origin that the settings give, or else the first of those."""
    if "latitude_deg" not in reports.numbers or not len(rows := reports.has("latitude_deg").nonzero()[0]):
        return None
    degrees = settings.origin_deg or [float(reports[name][rows[0]]) for name in PlaneOrigin.model_fields]
    return PlaneOrigin(**dict(zip(PlaneOrigin.model_fields, degrees, strict=True)))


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
