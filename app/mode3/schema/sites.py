"""The eNodeB sites of a cell: a list of them, or a grid."""

import re
from collections import Counter
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from mode3.schema.fields import NUMBER, Id, Input, absent, as_documents, show
from mode3.schema.hints import nearest
from mode3.schema.place import Latitude, Longitude, Position

MOST_LISTED = 2000
GRID_ID = re.compile(r"x(0|-?[1-9][0-9]{0,8})y(0|-?[1-9][0-9]{0,8})")
_MOST_SUGGESTED = 12


class Site(Input):
    """One eNodeB."""

    site_id: Id
    position_m: Position | None = Field(None, exclude_if=absent, description="[x, y], as in the reports.")
    latitude_deg: Latitude | None = Field(None, exclude_if=absent, description="Instead of `position_m`.")
    longitude_deg: Longitude | None = Field(None, exclude_if=absent)

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        given = [value is not None for value in (self.position_m, self.latitude_deg, self.longitude_deg)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError(
                f"give site {self.site_id!r} either position_m, or both latitude_deg and longitude_deg"
            )
        return self


class SiteGrid(Input):
    """A site at every multiple of the spacing in x and y. The one at (2, -1) spacings is `x2y-1`."""

    spacing_m: Annotated[float, Field(ge=50, le=1e6), NUMBER]


_LIST = TypeAdapter(tuple[Site, ...])


def _read_sites(value: Any, info: ValidationInfo) -> object:
    """The form is chosen here, so that an error speaks of that form alone."""
    if value is None or isinstance(value, SiteGrid):
        return value
    if isinstance(value, dict) and not value.keys() & Site.model_fields.keys():
        return SiteGrid.model_validate(value, context=info.context)
    if not isinstance(value, dict | Site | list | tuple):
        raise ValueError(
            f'expected a list of sites, each with site_id and position_m, or {{"spacing_m": 1732}}; '
            f"got {show(value)}"
        )
    listed: Any = as_documents(value, "sites")
    if len(listed) > MOST_LISTED:
        raise ValueError(f"{len(listed)} sites are more than the {MOST_LISTED} of a list; give spacing_m")
    sites = _LIST.validate_python(listed, context=info.context)
    for name, times in Counter(site.site_id for site in sites).items():
        if times > 1:
            raise ValueError(f"site {name!r} appears {times} times; give each site its own site_id")
    if len(kinds := {site.position_m is None: site.site_id for site in sites}) > 1:
        raise ValueError(
            f"site {kinds[False]!r} is in metres and site {kinds[True]!r} in degrees; give all the same way"
        )
    return sites or None


Sites = Annotated[tuple[Site, ...] | SiteGrid | None, BeforeValidator(_read_sites)]


def unknown_sites(sites: Sites, names: set[str]) -> dict[str, str]:
    """Those of the names that no site has, each with what to do."""
    if isinstance(sites, SiteGrid):
        cure = "a grid's sites are named by their multiples of spacing_m, as in 'x2y-1'"
        cures = {name: cure for name in names if not GRID_ID.fullmatch(name)}
    elif sites:
        known = [site.site_id for site in sites]
        unknown = names.difference(known)
        few = max(len(known), len(unknown)) <= _MOST_SUGGESTED
        cures = {name: nearest(name, known) if few else "name one of `sites`, or none" for name in unknown}
    else:
        cures = dict.fromkeys(names, "set `sites`, or leave site_id out")
    return {name: f"there is no site {name!r}; {cure}" for name, cure in cures.items()}
