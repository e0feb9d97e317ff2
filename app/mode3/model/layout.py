"""Where a cell's sites stand. In arrays a site is a *code*: a whole number from 0, and -1 for none."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mode3.arrays import Floats, Ints
from mode3.links.projection import Degrees, project
from mode3.schema.settings import Settings
from mode3.schema.sites import GRID_ID, Site, SiteGrid

_SPAN = 1 << 31  # of a grid's multiples along one axis, with 0 in the middle


class Layout(ABC):
    """The sites of a list, or of a grid."""

    @abstractmethod
    def nearest(self, position_m: Floats) -> Ints: ...

    @abstractmethod
    def position_m(self, codes: Ints) -> Floats: ...

    @abstractmethod
    def ids(self, codes: Ints) -> list[str]: ...

    @abstractmethod
    def code(self, site_id: str) -> int: ...

    def codes(self, ids: Sequence[str | None]) -> Ints:
        known = {name: -1 if name is None else self.code(name) for name in set(ids)}
        return np.fromiter(map(known.__getitem__, ids), np.int64, len(ids))

    def assign(self, position_m: Floats, named: Sequence[str | None]) -> Ints:
        """The site that each vehicle names, or else its nearest."""
        codes = self.codes(named) if any(named) else np.full(len(position_m), -1)
        codes[codes < 0] = self.nearest(position_m[codes < 0])
        return codes


class _Grid(Layout):
    def __init__(self, spacing_m: float) -> None:
        self._spacing_m = spacing_m

    def nearest(self, position_m: Floats) -> Ints:
        x, y = np.floor(position_m / self._spacing_m + 0.5).astype(np.int64).T + _SPAN // 2
        codes: Ints = x * _SPAN + y
        return codes

    def position_m(self, codes: Ints) -> Floats:
        return self._multiples(codes) * float(self._spacing_m)

    def ids(self, codes: Ints) -> list[str]:
        return [f"x{x}y{y}" for x, y in self._multiples(codes).tolist()]

    def code(self, site_id: str) -> int:
        found = GRID_ID.fullmatch(site_id)
        return (int(found[1]) + _SPAN // 2) * _SPAN + int(found[2]) + _SPAN // 2 if found else -1

    @staticmethod
    def _multiples(codes: Ints) -> Ints:
        multiples: Ints = np.column_stack(np.divmod(codes, _SPAN)) - _SPAN // 2
        return multiples


class _Listed(Layout):
    def __init__(self, sites: tuple[Site, ...], origin: Degrees | None) -> None:
        from scipy.spatial import KDTree  # a client never needs SciPy

        self._ids = [site.site_id for site in sites]
        self._codes = {name: code for code, name in enumerate(self._ids)}
        given = np.array(
            [site.position_m or (site.latitude_deg, site.longitude_deg) for site in sites], float
        )
        self._position_m = project(given, origin) if origin else given
        self._tree = KDTree(self._position_m)

    def nearest(self, position_m: Floats) -> Ints:
        return np.asarray(self._tree.query(position_m)[1], np.int64)

    def position_m(self, codes: Ints) -> Floats:
        return self._position_m[codes]

    def ids(self, codes: Ints) -> list[str]:
        return [self._ids[code] for code in codes.tolist()]

    def code(self, site_id: str) -> int:
        return self._codes.get(site_id, -1)


_listed = lru_cache(maxsize=16)(_Listed)


def layout_of(settings: Settings) -> Layout:
    """The settings must have sites."""
    sites = settings.sites
    return _Grid(sites.spacing_m) if isinstance(sites, SiteGrid) else _listed(sites, settings.origin_deg)
