"""An error points to the right field, shows the value, and advises only what would be taken."""

import numpy as np
import pytest

from mode3 import CellSettings, InputError, Problem, solve, verify
from mode3.codec.intake import read_reports
from mode3.codec.problem import read_step
from mode3.schema.parse import read

PACKET = {"vehicle_id": "v", "packet_bytes": 300, "position_m": [0, 0]}
NAN = float("nan")


def refusal(call, *arguments):
    with pytest.raises(InputError) as caught:
        call(*arguments)
    return str(caught.value)


def as_columns(report):
    return {"columns": {name: [value] for name, value in report.items()}}


@pytest.mark.parametrize("form", [dict, as_columns])
@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("period_ms", "the setting 'period_ms'"),
        ("period_ms", "did you mean 'interval_ms'"),
        ("latency_ms", "did you mean 'delay_budget_ms'"),
        ("offset_ms", "did you mean 'arrival_ms'"),
        ("lat", "did you mean 'latitude_deg'"),
        ("longitude", "did you mean 'longitude_deg'"),
        ("txPower", "did you mean 'power_dbm'"),
        ("links", "did you mean 'path_loss_db'"),
        ("range_m", "the setting 'radio.range_m'"),
        ("objective", "the setting 'solver.objective'"),
        ("speed_mps", "leave it out"),
        ("heading_deg", "leave it out"),
        ("rssi_dbm", "use one of"),
        ("duration_ms", "use one of"),
        ("snr", "did you mean 'sinr_db'"),
        ("bitrate", "did you mean 'rate_mbps'"),
        ("rate_kbps", "did you mean 'rate_mbps'"),
        ("x", "did you mean 'position_m'"),
        ("id", "did you mean 'vehicle_id'"),
        ("cluster", "did you mean 'clusters'"),
        ("PPPP", "did you mean 'priority'"),
    ],
)
def test_an_unknown_field_of_a_report(form, name, advice):
    assert advice in refusal(read_reports, form(PACKET | {name: 1}))


@pytest.mark.parametrize(
    ("kind", "document", "advice"),
    [
        (CellSettings, {"period": 1}, "did you mean 'period_ms'"),
        (CellSettings, {"ttl_ms": 1}, "did you mean 'report_ttl_ms'"),
        (CellSettings, {"tx_power_dbm": 1}, "did you mean 'power_dbm', inside 'radio'"),
        (CellSettings, {"time_limit_s": 1}, "did you mean 'time_limit_ms', inside 'solver'"),
        (CellSettings, {"latency_ms": 1}, "use one of"),
        (CellSettings, {"radio": {"bandwidth_mhz": 10}}, "use one of"),
        (Problem, {"reports": []}, "did you mean 'vehicles'"),
        (Problem, {"packet_bytes": 1}, "belongs in each report"),
    ],
)
def test_an_unknown_setting(kind, document, advice):
    assert advice in refusal(read, kind, document)


@pytest.mark.parametrize("value", [None, 7, "v1"])
def test_what_is_no_list_is_not_blamed_on_its_first_entry(value):
    assert refusal(read_step, {"reports": value}).startswith("reports: expected a list of reports")
    assert refusal(solve, {"vehicles": value}).startswith("vehicles: expected a list of reports")
    assert refusal(verify, {}, value).startswith("grants: expected a list of grants")


@pytest.mark.parametrize("form", [dict, as_columns])
@pytest.mark.parametrize(
    "position", [[5], [1, 2, 3, 4], "12,4", {"x": 1, "y": 2}, [1, "2"], [1, 2, NAN], [2e9, 0]]
)
def test_a_bad_position_is_shown(form, position):
    assert f"got {position!r}" in refusal(read_reports, form(PACKET | {"position_m": position}))


@pytest.mark.parametrize(
    "positions", [[[1, 2, 30], [3, 4, 50]], [[1, 2], [3, 4, 50]], np.array([[1, 2, 0], [3, 4, 5]])]
)
def test_a_height_is_ignored(positions):
    reports = read_reports({"columns": PACKET | {"vehicle_id": [1, 2], "position_m": positions}})
    assert reports["position_m"].tolist() == [[1, 2], [3, 4]]


def test_null_is_advised_only_where_it_is_taken():
    assert "null" not in refusal(solve, {"tolerance_mbps": NAN})
    assert "null" not in refusal(solve, {"radio": {"power_dbm": NAN}})
    rate = {"vehicle_id": "v", "rate_mbps": 1, "cqi": 9, "clusters": "a"}
    assert "null" in refusal(read_reports, rate | {"tolerance_mbps": NAN})
    assert len(read_reports(rate | {"tolerance_mbps": None})) == 1
