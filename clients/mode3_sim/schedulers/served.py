"""The vehicles' side of a stepped cell: they report, and send as their grants say."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mode3.arrays import Floats, Ints
from mode3.schema.grant_columns import GrantColumns
from mode3_sim.cells import SteppedCell
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import LinkSurvey, Uplink, band_mbps, channel_tables
from mode3_sim.radio.settings import Radio
from mode3_sim.radio.subframes import Subframes
from mode3_sim.schedulers.audit import Audit, PacketId, packet_ids
from mode3_sim.tally import Tally
from mode3_sim.traffic.frame import PERIOD_MS, Frame, carry, earlier_index
from mode3_sim.traffic.load import Load
from mode3_sim.traffic.packets import Kind, Offered
from mode3_sim.traffic.reports import NamedColumns, joined, packet_reports, regular_reports, rows_of


class Served:
    """Reports to a cell, and keeps count of what it issues."""

    def __init__(
        self, cell: SteppedCell, radio: Radio, load: Load, subframes: Subframes, copies: int = 1
    ) -> None:
        self._cell, self._radio, self._load, self._subframes = cell, radio, load, subframes
        self._uplink, self._copies = Uplink(radio, cell.settings.solver.seed), copies
        self._last = Frame(-1, [], np.zeros((0, 2)))
        self._start_ms = -PERIOD_MS  # of this frame; the cell's clock skips the times with no vehicle
        self._sensed_mw: Floats = np.zeros((0, subframes.count, radio.subchannels))
        self._rate_mbps = band_mbps(radio)[0]
        self._survey = LinkSurvey(radio, cell.settings.solver.seed) if radio.report_links else None
        self._told_links: NDArray[Any] = np.zeros(0, object)  # in each vehicle's last report to arrive
        self.tally, self._audit = Tally(), Audit()

    def allocate(self, frame: Frame, packets: Offered, links: Links) -> Sends:
        stayed = frame.ids if frame.window == self._last.window + 1 else []
        for name in sorted(set(self._last.ids).difference(stayed)):
            self._cell.leave(name)
        if self._load.is_timed and self._last.ids and not stayed:
            self._idle(frame, packets)
        self._start_ms += PERIOD_MS
        regular = self._regular(frame, packets, links, self._last.ids if stayed else [])
        offered = packet_reports(frame, packets, self._start_ms)
        # Every report replaces the last, so each must tell of the radio again.
        offered |= {
            name: column[packets.vehicle] for name, column in _radios(links, self._told_links).items()
        }
        row_of = {packet: row for row, packet in enumerate(packet_ids(offered))}
        sends = Sends.silence(len(packets), self._copies)
        for now_ms in range(0, PERIOD_MS, self._subframes.period_ms):
            reports = regular
            if self._load.is_timed:
                reports = rows_of(offered, (packets.told_ms == now_ms) & (packets.kind != Kind.PERIODIC))
                reports = reports if now_ms else joined(regular, reports)
            grants, answers = self._step(frame, reports, now_ms)
            rows = np.array([row_of.get(packet, -1) for packet in answers], int)
            self._enter(grants, rows, now_ms, packets, sends)
        self._last = frame
        return sends

    def listen(self, air: ReceivedPower) -> None:
        if not self._load.sizes_bytes:
            self._sensed_mw = air.heard_mw.transpose(2, 0, 1)

    def faults(self) -> dict[str, int]:
        return {**self._audit.faults, "conflicts": self.tally.conflicts}

    def _regular(self, frame: Frame, packets: Offered, links: Links, listened: list[str]) -> NamedColumns:
        """Each vehicle's report of each frame, as the uplink delivers them."""
        reports = {"vehicle_id": np.array(frame.ids), "position_m": frame.position_m.round(2)}
        if self._load.is_timed:
            reports = regular_reports(frame, packets, self._start_ms)
        elif self._load.packet_bytes:
            reports["packet_bytes"] = packets.size_bytes
        else:
            sensed_mw = carry(self._sensed_mw, listened, frame.ids, 0)  # a newcomer has sensed nothing
            reports["rate_mbps"] = np.full(len(frame.ids), self._rate_mbps)
            quality = "cqi" if self._radio.report_cqi else "sinr_db"
            reports[quality] = channel_tables(self._radio, links, sensed_mw)
        reports |= _radios(links, self._survey.measure(frame, links) if self._survey else self._told_links)
        heard, columns = self._uplink.carry(frame, *reports.values())
        reports = dict(zip(reports, columns, strict=True))
        if self._survey:
            row = earlier_index(listened, frame.ids)
            self._told_links = np.append(self._told_links, np.array([None]))[row]
            self._told_links[heard] = reports["path_loss_db"]
        return reports

    def _idle(self, frame: Frame, packets: Offered) -> None:
        """One empty frame stands for a time with no vehicle. In it the cell denies what it still owed."""
        self._start_ms += PERIOD_MS
        nothing = rows_of(packet_reports(frame, packets, 0), np.zeros(len(packets), bool))
        for now_ms in range(0, PERIOD_MS, self._subframes.period_ms):
            self._step(frame, nothing, now_ms)

    def _step(self, frame: Frame, reports: NamedColumns, now_ms: int) -> tuple[GrantColumns, list[PacketId]]:
        """Run the window that begins this far into the frame. Gives its grants, and their packets."""
        result, start_ms = self._cell.step({"columns": reports}), self._start_ms + now_ms
        self.tally.add(result, frame.window)
        end_ms = start_ms + self._subframes.period_ms
        return result.grants, self._audit.check(reports, dict(result.grants), start_ms, end_ms)

    def _enter(self, grants: GrantColumns, rows: Ints, now_ms: int, packets: Offered, sends: Sends) -> None:
        """Enter a window's grants in `sends`. `rows` are their packets; -1 for one unborn or expired."""
        subframes = self._subframes
        earlier_subframes = now_ms // subframes.period_ms * subframes.in_window
        copies = [
            (grants.subframe, grants.first_subchannel, grants.send_ms),
            (grants.repeat_subframe, grants.repeat_first_subchannel, grants.repeat_send_ms),
            (grants.repeat2_subframe, grants.repeat2_first_subchannel, grants.repeat2_send_ms),
        ]
        for copy, (subframe, start, stated_ms) in enumerate(copies[: self._copies]):
            sent = (subframe >= 0) & (rows >= 0)
            own, in_frame = rows[sent], earlier_subframes + subframe[sent]
            sends.subframe[copy, own], sends.start[copy, own] = in_frame, start[sent]
            sends.width[own] = grants.width[sent]
            send_ms = subframes.time_ms[in_frame]
            kept = (packets.arrival_ms[own] <= send_ms) & (send_ms < packets.deadline_ms[own])
            if self._load.is_timed:  # the time that a vehicle is told must be that of its subframe
                kept &= stated_ms[sent] == self._start_ms + send_ms
            self._audit.faults["outside_budget"] += int((subframe >= 0).sum() - kept.sum())


def _radios(links: Links, path_loss_db: NDArray[Any]) -> NamedColumns:
    """The columns that tell of each vehicle's own radio, if there are any."""
    columns = {"power_dbm": links.power_dbm, "path_loss_db": path_loss_db}
    return {name: column for name, column in columns.items() if column is not None and len(column)}
