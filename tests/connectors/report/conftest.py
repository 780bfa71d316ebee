import pytest
from playwright.sync_api import sync_playwright

from tests.services.programs import require

SCREENS = {
    "desktop": {"viewport": {"width": 1280, "height": 900}},
    "phone": {"viewport": {"width": 380, "height": 700}, "is_mobile": True, "has_touch": True},
}


@pytest.fixture(scope="package")
def browser():
    chromium = require("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Open a file offline. The test fails if the page logs a fault or asks for anything else."""
    faults, contexts = [], []

    def note(message):
        if message.type in ("warning", "error"):
            faults.append(message.text)

    def open_file(path, screen="desktop", **options):
        contexts.append(browser.new_context(offline=True, **SCREENS[screen], **options))
        page = contexts[-1].new_page()
        page.on("request", lambda asked: asked.url == path.as_uri() or faults.append(asked.url))
        page.on("console", note)
        page.on("pageerror", faults.append)
        page.goto(path.as_uri())
        return page

    yield open_file
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"
