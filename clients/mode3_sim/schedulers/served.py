"""The vehicles' side of a stepped cell: they report, and send as their grants say."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mode3 import CellSettings, InputError, Pool
from mode3.arrays import Floats
from mode3.model.schema.parse import read
from mode3.model.schema.radio import RadioSettings
from mode3_sim.cells import SteppedCell
from mode3_sim.radio.air import ReceivedPower, Sends
from mode3_sim.radio.propagation import Links
from mode3_sim.radio.reporting import Uplink, band_mbps, channel_tables
from mode3_sim.radio.settings import Radio
from mode3_sim.tally import Tally
from mode3_sim.traffic.frame import Frame, carry, earlier_index

_NOT_TO_SET = {
    "pool": "use --subframes, and --radio subchannels or subchannel_blocks",
    "clock": "a study needs a stepped cell",
    "period_ms": "a window lasts 100 ms",
    "solver.objective": "name it in --schedulers",
    "solver.seed": "use --seed",
}


def cell_settings(
    radio: Radio, pool: Pool, range_m: float, changes: Mapping[str, Any] | None = None, **solver: Any
) -> CellSettings:
    """A stepped cell that is told the truth about the radio, but for `changes`, which go by dotted names."""
    told = radio.model_dump(include=set(RadioSettings.model_fields)) | {"range_m": range_m}
    sections = {"radio": told, "solver": solver}
    settings = {"pool": pool, "tolerance_mbps": band_mbps(radio)[1], "clock": "stepped", **sections}
    for path, value in (changes or {}).items():
        section, _, name = path.partition(".")
        if cure := _NOT_TO_SET.get(section) or _NOT_TO_SET.get(path):
            raise InputError(f"--set cannot change {path}; {cure}")
        if section not in sections:
            settings[path] = value
        elif name:
            sections[section][name] = value
        else:
            raise InputError(f"--set takes one field at a time, as in {section}.NAME=VALUE")
    return read(CellSettings, settings)


class Served:
    """Reports to a cell, and keeps count of what it issues."""

    def __init__(self, cell: SteppedCell, radio: Radio) -> None:
        self._cell, self._radio, self._rate_mbps = cell, radio, band_mbps(radio)[0]
        settings = cell.settings
        self._uplink, pool = Uplink(radio, settings.solver.seed), settings.pool
        self._last = Frame(-1, [], np.zeros((0, 2)))
        self._sensed_mw: Floats = np.zeros((0, pool.subframes, pool.subchannels))
        self.tally = Tally()

    def allocate(self, frame: Frame, links: Links) -> Sends:
        for name in sorted(set(self._last.ids) - set(frame.ids)):
            self._cell.leave(name)
        reports: dict[str, Any] = {"position_m": frame.position_m.round(2)}
        columns: dict[str, Any] = {}
        if frame.packet_bytes is None:
            columns["rate_mbps"] = self._rate_mbps
            reports["cqi" if self._radio.report_cqi else "sinr_db"] = self._tables(frame, links)
        else:
            reports["packet_bytes"] = frame.packet_bytes
        heard, arrived = self._uplink.carry(frame, *reports.values())
        ids = frame.ids if len(heard) == len(frame.ids) else [frame.ids[i] for i in heard.tolist()]
        columns.update(zip(reports, arrived, strict=True), vehicle_id=ids)
        result = self._cell.step({"columns": columns})
        self.tally.add(result, frame.window)
        self._last, grants = frame, result.grants

        sends, row = Sends.silence(len(frame.ids)), earlier_index(frame.ids, grants.vehicle_id.tolist())
        sending = (row >= 0) & (grants.subframe >= 0)
        sends.subframe[row[sending]] = grants.subframe[sending]
        sends.start[row[sending]] = grants.first_subchannel[sending]
        sends.width[row[sending]] = grants.width[sending]
        return sends

    def listen(self, air: ReceivedPower) -> None:
        self._sensed_mw = air.heard_mw.transpose(2, 0, 1)

    def _tables(self, frame: Frame, links: Links) -> Floats:
        listened = self._last.ids if frame.window == self._last.window + 1 else []
        sensed_mw = carry(self._sensed_mw, listened, frame.ids, 0)  # a newcomer has sensed nothing
        return channel_tables(self._radio, links, sensed_mw)
