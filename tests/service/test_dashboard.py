"""The dashboard, in headless Chromium. Whatever it says must be true of what it shows."""

import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from playwright.sync_api import expect

from mode3 import solve
from mode3_client import Client
from tests.support.problems import family, report
from tests.support.services import free_port, needs, own_service

HTML_ID = '<img src=x onerror="document.title=1">'
GRID = """[...document.querySelectorAll('#grid rect[data-vehicle]')]
    .map(({dataset: d}) => [d.vehicle, +d.subframe, +d.subchannel])"""
FIGURES = """Object.fromEntries([...document.querySelectorAll('#figures div')]
    .map((figure) => [figure.firstChild.textContent, figure.lastChild.textContent]))"""
# The lowest contrast of a name in the grid against its resource, as WCAG defines it.
LEAST_CONTRAST = """() => {
    const paint = (...layers) => {
        const canvas = new OffscreenCanvas(1, 1).getContext("2d");
        canvas.fillStyle = getComputedStyle(document.querySelector("#grid-card")).backgroundColor;
        canvas.fillRect(0, 0, 1, 1);
        for (const { fill, opacity, fillOpacity } of layers.map((layer) => getComputedStyle(layer))) {
            Object.assign(canvas, { fillStyle: fill, globalAlpha: opacity * fillOpacity });
            canvas.fillRect(0, 0, 1, 1);
        }
        const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map((v) => (v / 255) ** 2.2);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    return Math.min(...[...document.querySelectorAll("#grid .name")].map((name) => {
        const mark = document.querySelector(`#grid rect[data-vehicle=${name.textContent}]`);
        const ratio = paint(mark, name) / paint(mark);
        return Math.max(ratio, 1 / ratio);
    }));
}"""
PACKETS = {"pool": "lte_10mhz", "solver": {"objective": "reliability"}}
CAR = {"vehicle_id": "car", "position_m": [0, 0]}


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


@pytest.fixture
def lab(url, cell):
    """A client of a new stepped cell, with its name as `cell`."""
    name = cell.rpartition("/")[2]
    with Client(url, name) as client:
        client.cell = name
        yield client


def shown_window(page):
    return int(page.evaluate(FIGURES)["Window"])


def await_window(page, result):
    expect(page.locator("#figures dd").first).to_have_text(str(result.window))


def watch(page, url, client, result):
    page.goto(f"{url}/#cell={client.cell}")
    await_window(page, result)


def test_it_shows_the_busy_ratio_and_who_is_thinned(page, url, lab):
    lab.configure(clock="stepped", pool="lte_10mhz", solver=PACKETS["solver"] | {"congestion_control": True})
    places_m = [*range(0, 600, 3), *range(1500, 3000, 100)]
    result = lab.step([{"vehicle_id": x, "position_m": [x, 0], "packet_bytes": 300} for x in places_m])
    watch(page, url, lab, result)
    expect(page.locator("#busy-note")).to_contain_text(f"{result.busy_ratio:.0%} at most")
    shown = page.locator("#busy .mark").evaluate_all("marks => marks.map((mark) => mark.dataset.vehicle)")
    assert set(shown) == set(map(str, places_m[:200]))
    figures, thinned = page.evaluate(FIGURES), sum(grant.reason == "congestion" for grant in result.grants)
    assert (figures["Thinned"], figures["Denied"], page.errors) == (str(thinned), "0", [])


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return json.loads(download.value.path().read_bytes())


def run_first_report(page, **variables):
    """The empty page's commands, as given, and the reply to the last."""
    expect(page.locator("#empty")).to_be_visible()
    variables |= {"PATH": os.environ["PATH"]}
    done = subprocess.run(["sh", "-ec", page.inner_text("#first-report")], env=variables, capture_output=True)
    assert b'"code"' not in done.stdout
    return done.stdout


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

    assert [grant.vehicle_id for grant in solve(downloaded(page)).grants] == list(grants)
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


@pytest.mark.parametrize("engine", ["cpsat", "auto"])
def test_it_says_what_solved_the_window(url, page, lab, engine):
    lab.configure(clock="stepped", solver={"engine": engine})
    watch(page, url, lab, result := lab.step([report("a"), report("b")]))
    assert page.evaluate(FIGURES)["Solved by"] == {"cpsat": "CP-SAT", "auto": "search"}[engine]
    said = f"{result.cpsat.variables} variables" if engine == "cpsat" else "CP-SAT did not run"
    expect(page.locator("#cpsat")).to_contain_text(said)


