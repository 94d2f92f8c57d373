"""The package as plain pip installs it, outside the checkout."""

import json
import os
import shutil
import socket
import subprocess
import sys
import zipfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest

from mininet_scenarios.waiting import wait_for

pytestmark = pytest.mark.live

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("mininet_scenarios", "offpeak", "ryu_apps", "topology")
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("OFFPEAK_", "PYTHON"))}


def run(*argv, cwd):
    done = subprocess.run(argv, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def packaged(folder):
    """The packages' files under `folder`, by name."""
    files = (file for package in PACKAGES for file in (folder / package).rglob("*"))
    return {
        str(file.relative_to(folder)): file.read_bytes()
        for file in files
        if file.is_file() and "__pycache__" not in file.parts
    }


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with the source as a git repository, its wheel, and a venv that has the wheel."""
    home = tmp_path_factory.mktemp("installed")
    source = home / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("*.pyc"))
    for name in (".gitignore", "LICENSE", "README.md", "pyproject.toml", "setup.cfg"):
        shutil.copy(ROOT / name, source)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "source"]):
        run(*git, *step, cwd=source)
    run(sys.executable, "-m", "venv", "venv", cwd=home)
    # Built through the git URL, this is the wheel that `pip install git+...` installs.
    run("venv/bin/pip", "wheel", "--no-deps", f"git+{source.as_uri()}", cwd=home)
    run("venv/bin/pip", "install", "--no-compile", *home.glob("*.whl"), cwd=home)
    return home


def test_the_wheel_has_every_file_of_the_packages(home):
    [wheel] = home.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(home / "unpacked")
    assert packaged(home / "unpacked") == packaged(home / "source")


def test_the_demo_runs_on_os_ken(home):
    result = json.loads(run("venv/bin/offpeak", "demo", "--json", cwd=home))
    assert result["manager"] == "os-ken"
    assert result["moved"] and result["ports_shut"] and result["packets_sent"]
    assert (result["packets_lost"], result["ports_dark_after_wake"]) == (0, 0)


def test_the_controller_serves_the_page_and_stops_on_sigterm(home):
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as other,
    ):
        api, openflow = (str(free.getsockname()[1]) for free in (one, other))

    def page():
        assert controller.poll() is None
        with closing(HTTPConnection(f"127.0.0.1:{api}", timeout=60)) as connection:
            try:
                connection.request("GET", "/offpeak/")
            except ConnectionRefusedError:
                return None
            return connection.getresponse().read()

    argv = ["venv/bin/offpeak", "controller", "--api-port", api, "--ofp-port", openflow]
    with subprocess.Popen([*argv, "--state-dir", "state"], cwd=home, env=ENVIRONMENT) as controller:
        try:
            assert b"app.js" in wait_for(page, "the page", 120)
            controller.terminate()
            assert controller.wait(60) == 0
        finally:
            controller.kill()
