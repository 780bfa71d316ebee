import pytest
from playwright.sync_api import sync_playwright

from tests.services.programs import require


@pytest.fixture(scope="module")
def browser():
    chromium = require("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page logs an error or asks for anything else.

    The page's own content security policy is off, so that it cannot hide a fault in escaping.
    """
    faults = []
    with browser.new_context(bypass_csp=True, offline=True) as context:

        def open_file(path):
            page = context.new_page()
            page.on("request", lambda asked: asked.url == path.as_uri() or faults.append(asked.url))
            page.on("console", lambda message: faults.append(message.text))
            page.on("pageerror", faults.append)
            page.goto(path.as_uri())
            return page

        yield open_file
    assert faults == []
