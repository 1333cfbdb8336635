import os
import shutil

import pytest

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        give_up = pytest.fail if os.environ.get("SPECTRODYN_REQUIRE_BROWSER") == "1" else pytest.skip
        give_up("there is no chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)  # only against hangs
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=QUIET) as running:
        yield running


@pytest.fixture
def page(browser):
    """Fails the test if a script fails, the page's own policy blocks something, or it asks another host."""
    trouble = []
    with browser.new_page(viewport={"width": 1300, "height": 900}, color_scheme="light") as opened:
        opened.on("pageerror", lambda error: trouble.append(error.stack))
        opened.on("console", lambda line: trouble.extend([line.text] * ("Content Security Policy" in line.text)))
        own = ("http://127.0.0.1:", "file:", "data:")
        opened.on("request", lambda request: trouble.extend([request.url] * (not request.url.startswith(own))))
        yield opened
    assert not trouble
