"""Headless Chromium for tests of pages: `with open_page(path) as page: ...`."""

import shutil
from contextlib import contextmanager

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def open_page(path, width=1280, height=900):
    """A Playwright page with every figure drawn. Fails on a console error, a dialog or any request."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    api = pytest.importorskip("playwright.sync_api")
    address = path.resolve().as_uri()
    problems = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page(viewport={"width": width, "height": height}, offline=True)
        page.set_default_timeout(90_000)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: request.url != address and problems.append(request.url))
        page.goto(address)
        if page.locator(".plot").count() and not problems:
            page.wait_for_selector("body[data-drawn]")
        assert problems == []
        yield page
        browser.close()
    assert problems == []
