"""A real JupyterLab on loopback, and headless Chromium to drive it."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request

import psutil
import pytest

BROWSER_NAMES = ("chromium", "chromium-browser", "google-chrome")
NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("QPLIB_BROWSER") or next(
        filter(None, map(shutil.which, BROWSER_NAMES)), None
    )
    if not path:
        stop = pytest.fail if os.environ.get("QPLIB_REQUIRE_BROWSER") else pytest.skip
        stop("no Chromium on PATH or in QPLIB_BROWSER, so the explorers were not driven")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=NO_NETWORK)


@pytest.fixture(scope="session")
def lab(browser, tmp_path_factory):
    """Run `qplib lab` outside the checkout, and yield a function from a page's path to its URL."""
    folder, token = tmp_path_factory.mktemp("lab"), secrets.token_hex(16)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"),
        *(f"--IdentityProvider.token={token}", "--LabApp.expose_app_in_browser=True"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR")
    environment = os.environ | {name: str(folder / name) for name in homes}
    with (folder / "log").open("w") as log:
        command = [sys.executable, "-m", "qplib", "lab", *options]
        server = psutil.Popen(
            command, cwd=folder, env=environment, stdout=log, stderr=subprocess.STDOUT
        )
    try:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(600):
            try:
                direct.open(f"http://127.0.0.1:{port}/api").close()
                break
            except OSError:
                time.sleep(0.2)
        yield lambda path: f"http://127.0.0.1:{port}/{path}?token={token}"
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()