def test_every_denial_is_listed_with_its_own_packet_and_reason(url, page, lab):
    lab.configure(clock="stepped", origin_ms=1000, **PACKETS)
    once = CAR | {"flow_id": "denm", "interval_ms": 0, "delay_budget_ms": 50}
    late = once | {"arrival_ms": 900, "packet_bytes": 800, "priority": 1}
    leaver = once | {"vehicle_id": "gone", "arrival_ms": 1900, "packet_bytes": 200, "priority": 3}
    first = lab.step([late, once | {"arrival_ms": 1010, "packet_bytes": 100, "priority": 7}, leaver])
    watch(page, url, lab, first)
    page.select_option("#vehicle", "car")
    expect(page.locator("#summary")).to_contain_text(
        "denm, 800 bytes, priority 1: denied, deadline_passed. denm, 100 bytes, priority 7: MCS"
    )
    expect(page.locator("#shortfalls")).to_contain_text("deadline_passed, priority 1")
    assert page.locator("#packets tr").last.inner_text().split() == ["800", "denied", "1"]

    page.click("#pause")  # so that none of the next windows is ever drawn
    lab.leave("gone")
    for _ in range(2):
        lab.step(CAR | {"vehicle_id": "huge", "packet_bytes": 2578})
    lab.leave("huge")
    last = lab.step()
    page.click("#pause")
    await_window(page, last)
    assert [row.split("\t")[:4] for row in page.locator("#denials tr").all_inner_texts()] == [
        ["2", "2", "huge", "2578 bytes, priority 5"],
        ["1", "1", "gone", "denm, 200 bytes, priority 3"],
        ["0", "1", "car", "denm, 800 bytes, priority 1"],
    ]
    expect(page.locator("#denials strong")).to_have_text(
        ["packet_too_large", "vehicle_left", "deadline_passed"]
    )
    expect(page.locator("#denials-note")).to_have_text("4 seen since window 0")
    page.click("#denials [data-window='2']")
    assert shown_window(page) == 2
    expect(page.locator("#summary")).to_contain_text("denied, packet_too_large")
    assert page.errors == []


def test_pause_holds_the_window_on_show(url, page, lab):
    watch(page, url, lab, lab.step(report("a")))
    page.evaluate("() => { window.requestAnimationFrame = () => 1 }")  # the feed runs ahead of the picture
    lab.step()
    for _ in range(2):  # by the second poll, the stream has long brought that window
        page.wait_for_event("response", lambda response: response.url.endswith("/v1/cells"))
    page.click("#pause")
    assert shown_window(page) == 0


def test_a_cell_that_is_gone_is_never_shown_as_live_or_under_another_name(url, api, page, lab):
    lab.step(report("old"))
    cells = {lab.cell}  # the shared service has others

    def listing(route):
        route.fulfill(json=[cell for cell in api.get("/v1/cells").json() if cell["cell_id"] in cells])

    page.route("**/v1/cells", listing)
    page.goto(url)
    page.click("#pause")
    with Client(url, "other") as other:
        other.configure(clock="stepped")
        other.step(report("new"))
        cells.add("other")
        lab.delete()
        expect(page.locator("#notice")).to_contain_text("the cell has gone")
        expect(page.locator("#cell")).to_have_value(lab.cell)
        assert {name for name, _, _ in page.evaluate(GRID)} == {"old"}
        page.goto(f"{url}/#cell=other")
        expect(page.locator("#grid rect[data-vehicle=new]").first).to_be_visible()
        api.delete("/v1/cells/other")
        api.put("/v1/cells/other", json={"clock": "stepped"})
        expect(page.locator("#empty-title")).to_have_text("No vehicles in cell “other”")
        api.delete("/v1/cells/other")
    expect(page.locator("#link")).to_have_text("no such cell")
    expect(page.locator("#live")).to_be_hidden()
    page.unroute_all(behavior="ignoreErrors")


def test_a_stream_that_brings_nothing_is_not_live(url, page, lab):
    lab.step(report("a"))
    page.clock.install()
    page.route("**/views", lambda route: route.fulfill(status=429))
    with page.expect_request("**/views"):
        page.goto(f"{url}/#cell={lab.cell}")
    page.clock.fast_forward(4000)
    expect(page.locator("#link")).to_have_text("stalled")
    expect(page.locator("#empty")).to_be_hidden()
    page.unroute("**/views")
    expect(page.locator("#link")).to_have_text("live")


def test_a_paused_page_keeps_the_problems_that_the_service_forgets(url, page, lab):
    watch(page, url, lab, lab.step(report("v0")))
    for name in ("v1", "v2", "v3"):
        result = lab.step(report(name))
    await_window(page, result)
    page.route(
        "**/windows/0/problem", lambda route: route.fulfill(status=404, json={"code": "unknown_window"})
    )
    with page.expect_response("**/windows/0/problem"):
        page.click("#pause")
    lab.delete()
    for _ in range(2):
        page.keyboard.press("ArrowLeft")
    assert [vehicle["vehicle_id"] for vehicle in downloaded(page)["vehicles"]] == ["v0", "v1"]
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#download")).to_be_disabled()
    expect(page.locator("#notice")).to_contain_text("--history-mb")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (None, "did not answer"),
        ({"status": 502, "body": "Bad Gateway"}, "502"),
        ({"status": 409, "json": {"code": "restarted"}}, "has begun anew"),
    ],
)
def test_a_failed_download_names_its_cause_and_can_be_tried_again(url, page, lab, reply, cause):
    watch(page, url, lab, lab.step(report("a")))
    page.route("**/problem", lambda route: route.fulfill(**reply) if reply else route.abort(), times=1)
    page.click("#download")
    expect(page.locator("#notice")).to_contain_text(cause)
    assert len(downloaded(page)["vehicles"]) == 1
    assert page.locator("#notice").is_hidden()


