"""A real browser, for the report's tests and its picture."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, sync_playwright


def find_browser() -> str | None:
    return shutil.which("chromium") or shutil.which("google-chrome")


@contextmanager
def offline_browser() -> Iterator[Browser]:
    """It can find no host, so neither a page nor the browser itself reaches the network."""
    with sync_playwright() as driver:
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
        yield driver.chromium.launch(executable_path=find_browser(), args=flags)
