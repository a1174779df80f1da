"""The explorer in a process of its own, and a headless Chromium to look at it. The tests use the latter too."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None
)
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def explorer(folder: Path, *arguments: str, **environment: str) -> Iterator[str]:
    """Yield the address. The server's log and temporary files go into the folder."""
    log = folder / "explorer.log"
    command = [sys.executable, "-m", "dxunc", "explore", "--no-browser", *arguments]
    variables = os.environ | {"TMPDIR": str(folder), "DXUNC_NO_CACHE": "1"} | environment
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file, env=variables) as server:
        try:
            while not (address := re.search(r"http://\S+/", log.read_text())):
                if server.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.1)
            yield address[0]
        finally:
            server.send_signal(signal.SIGTERM)


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
        yield browser
        browser.close()