def test_the_menus_keep_the_focus_and_the_selected_vehicle_lies_on_top(url, page, lab):
    lab.configure(clock="stepped", sites={"spacing_m": 1000}, **PACKETS)
    positions = [[0, 0], [0, 0], [0, 0], [1000, 0], [2000, 0]]
    cars = {"vehicle_id": list("abcde"), "packet_bytes": 300, "position_m": positions}
    watch(page, url, lab, lab.step({"columns": cars}))
    for menu, third in (("#site", "x2y0"), ("#vehicle", "b")):
        page.focus(menu)
        for _ in range(2):
            page.keyboard.press("ArrowDown")
        expect(page.locator(menu)).to_have_value(third)
    lab.step(CAR | {"packet_bytes": 300})
    expect(page.locator("#vehicle option")).to_have_count(7)
    expect(page.locator("#vehicle")).to_be_focused()
    page.locator("#map .selected").click(trial=True)  # fails if anything covers it


def test_every_name_in_the_grid_can_be_read(url, page, lab):
    # Each colour, in each role.
    vehicles = [report(f"v{i}", f"c{i}") for i in range(6)] + [report("far", "c6"), report("near", "c7")]
    watch(page, url, lab, lab.step(vehicles))
    bridges = [report("hub") | {"clusters": ["c7", *(f"c{i}" for i in range(6))]}]
    await_window(page, lab.step(bridges))
    assert page.locator("#grid .name").count() >= len(vehicles)
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        for selected in ("", "far", "near"):
            page.select_option("#vehicle", selected)
            assert page.evaluate(LEAST_CONTRAST) > 3, (scheme, selected)


@pytest.mark.parametrize(
    "settings",
    [
        None,
        {"clock": "stepped", "sites": {"spacing_m": 500}},
        {"clock": "stepped", "plane_origin": {"latitude_deg": 48, "longitude_deg": 11}},
        {"clock": "stepped", "sites": [{"site_id": "s", "latitude_deg": 48, "longitude_deg": 11}], **PACKETS},
    ],
)
def test_the_empty_page_gives_commands_that_work_and_cannot_be_frozen(url, page, lab, settings):
    needs("curl")
    lab.configure(**settings) if settings else lab.delete()
    page.goto(f"{url}/#cell={lab.cell}")
    expect(page.locator("#empty")).to_be_visible()
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#pause")).to_have_text("Pause")
    reply = run_first_report(page)
    if settings:
        expect(page.locator("#grid rect.granted[data-vehicle=v1]").first).to_be_visible()
    else:  # in real time, the vehicle may be gone before a slow browser draws it
        assert reply.endswith(b'{"accepted":1}')


def test_it_asks_for_the_token_and_tells_when_the_service_hangs_or_restarts(page):
    needs("curl")
    flags = ("--port", free_port(), "--token", "secret", "--workers", 1)
    with own_service(*flags) as api, Client(api.url, "lab", token="secret") as client:
        client.configure(clock="stepped")
        page.goto(f"{api.url}/#cell=lab")
        page.fill("#token", "secrte")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("That token is wrong")
        assert "secrte" not in page.url
        page.fill("#token", "secret")
        page.keyboard.press("Enter")
        expect(page).to_have_url(f"{api.url}/#cell=lab")
        run_first_report(page, MODE3_TOKEN="secret")
        expect(page.locator("#grid rect[data-vehicle=v1]").first).to_be_visible()
        os.kill(api.pid, signal.SIGSTOP)
        try:
            expect(page.locator("#link")).to_have_text("no answer")
            expect(page.locator("#notice")).to_contain_text("Window 0 is the last that came")
        finally:
            os.kill(api.pid, signal.SIGKILL)
        expect(page.locator("#link")).to_have_text("reconnecting…")
    with own_service(*flags) as api, Client(api.url, "lab", token="secret") as client:
        expect(page.locator("#empty-title")).to_have_text("There is no cell “lab”")
        client.configure(report_ttl_ms=60_000)
        client.report(report("back"))
        expect(page.locator("#grid rect[data-vehicle=back]").first).to_be_visible()
        expect(page.locator("#link")).to_have_text("live")
