"""The page, in headless Chromium."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from playwright.sync_api import expect

from benchmarks.browser import CHROMIUM, chromium
from mode3 import solve
from mode3_client import Client
from tests.support.problems import family, report
from tests.support.services import free_port, needs, own_service

HTML_ID = '<img src=x onerror="document.title=1">'
GRID = """[...document.querySelectorAll('#grid rect[data-vehicle]')]
    .map(({dataset: d}) => [d.vehicle, +d.subframe, +d.subchannel])"""
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    needs("Chromium", found=CHROMIUM)
    with chromium() as found:
        yield found


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        page = context.new_page()
        page.errors, page.addresses = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.addresses.append(request.url))
        yield page


@pytest.fixture
def fleet(url):
    """The paper's vehicles in a real-time cell, with new channels in every window."""
    stop, rounds = Event(), [family("s1", index)["vehicles"] for index in range(5)]

    def drive():
        while not stop.wait(0.1):
            rounds.append(rounds.pop(0))
            client.report([*rounds[0], report(HTML_ID, "c4"), report("deaf", "c4", cqi=0)])

    with Client(url, "fleet") as client, ThreadPoolExecutor() as thread:
        client.configure(solver={"time_limit_ms": 20}, report_ttl_ms=60_000)
        driving = thread.submit(drive)
        yield client
        stop.set()
        driving.result()
        client.delete()


def shown_window(page):
    return json.loads(page.inner_text("#grant"))["window"]


@pytest.mark.usefixtures("fleet")
def test_the_page_shows_a_live_fleet_as_the_api_does(url, api, page):
    page.goto(f"{url}/#cell=fleet")
    page.select_option("#vehicle", "v9")
    first = shown_window(page)
    page.wait_for_function(
        f"() => JSON.parse(document.querySelector('#grant').textContent).window > {first + 2}"
    )
    page.click("#pause")
    paused_at = shown_window(page)
    page.click("#back")
    window = shown_window(page)
    assert window < paused_at

    grants = {g["vehicle_id"]: g for g in api.get(f"/v1/cells/fleet/windows/{window}").json()["grants"]}
    held = [[name, grant["subframe"], k] for name, grant in grants.items() for k in grant["subchannels"]]
    assert sorted(page.evaluate(GRID)) == sorted(held)
    assert page.locator("#type2 [data-vehicle]").all_inner_texts() == [
        f"v{i}" for i in range(1, 17) if i != 9
    ]
    assert page.locator("#type4 [data-vehicle]").all_inner_texts() == [f"v{i}" for i in range(17, 33)]
    expect(page.locator("#shortfalls")).to_contain_text("deaf")

    page.locator("#grid rect[data-vehicle^='<img']").click()
    assert json.loads(page.inner_text("#grant")) == grants[HTML_ID]
    assert (page.locator("main img").count(), page.title()) == (0, "mode3")

    with page.expect_download() as download:
        page.click("#download")
    problem = json.loads(download.value.path().read_bytes())
    assert [grant.vehicle_id for grant in solve(problem).grants] == list(grants)
    assert page.errors == []
    assert all(address.removeprefix("blob:").startswith(url) for address in page.addresses)


def test_packets_show_their_size_mcs_and_width_in_place_of_a_band(url, page):
    packets = {
        "vehicle_id": ["ambulance", "car", "van", "huge"],
        "position_m": [[0, 0], [40, 4], [80, 0], [120, 4]],
        "packet_bytes": [190, 300, 300, 2578],
        "mcs": [5, 16, 16, None],
        "priority": [1, None, None, None],
    }
    with Client(url, "packets") as client:
        client.configure(clock="stepped", pool="lte_10mhz", solver={"objective": "reliability"})
        client.step({"columns": packets})
        result = client.step()
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(f"{url}/#cell=packets")
        page.select_option("#vehicle", "ambulance")
        expect(page.locator("#summary")).to_have_text(
            "190 bytes, priority 1: MCS 5 on 2 subchannels, held for 0.1 s."
        )
        assert [row.split() for row in page.locator("#packets tr").all_inner_texts()] == [
            ["300", "1", "16", "309", "2"],
            ["190", "2", "5", "193", "1"],
            ["2578", "denied", "1"],
        ]
        expect(page.locator("#rates")).to_be_hidden()
        expect(page.locator("#shortfalls")).to_contain_text("packet_too_large")
        expect(page.locator("#figures")).to_contain_text(f"{result.expected_prr:.1%}")
        assert page.locator("#map .ring").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") == 390

        client.step({"vehicle_id": "rate", "rate_mbps": 10, "position_m": [160, 0], "cqi": 15})
        expect(page.locator("#rates [data-vehicle]")).to_have_count(1)
        assert page.errors == []
        client.delete()


