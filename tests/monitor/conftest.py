import pytest

from tests.support.system import require

WIDE = {"width": 1280, "height": 720}


@pytest.fixture(scope="module")
def tab():
    """One for all of a file's tests, since each new one is a new process."""
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=20_000)
    chromium = require("chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()


@pytest.fixture
def visit(tab, monitored, cleanup):
    """Opens the page. Its `complaints` are console lines, errors, dialogs and foreign requests."""

    def listen(event, hear):
        tab.on(event, hear)
        cleanup.callback(tab.remove_listener, event, hear)

    def open_page(fragment="", viewport=WIDE, color_scheme="light"):
        tab.set_viewport_size(viewport)
        tab.emulate_media(color_scheme=color_scheme)
        tab.goto(monitored.url + fragment)
        return tab

    tab.complaints = complaints = []
    for event in ("console", "pageerror", "dialog"):
        listen(event, lambda what: complaints.append(str(what)))
    listen("request", lambda to: to.url.startswith(monitored.url) or complaints.append(to.url))
    cleanup.callback(tab.goto, "about:blank")
    return open_page
