"""What the client tells a cell that was lost. Deleting a cell loses it, as a restart of the service does."""

import warnings

import pytest

from mode3_client import Client
from tests.support.problems import report

pytestmark = pytest.mark.filterwarnings("ignore:.*has been restored:RuntimeWarning")


@pytest.fixture
def client(url, cell):
    with Client(url, cell.rpartition("/")[2]) as client:
        yield client


def served(result):
    return [grant.vehicle_id for grant in result.grants]


def test_the_first_step_after_a_loss_warns(api, cell, client):
    client.configure(clock="stepped")
    client.step(report())
    api.delete(cell)
    client.report(report("b"))
    with pytest.warns(RuntimeWarning, match="placed afresh") as caught:
        assert "placed afresh" in client.step().warnings[0]
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert client.step().warnings is None
        client.delete()
        client.configure(clock="stepped")
        assert client.step(report()).warnings is None


@pytest.mark.parametrize(("periods_ms", "kept"), [((20, 500), ["a", "b"]), ((500, 20), ["b"])])
def test_reports_age_by_the_periods_that_have_passed(api, cell, client, periods_ms, kept):
    client.configure(clock="stepped", period_ms=periods_ms[0])
    for reports in (report("a"), [], []):
        client.step(reports)
    client.configure(clock="stepped", period_ms=periods_ms[1])
    assert served(client.step(report("b"))) == kept
    api.delete(cell)
    assert served(client.step()) == kept


@pytest.mark.parametrize(("ttl_ms", "kept"), [(5000, ["a", "b"]), (300, ["b"])])
def test_reports_last_as_long_as_another_clients_settings_say(api, cell, client, ttl_ms, kept):
    settings = {"clock": "stepped", "report_ttl_ms": ttl_ms}
    api.put(cell, json=settings)
    client.step(report("a"))
    for _ in range(4 if ttl_ms < 1000 else 12):
        client.step(report("b"))
    api.delete(cell)
    api.put(cell, json=settings)
    assert served(client.step()) == kept


def test_new_settings_keep_the_vehicles_of_a_cell_that_was_lost(api, cell, client):
    client.configure(clock="stepped")
    client.step(report("a"))
    api.delete(cell)
    client.configure(clock="stepped", tolerance_mbps=1)
    assert served(client.step()) == ["a"]
