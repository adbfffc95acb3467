import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        assert not os.environ.get("SOJOURN_REQUIRE_CHROMIUM"), "Chromium is not on the PATH."
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def show(browser):
    """Opens a file offline. The test fails if the page asks for more, or logs an error."""
    context = browser.new_context(offline=True, viewport={"width": 1100, "height": 800})
    faults = []

    def opened(path):
        page = context.new_page()
        page.on("request", lambda r: r.url.startswith(path.as_uri()) or faults.append(r.url))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert faults == []
