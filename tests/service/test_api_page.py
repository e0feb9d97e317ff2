"""/docs, in headless Chromium."""

import pytest
from playwright.sync_api import expect

# Presses the buttons of each operation in /docs. It gives the texts that each then shows.
RUN_EACH = """async (operations) => {
    document.body.hidden = true; // saves the painting
    const replies = [];
    for (const operation of operations) {
        const find = (selector) => operation.querySelector(selector) ?? new Promise((resolve, reject) => {
            setTimeout(() => reject(new Error(`${operation.id} shows no ${selector}`)), 20_000);
            new MutationObserver((_, observer) => {
                if (!operation.querySelector(selector)) return;
                observer.disconnect();
                resolve(operation.querySelector(selector));
            }).observe(operation, { childList: true, subtree: true });
        });
        const texts = { id: operation.id };
        const buttons = [".opblock-summary-control", ".try-out__btn", ".execute"];
        for (const button of buttons) (await find(button)).click();
        const parts = {
            status: ".live-responses-table tbody .response-col_status",
            reply: ".live-responses-table tbody",
            description: ".opblock-description",
            curl: ".curl-command",
        };
        for (const name in parts) texts[name] = (await find(parts[name])).textContent;
        replies.push(texts);
        operation.querySelector(".opblock-summary-control").click();
    }
    return replies;
}"""


@pytest.mark.slow  # Swagger UI takes a second to open each operation
def test_the_api_page_runs_from_top_to_bottom_and_loads_nothing_from_another_host(url, api, page):
    paths = api.get("/openapi.json").json()["paths"]
    page.goto(f"{url}/docs/")
    operations = page.locator(".opblock")
    expect(operations).to_have_count(sum(map(len, paths.values())))
    ran = operations.evaluate_all(RUN_EACH)
    assert [each for each in ran if each["status"] not in {"200", "201", "202", "204"}] == []
    streams = [each for each in ran if "stream_" in each["id"]]
    assert len(streams) == 3
    for stream in streams:
        assert "This stream has no end" in stream["description"]
        assert "-N" in stream["curl"]
        assert '"vehicle_id":"v1"' in stream["reply"]
    assert api.get("/v1/cells/example").status_code == 404
    assert api.get("/v1/cells/default").json()["clock"] == "realtime"
    assert page.errors == []
    assert all(address.startswith((url, "data:")) for address in page.addresses)
