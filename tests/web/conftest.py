import os
import shutil

import pytest

from tests.web.support import Sink

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def sink(tmp_path):
    with Sink(tmp_path) as sink:
        yield sink


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the page's tests need chromium on the PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_QUIET)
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
    return not any(expected in logged for expected in ("Failed to fetch", "that map is gone"))