def test_a_vehicle_shows_its_flows_and_each_packet_with_its_delay(url, page):
    car = {"vehicle_id": "car", "position_m": [0, 0]}
    cam = car | {"flow_id": "cam", "packet_bytes": 300, "arrival_ms": 7.5, "interval_ms": 50}
    denm = car | {"flow_id": "denm", "packet_bytes": 600, "interval_ms": 0, "delay_budget_ms": 20}
    listener = {"vehicle_id": "bus", "position_m": [50, 0], "packet_bytes": 0}
    with Client(url, "timed") as client:
        client.configure(clock="stepped", pool="lte_10mhz", solver={"objective": "reliability"})
        results = [client.step([listener, cam, denm | {"vehicle_id": "gone", "arrival_ms": 900}])]
        page.goto(f"{url}/#cell=timed")
        page.select_option("#vehicle", "car")
        client.leave("gone")
        results.append(client.step([denm | {"arrival_ms": 40}, denm | {"arrival_ms": 130}]))

        packets = [p for result in results for g in result.grants if g.vehicle_id == "car" for p in g.packets]
        fates = [f"sent at {p.send_ms} ms" if p.send_ms else "denied, deadline_passed" for p in packets]
        expect(page.locator("#timeline title")).to_have_text(
            [
                f"{p.flow_id}: arrived at {p.arrival_ms:g} ms, {fate}"
                for p, fate in zip(packets, fates, strict=True)
            ]
        )
        assert [row.split() for row in page.locator("#flows tr").all_inner_texts()] == [
            ["cam", "300", "50", "50", "5"],
            ["denm", "600", "once", "20", "5"],
        ]
        longest_ms = max(int(p.send_ms - p.arrival_ms) for p in packets if p.send_ms)
        expect(page.locator("#delays-note")).to_contain_text(f"longest {longest_ms}")
        held = [["car", p.subframe, k] for p in results[1].grants[0].packets for k in p.subchannels]
        assert sorted(page.evaluate(GRID)) == sorted(held)
        expect(page.locator("#shortfalls")).to_contain_text("vehicle_left")

        page.select_option("#vehicle", "bus")
        expect(page.locator("#summary")).to_have_text("It only listens.")
        assert page.errors == []
        client.delete()


def test_the_grid_shows_one_site_at_a_time_with_its_repeats(url, page):
    sites = [{"site_id": "west", "position_m": [0, 30]}, {"site_id": "east", "position_m": [2000, 30]}]
    cars = {
        "vehicle_id": [1, 2, 3, 4],
        "packet_bytes": 300,
        "position_m": [[x, 0] for x in (0, 300, 1700, 2000)],
    }
    with Client(url, "sited") as client:
        solver = {"objective": "reliability", "repeats": True}
        client.configure(clock="stepped", pool="lte_10mhz", solver=solver, sites=sites)
        grants = client.step({"columns": cars}).grants

        def held(site):
            copies = [(g.vehicle_id, copy) for g in grants if g.site_id == site for copy in (g, g.repeat)]
            return sorted([name, copy.subframe, k] for name, copy in copies for k in copy.subchannels)

        page.goto(f"{url}/#cell=sited")
        expect(page.locator("#figures")).to_contain_text("Sent twice4")
        assert sorted(page.evaluate(GRID)) == held("west")
        assert 2 * page.locator("#grid rect.repeat").count() == len(held("west"))
        page.click("#map [data-site=east]")
        assert sorted(page.evaluate(GRID)) == held("east")
        page.select_option("#vehicle", "1")
        expect(page.locator("#site")).to_have_value("west")
        expect(page.locator("#summary")).to_contain_text("sent twice")
        page.select_option("#site", "east")
        assert sorted(page.evaluate(GRID)) == held("east")
        assert page.errors == []
        client.delete()


def test_the_api_page_loads_nothing_from_another_host(url, page):
    page.goto(f"{url}/docs")
    expect(page.locator("body")).to_contain_text("/v1/solve")
    assert page.errors == []
    assert all(address.startswith((url, "data:")) for address in page.addresses)


def test_it_asks_for_the_token_explains_an_empty_cell_and_survives_a_restart(page):
    flags = ("--port", free_port(), "--token", "secret", "--workers", 1)
    with own_service(*flags) as api:
        page.goto(api.url)
        page.fill("#token", "secret")
        page.keyboard.press("Enter")
        expect(page.locator("#first-report")).to_contain_text(f"curl '{api.url}/v1/cells/default/reports'")
        os.kill(api.pid, signal.SIGKILL)
        expect(page.locator("#link")).to_have_text("reconnecting…")
    with own_service(*flags) as api, Client(api.url, token="secret") as client:
        client.configure(report_ttl_ms=60_000)
        client.report(report("back"))
        expect(page.locator("#grid rect[data-vehicle=back]")).to_be_visible()
