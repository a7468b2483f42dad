import os
import shutil

import pytest

from tests.web.support import Sink

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
_BROWSERS = {
    "chromium": (("chromium", "chromium-browser", "google-chrome"), {"args": _QUIET}),
    # The channel drives an unpatched Firefox. Without a screen, it must be told that it has a mouse.
    "firefox": (
        ("firefox-esr", "firefox"),
        {"channel": "moz-firefox", "firefox_user_prefs": {"ui.primaryPointerCapabilities": 6}},
    ),
}


@pytest.fixture
def sink(tmp_path):
    with Sink(tmp_path) as sink:
        yield sink


@pytest.fixture(scope="package")
def browser():
    """Chromium, or with PAGE_BROWSER=firefox the system's Firefox."""
    kind = os.environ.get("PAGE_BROWSER", "chromium")
    names, options = _BROWSERS[kind]
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"the page's tests need {kind} on the PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        browser = getattr(playwright, kind).launch(executable_path=executable, **options)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A laptop's window. The test fails if a script throws, or if anything is fetched from elsewhere."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda note: faults.append(note.text) if "Error" in note.text and _is_a_bug(note.text) else None)
    page.on("request", lambda asked: None if asked.url.startswith("http://127.0.0.1:") else faults.append(asked.url))
    yield page
    page.close()
    assert faults == []


def _is_a_bug(logged):
    """The page catches and logs what goes wrong while it polls. Only a lost server or map is expected there."""
    return not any(expected in logged for expected in ("Failed to fetch", "NetworkError", "that map is gone"))
