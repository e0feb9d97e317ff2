"""A stepped cell from a snapshot, which is input like any other: compiled code would take it on trust."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from mode3.cell.core import Core
from mode3.codec.intake import read_reports
from mode3.codec.limits import Limits
from mode3.model.columns import Columns
from mode3.planning.busy import SENSED_MS, Sensing
from mode3.planning.congestion import Congestion
from mode3.planning.memory import completed
from mode3.planning.pacing import Paces
from mode3.schema.errors import InputError
from mode3.schema.fields import read_ids
from mode3.schema.report import LONGEST_BUDGET_MS, LONGEST_INTERVAL_MS, SHORTEST_INTERVAL_MS
from mode3.schema.settings import LATEST_MS, CellSettings, Pool
from mode3.solver import Effort, Memory
from mode3.solver.problem.utilities import sets_of
from mode3.store.fields import Unsound, fields_of
from mode3.store.snapshot import read_snapshot
from mode3.traffic.flow_table import NEXT, FlowTable
from mode3.traffic.flows import Flows
from mode3.traffic.packets import ARRIVAL, BUDGET, BYTES, HEARD, INTERVAL, PRIORITY
from mode3.workers.jobs import solve_window


def core_of(document: object, limits: Limits) -> Core:
    """Raises InputError unless it is whole, sound and within the limits."""
    try:
        core, trial = _read(document, limits), _read(document, limits)
        _check(core)
        require_within(core, limits)
        core.roster.flows.check_limits(core.settings.period_ms)
        # A window with no search finds what else does not fit, before it can fail in the cell.
        trial.finish(solve_window(trial.begin(), Effort.NONE))
    except (ValueError, LookupError, TypeError) as fault:
        if isinstance(fault, InputError):
            raise
        cure = "send it as it was made, and to branch with other settings, PUT those after it"
        raise InputError(f"the snapshot has been changed or damaged ({fault}); {cure}") from None
    return core


def _read(document: object, limits: Limits) -> Core:
    core = read_snapshot(document, Core(CellSettings(clock="stepped"), limits))
    core.memory = completed(core.memory)
    return core


def require_within(core: Core, limits: Limits) -> None:
    """The service that saved it may have had higher limits."""
    limits.check_problem(core.settings.around(core.roster.origin), _saved(core.roster).latest.merged())


def _require(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise Unsound(fault)


def _saved(part: object) -> Any:
    """Its fields, by their names in the snapshot."""
    kind: type = type(part)
    return SimpleNamespace(**{name: getattr(part, key) for name, (key, _) in fields_of(kind).items()})


def _check(core: Core) -> None:
    _require(core.settings.clock == "stepped", "its cell is not stepped")
    _require(0 <= core.next_window <= _saved(core).elapsed_ms <= LATEST_MS, "its window is not of its time")
    latest = _saved(_saved(core.roster).latest)
    (reports,) = latest.batches
    _require(sorted(reports.ids) == sorted(latest.heard_ms), "its vehicles and reports do not agree")
    _check_reports(reports, core.settings)
    _require(core.roster.origin or not reports.has("latitude_deg").any(), "its degrees have no plane")
    _require(core.roster.flows.timed.keys() <= latest.heard_ms.keys(), "a vehicle with flows has no report")
    _check_flows(core.roster.flows)
    _check_memory(core.memory)
    _check_congestion(_saved(core).congestion, _saved(core).sensing, core.settings.pool)


def _check_reports(reports: Columns, settings: CellSettings) -> None:
    """As if they had just been sent."""
    sizes = [*map(len, reports.names.values()), *map(len, reports.numbers.values())]
    sizes += [tables.count for tables in reports.tables.values()]
    _require(np.equal(sizes, len(reports)), "the columns of its reports differ in length")
    try:
        read_reports(reports.document()).check(settings, "")
    except InputError as error:
        raise Unsound(str(error).partition(";")[0]) from None


def _check_flows(flows: Flows) -> None:
    table: FlowTable = _saved(flows).table
    state, waiting, owner = table.state, table.waiting, table.owner
    sizes = len(table.vehicle_ids), len(table.flow_ids), len(table.answered_ms)
    _require(np.equal(sizes, len(state)), "the columns of its flows differ in length")
    owners = [*flows.timed.items(), *((name, own) for name, (_, own) in _saved(flows).left.items())]
    held = [(name, flow_id, slot) for name, own in owners for flow_id, slot in own.items()]
    slots, free = [slot for *_, slot in held], _saved(table).free
    _require(sorted(slots + free) == [*range(len(state))], "its flows do not each have one slot")
    named = [(table.vehicle_ids[slot], table.flow_ids[slot], slot) for slot in slots]
    _require(held == named, "its flows and their slots do not agree")
    read_ids([name for flow in held for name in flow[:2]])
    _require(owner.shape == waiting.shape[:1] and np.isin(owner, slots).all(), "a packet has no flow")
    _require(
        np.lexsort((waiting[:, ARRIVAL], owner)) == np.arange(len(owner)), "its packets are out of order"
    )
    patterns = state[state[:, NEXT] != np.inf]
    _require(np.isinf(state[free, NEXT]), "a free slot has a flow")
    _require((abs(patterns[:, NEXT]) <= 2 * LATEST_MS) & (patterns[:, INTERVAL] > 0), "a flow has no times")
    packets = np.concatenate([waiting, patterns[:, :HEARD]]).T
    interval_ms = np.where(packets[INTERVAL] == 0, SHORTEST_INTERVAL_MS, packets[INTERVAL])
    for values, least, most in (
        (packets[ARRIVAL], -2 * LATEST_MS, 2 * LATEST_MS),
        (interval_ms, SHORTEST_INTERVAL_MS, LONGEST_INTERVAL_MS),
        (packets[BUDGET], 1, LONGEST_BUDGET_MS),
        (packets[BYTES], 1, np.inf),
        (packets[PRIORITY], 1, 8),
    ):
        _require((least <= values) & (values <= most), "a packet has a value that no report could give")


def _check_memory(memory: Memory) -> None:
    for table, blank in ((memory.places, Memory().places), (memory.motion, Memory().motion)):
        for name, column, like in zip(table._fields[1:], table[1:], blank[1:], strict=True):
            shape = (len(table.ids), *np.shape(like)[1:])
            _require(np.shape(column) == shape, f"its memory's {name} does not have the shape {shape}")
    places, site = memory.places, memory.motion.site
    for column in (places.subframe + 1, places.mask, places.repeat_gap, places.repeat_mask):
        _require(column >= 0, "a place lies before the pool")
    _require((site >= -1) & (site < len(memory.site_ids)), "a vehicle has no site")


def _check_congestion(state: Congestion, sensing: Sensing, pool: Pool) -> None:
    fault, (tile, level) = "its congestion control is not whole", state.stretches
    _require(state.flows.ndim == 2 and len(state.flows) == len(Paces._fields), fault)
    _require(state.plain.shape == (len(Paces._fields), len(state.plain_ids)), fault)
    _require(tile.ndim == 1 and tile.shape == level.shape and (level > 0).all(), fault)
    _require((np.diff(tile) > 0).all() and not np.isinf(np.hstack([state.flows, state.plain])).any(), fault)

    fault, count = "its busy ratio is not whole", sensing.mask.size
    _require(sensing.subframe.shape == sensing.mask.shape == sensing.is_repeat.shape == (count,), fault)
    _require(sensing.position_m.shape == (count, 2) and sensing.probes.shape[1:] == (3,), fault)
    _require(0 <= sensing.windows < SENSED_MS and np.isfinite(sensing.probes).all(), fault)
    subframe, mask = sensing.subframe[sensing.mask != 0], sensing.mask[sensing.mask != 0]
    _require((subframe >= 0) & (subframe < sensing.windows * pool.subframes), fault)
    _require(np.isin(mask, sets_of(pool).mask), fault)
