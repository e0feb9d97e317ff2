"""A browser, for the tests of the pages."""

import pytest
from playwright.sync_api import expect

from benchmarks.browser import CHROMIUM, chromium
from tests.support.services import needs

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
