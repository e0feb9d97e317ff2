"""Holds a cell to its promise that it answers each packet once, from the reports and the grants alone."""

from collections import Counter, defaultdict

import numpy as np

from mode3_sim.traffic.packets import FLOW_IDS, Kind
from mode3_sim.traffic.reports import NamedColumns

PacketId = tuple[str, str, float]  # its vehicle, its flow, and its arrival on the cell's clock
FAULTS = ("conflicts", "answered_twice", "never_answered", "outside_budget")
IN_WORDS = (
    "Packets answered twice: {answered_twice}, never: {never_answered}, out of budget: {outside_budget}"
)
_REMEMBERED_S = 3  # a later answer that sends is outside its budget anyway


def packet_ids(columns: NamedColumns) -> list[PacketId]:
    fields = (columns[name].tolist() for name in ("vehicle_id", "flow_id", "arrival_ms"))
    return list(zip(*fields, strict=True))


class Audit:
    def __init__(self) -> None:
        self.faults = Counter(dict.fromkeys(FAULTS, 0))
        self._deadline_ms: dict[PacketId, float] = {}  # of those still owed an answer
        self._answered: dict[float, set[PacketId]] = defaultdict(set)  # by the second of their arrival

    def check(
        self, reports: NamedColumns, grants: NamedColumns, start_ms: int, end_ms: int
    ) -> list[PacketId]:
        """Take one window's reports and grants. Gives the packet that each grant answers."""
        if "arrival_ms" not in reports:
            reports, grants = _as_flow(reports, start_ms, end_ms), _as_flow(grants, start_ms, end_ms)
        self._ask(reports, start_ms)
        answers = packet_ids(grants)
        for packet in answers:
            answered = self._answered[packet[2] // 1000]
            self.faults["answered_twice"] += packet in answered
            answered.add(packet)
            self._deadline_ms.pop(packet, None)
        owed = {packet: late_ms for packet, late_ms in self._deadline_ms.items() if late_ms > end_ms}
        self.faults["never_answered"] += len(self._deadline_ms) - len(owed)
        self._deadline_ms = owed
        self._answered.pop(end_ms // 1000 - _REMEMBERED_S, None)
        return answers

    def _ask(self, reports: NamedColumns, start_ms: int) -> None:
        """A periodic flow is owed nothing that expired before the cell heard of it."""
        deadline_ms = reports["arrival_ms"] + reports["delay_budget_ms"]
        owed = (deadline_ms > start_ms) | (reports["interval_ms"] == 0)
        owed &= reports.get("packet_bytes", 1) > 0
        asked = packet_ids(reports)
        for row in np.flatnonzero(owed).tolist():
            if asked[row] not in self._answered[asked[row][2] // 1000]:
                self._deadline_ms[asked[row]] = deadline_ms[row]


def _as_flow(plain: NamedColumns, start_ms: int, end_ms: int) -> NamedColumns:
    """The paper's packet is born at the start of its window, and lasts to the end."""
    fields = {"flow_id": FLOW_IDS[Kind.PERIODIC], "arrival_ms": start_ms}
    fields |= dict.fromkeys(("interval_ms", "delay_budget_ms"), end_ms - start_ms)
    return plain | {name: np.full(len(plain["vehicle_id"]), value) for name, value in fields.items()}
