"""The system's Chromium and Firefox, headless, and asking for nothing of their own."""

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import subprocess

import pytest

CHROMIUM = shutil.which("chromium")
needs_browser = pytest.mark.skipif(
    not (CHROMIUM and importlib.util.find_spec("playwright")),
    reason="needs chromium, and the browser extra that `make test-system` installs",
)
_QUIET = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
_FIREFOX_PREFERENCES = {
    "network.manage-offline-status": False,  # loopback alone would count as offline
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.proxy.type": 0,
    "datareporting.policy.dataSubmissionEnabled": False,
    "termsofuse.bypassNotification": True,
}
NO_LOOKUPS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextlib.contextmanager
def chromium(*flags):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_QUIET, *flags])
        with contextlib.closing(browser):
            yield browser


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


@contextlib.contextmanager
def browsing(program, url, folder, authority=None, flags=()):
    """An undriven browser with a new profile, open at `url`. It trusts the `authority` file."""
    home = folder / program
    profile = home / ".pki/nssdb"  # where Chromium looks for authorities; Firefox is told
    profile.mkdir(parents=True)
    if authority:
        certutil = ["certutil", "-d", f"sql:{profile}"]
        subprocess.run([*certutil, "-N", "--empty-password"], check=True)
        subprocess.run([*certutil, "-A", "-n", "test", "-t", "C,,", "-i", authority], check=True)
    if program == "chromium":
        options = ["--no-sandbox", "--remote-debugging-port=0", f"--user-data-dir={home}", *_QUIET]
    else:
        options = ["--no-remote", "--profile", profile]
        lines = (f'user_pref("{k}", {json.dumps(v)});' for k, v in _FIREFOX_PREFERENCES.items())
        (profile / "user.js").write_text("\n".join(lines))
    with (
        (home / "log").open("w") as log,
        subprocess.Popen(
            [program, "--headless", *options, *flags, url],
            stdout=log,
            stderr=log,
            env=os.environ | {"HOME": str(home)},
            process_group=0,
        ) as process,
    ):
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)
