"""Real headless Chromium for the tests of reports. conftest.py offers these fixtures to every test.

def test_report(open_report, tmp_path):
    tab = open_report(tmp_path / "report.html")  # a Playwright page
    assert tab.inner_text("h1") == "How fertility fell"
"""

import shutil

import pytest

PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


@pytest.fixture(scope="module")
def chromium():
    """One browser a module: Playwright keeps an event loop running, which other tests should not meet."""
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        pytest.skip(f"no browser is on PATH; looked for {', '.join(PROGRAMS)}")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def open_report(chromium):
    """Open a page offline. The test fails if the page asks for anything, logs an error or opens a dialog."""
    context = chromium.new_context(offline=True)
    faults = []

    def open_page(path, width=1200, height=900):
        tab, address = context.new_page(), path.resolve().as_uri()
        tab.set_viewport_size({"width": width, "height": height})
        tab.on("request", lambda asked: asked.url.startswith((address, "data:")) or faults.append(asked.url))
        tab.on("console", lambda message: message.type != "error" or faults.append(message.text))
        tab.on("pageerror", lambda error: faults.append(str(error)))
        tab.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        tab.goto(address)
        return tab

    yield open_page
    context.close()
    assert not faults, faults
