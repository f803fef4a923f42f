"""The system's Chromium, headless, and asking for nothing of its own."""

import contextlib
import importlib.util
import shutil

import pytest

CHROMIUM = shutil.which("chromium")
needs_browser = pytest.mark.skipif(
    not (CHROMIUM and importlib.util.find_spec("playwright")),
    reason="needs chromium, and the browser extra that `make test-system` installs",
)
_QUIET = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
NO_LOOKUPS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextlib.contextmanager
def chromium(*flags):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_QUIET, *flags])
        with contextlib.closing(browser):
            yield browser
