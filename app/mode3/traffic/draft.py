"""Reports being applied to copies of their flows, so that a refusal changes nothing."""

from typing import Protocol

from mode3.model.period import Period
from mode3.schema.errors import InputError
from mode3.schema.report import DEFAULT_FLOW
from mode3.traffic.flow import Flow, OwnFlows, Packet

MAX_FLOWS = 8  # of a vehicle: TS 36.331, 5.6.10
MOST_AHEAD_MS = 10_000
_MOST_ON_RECORD = 4 * MAX_FLOWS  # with those that have been ended


class Limits(Protocol):
    """Those of the service's limits that bear on flows."""

    max_packets: int
    max_pending_packets: int

    def too_large(self, found: str, limit: str) -> InputError: ...


def check_load(limits: Limits | None, load: int) -> None:
    if limits and load > limits.max_packets:
        raise limits.too_large(f"{load} packets or more could come due in one window", "max_packets")


class Draft:
    """The flows of the vehicles in one request, as they will be if all of it is taken."""

    def __init__(self, period: Period, heard_ms: float, load: int, limits: Limits | None) -> None:
        self._period, self._heard_ms, self._limits = period, heard_ms, limits
        self._rates: set[str] = set()  # those who still ask for one
        self.flows: dict[str, OwnFlows] = {}
        self.load = load

    def open(self, name: str, own: OwnFlows, has_rate: bool = False) -> None:
        self.flows[name] = own
        if has_rate:
            self._rates.add(name)

    def objection(self, name: str, flow_id: str, report: Packet | None) -> tuple[str, str] | None:
        """The field and the fault of a report that cannot be taken. A rate comes as None."""
        if report is None:
            cure = "end them with packet_bytes 0, and ask for the rate once all are answered"
            return "rate_mbps", f"the vehicle has flows of packets; {cure}"
        if name in self._rates and flow_id != DEFAULT_FLOW:
            cure = "end the rate first, by a report with packet_bytes 0 and no flow_id"
            return "flow_id", f"the vehicle asks for a rate, and cannot have flows beside it; {cure}"
        if report.arrival_ms > self._period.start_ms + MOST_AHEAD_MS:
            return "arrival_ms", (
                f"is {report.arrival_ms:.16g}, more than {MOST_AHEAD_MS // 1000} s after the start of the "
                f"next window at {self._period.start_ms}; report it later, or use the cell's clock, which is "
                "in ms, and in a real-time cell is Unix time"
            )
        own = self.flows[name]
        flow = own.get(flow_id)
        if report.packet_bytes and len(own) >= MAX_FLOWS and not (flow and flow.latest):
            live = [repr(key) for key, other in own.items() if other.latest]
            if len(live) >= MAX_FLOWS:
                cure = "use one of those, or end one first with packet_bytes 0"
                return "flow_id", f"{flow_id!r} would be a ninth flow, beside {', '.join(live)}; {cure}"
        if flow and report.packet_bytes and not report.interval_ms and flow.has_forgotten(report.arrival_ms):
            return "arrival_ms", (
                f"is {report.arrival_ms:.16g}, before the flow's last answers on record, which begin at "
                f"{flow.answered_ms[0]:.16g}, so it may have had one already; leave it out"
            )
        return None

    def take(self, name: str, flow_id: str, report: Packet, dated: bool) -> None:
        """`dated` is whether the report states its arrival. Raises InputError beyond a limit."""
        own, period_ms, limits = self.flows[name], self._period.length_ms, self._limits
        self._rates.discard(name)
        if flow_id not in own:
            if not report.packet_bytes:
                return
            if len(own) >= _MOST_ON_RECORD:
                own.pop(next((key for key, old in own.items() if not (old.latest or old.waiting)), ""), None)
        flow = own[flow_id] = own[flow_id].copy() if flow_id in own else Flow()
        self.load -= flow.load(period_ms)
        flow.take(report, self._heard_ms, cancels=dated or report.packet_bytes > 0)
        self.load += flow.load(period_ms)
        check_load(limits, self.load)
        if limits and len(flow.waiting) > limits.max_pending_packets:
            found = f"flow {flow_id!r} of vehicle {name!r} would have {len(flow.waiting)} packets pending"
            raise limits.too_large(found, "max_pending_packets")
