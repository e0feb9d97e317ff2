"""How much the service takes on. Each check is made before the memory that it guards is spent."""

from typing import Any

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat, PositiveInt

from mode3.arrays import Floats
from mode3.model.columns import Columns
from mode3.model.layout import layout_of
from mode3.model.link_column import LINKS, count_links
from mode3.model.positions import first_origin, positions_m
from mode3.schema.errors import ErrorDetail, InputError
from mode3.schema.fields import counted
from mode3.schema.parse import load_json, to_utf8
from mode3.schema.settings import Pool, Settings

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_CHANGE = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_PIECE_BYTES = 32_768  # searched at once; larger pieces skip less of a packed table, smaller cost more calls
# The most that an honest body holds. Parsing many more would exhaust the memory.
_OBJECTS_PER_VEHICLE = 4  # its report, packed table, grant and DCI
_LISTS_PER_VEHICLE = 110  # the rows of a table of 100 subframes, and a few more
_PARTS_PER_PACKET = 4  # objects, and as many lists: its report, answer, repeat and DCI


class Limits(BaseModel):
    """The limits of one service."""

    max_body_mb: PositiveFloat = Field(32, description="Size of a request body.")
    max_nesting: PositiveInt = Field(16, description="Depth of lists and objects in a body.")
    max_vehicles: PositiveInt = Field(5000, description="Vehicles in a cell or a problem, or in each site.")
    max_vehicles_with_sites: PositiveInt = Field(50_000, description="Vehicles in all of its sites together.")
    max_packets: PositiveInt = Field(50_000, description="Packets that may come due in one window.")
    max_pending_packets: PositiveInt = Field(1024, description="Packets of one flow that await an answer.")
    max_clusters: PositiveInt = Field(5000, description="Named clusters in a cell or a problem.")
    max_clusters_per_vehicle: PositiveInt = Field(256, description="Clusters in one report.")
    max_links: PositiveInt = Field(10_000_000, description="Path losses in a cell or a problem.")
    max_patterns: PositiveInt = Field(32_000_000, description="Vehicles × subframes × subchannel sets.")
    max_time_limit_ms: PositiveFloat = Field(120_000, description="A solve's time limit.")
    max_cells: PositiveInt = Field(64, description="Cells.")
    max_streams: PositiveInt = Field(4000, description="Open event streams and long polls.")
    max_running_solves: PositiveInt = Field(2, description="Calls of /v1/solve and /v1/verify run at once.")
    max_queued_solves: int = Field(16, ge=0, description="Such calls that may wait for their turn.")

    def advice(self, limit: str) -> str:
        flag, value = limit.replace("_", "-"), getattr(self, limit)
        return f"the limit is {value:.12g}; stay within it, or start the service with a higher --{flag}"

    def too_large(self, found: str, limit: str) -> InputError:
        return InputError(f"{found}: {self.advice(limit)}", "too_large")

    def load(self, raw: bytes) -> Any:
        """Parse a body, once its brackets show that this is safe."""
        raw = to_utf8(raw)
        plain = raw.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in raw else raw
        # Dropping adjacent quotes keeps every bracket on its side of them, and leaves little to split.
        marks = _structure(plain).replace(b'""', b"")
        objects, lists = marks.count(b"{"), marks.count(b"[")
        room = self.max_vehicles + 100  # the 100 allow for the settings
        # The body may be for a cell with sites, though not with a table of lists for each of its vehicles.
        packets = _PARTS_PER_PACKET * (self.max_packets + self.max_vehicles_with_sites)
        loose = max(lists, marks.count(b'"'))
        if objects > _OBJECTS_PER_VEHICLE * room + packets or loose > _LISTS_PER_VEHICLE * room + packets:
            found = f"the body has {objects} objects and {lists} lists, too many for the vehicles allowed"
            raise self.too_large(found, "max_vehicles")
        steps = b"".join(marks.split(b'"')[::2]).translate(_DEPTH_CHANGE)
        depth = int(np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max(initial=0))
        if depth > self.max_nesting:
            raise self.too_large(f"the body is nested {depth} deep", "max_nesting")
        document = load_json(raw)
        self._check_lists(document)
        return document

    def _check_lists(self, document: Any) -> None:
        if isinstance(document, dict):
            for key in ("problem", "vehicles", "reports", "columns", "vehicle_id"):
                if key in document:
                    self._check_lists(document[key])
        elif isinstance(document, list) and len(document) > self._most_vehicles + self.max_packets:
            raise self.too_large(f"{len(document)} reports, beyond all vehicles and packets", "max_vehicles")

    @property
    def _most_vehicles(self) -> int:
        return max(self.max_vehicles, self.max_vehicles_with_sites)

    def check_settings(self, settings: Settings) -> None:
        if (settings.solver.time_limit_ms or 0) > self.max_time_limit_ms:
            message = f"{settings.time_limit_ms:.12g} ms is too long: {self.advice('max_time_limit_ms')}"
            raise InputError([ErrorDetail(field="solver.time_limit_ms", message=message)])

    def check_fleet(self, reports: Columns, settings: Settings) -> int:
        """Returns how many more vehicles are sure to fit, wherever they are."""
        reports = reports.lasts()
        if not settings.sites or not reports:
            fullest, place = len(reports), ""
        elif len(reports) > self.max_vehicles_with_sites:
            raise self.too_large(f"{len(reports)} vehicles", "max_vehicles_with_sites")
        else:
            layout, plane = layout_of(settings), settings.around(first_origin(reports, settings))
            served = layout.assign(position_m := positions_m(reports, plane), reports.entries("site_id"))
            codes, counts = np.unique(served, return_counts=True)
            fullest, place = int(counts.max()), f" in site {layout.ids(codes[[counts.argmax()]])[0]!r}"
            # Those who hear each other are one crowd to solve, however many sites share them.
            side_m = max(settings.cluster_range_m, settings.radio.range_m)
            if (crowd := _most_in_a_square(position_m / side_m)) > fullest:
                fullest, place = crowd, f" in one square of {side_m:g} m"
        self.check_size(fullest, settings.pool, place)
        room = min(self.max_vehicles, self.max_patterns // (settings.pool.subframes * settings.pool.sets))
        return min(room - fullest, self.max_vehicles_with_sites - len(reports) if settings.sites else room)

    def check_size(self, vehicles: int, pool: Pool, place: str = "") -> None:
        """Of one solve: a site's, or that of a cell without sites."""
        if vehicles > self.max_vehicles:
            raise self.too_large(f"{vehicles} vehicles{place}", "max_vehicles")
        if (patterns := vehicles * pool.subframes * pool.sets) > self.max_patterns:
            factors = map(counted, (vehicles, pool.subframes, pool.sets), ("vehicle", "subframe", "set"))
            raise self.too_large(f"{' × '.join(factors)} = {patterns} patterns{place}", "max_patterns")

    def check_clusters(self, reports: Columns) -> set[str]:
        """The clusters that they name."""
        distinct = set(filter(None, reports.names.get("clusters", ())))
        if (most := max(map(len, distinct), default=0)) > self.max_clusters_per_vehicle:
            row = next(row for row, own in enumerate(reports.names["clusters"]) if len(own or ()) == most)
            found = f"vehicle {reports.ids[row]!r} is in {most} clusters"
            raise self.too_large(found, "max_clusters_per_vehicle")
        if len(names := set[str]().union(*distinct)) > self.max_clusters:
            raise self.too_large(f"{len(names)} clusters", "max_clusters")
        return names

    def check_links(self, reports: Columns) -> int:
        if (count := count_links(reports.names.get(LINKS, ()))) > self.max_links:
            raise self.too_large(f"{count} links in {LINKS}", "max_links")
        return count

    def check_problem(self, settings: Settings, reports: Columns) -> None:
        self.check_settings(settings)
        self.check_fleet(reports, settings)
        self.check_clusters(reports)
        self.check_links(reports)


def _most_in_a_square(position: Floats) -> int:
    x, y = np.floor(position[~np.isnan(position[:, 0])]).T
    return int(np.unique(x + 1j * y, return_counts=True)[1].max(initial=0))


def _structure(raw: bytes) -> bytes:
    """Only the brackets and quotes. Searching is far faster than filtering, and packed tables have none."""
    pieces = (raw[start : start + _PIECE_BYTES] for start in range(0, len(raw), _PIECE_BYTES))
    return b"".join(
        piece.translate(None, _NOT_STRUCTURE) for piece in pieces if any(mark in piece for mark in b'"[]{}')
    )
