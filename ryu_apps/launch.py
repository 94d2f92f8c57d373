"""Starting the app under a manager: Ryu's where it is installed, os-ken's otherwise."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Literal

from ryu_apps import ryu_manager
from topology.errors import OffpeakError

Manager = Literal["ryu", "os-ken"]

APP = "ryu_apps.offpeak_controller"
PROGRAMS: dict[Manager, str] = {"ryu": "ryu-manager", "os-ken": "osken-manager"}
REMEDIES: dict[Manager, str] = {
    "ryu": "offpeak install-ryu",
    "os-ken": "pip install 'os-ken>=2.8,<4'",
}


def program_path(manager: Manager) -> Path | None:
    """Where this Python environment has the manager's program. PATH may lead to another's."""
    try:
        files = metadata.distribution(manager).files or []
    except metadata.PackageNotFoundError:
        return None
    paths = (Path(file.locate()).resolve() for file in files if file.name == PROGRAMS[manager])
    return next((path for path in paths if path.is_file()), None)


def available_managers() -> list[Manager]:
    """The managers that can start here, the preferred one first."""
    found: list[Manager] = []
    ryu = program_path("ryu")
    # As pip writes it, the program dies on today's eventlet.
    if ryu and ryu_manager.__name__.encode() in ryu.read_bytes():
        found.append("ryu")
    if program_path("os-ken"):
        found.append("os-ken")
    return found


def manager_command(
    *,
    manager: Manager | None = None,
    ofp_host: str = "127.0.0.1",
    ofp_port: int = 6653,
    api_host: str = "127.0.0.1",
    api_port: int = 8080,
    extra: Sequence[str] = (),
) -> tuple[list[str], dict[str, str]]:
    """The command that runs the app, and what to add to its environment.

    `extra` holds more of the manager's flags, then more apps.
    """
    available = available_managers()
    manager = manager or next(iter(available), "os-ken")
    if manager not in available:
        raise OffpeakError(f"{PROGRAMS[manager]} is not ready here: run {REMEDIES[manager]}")
    argv = [str(program_path(manager)), "--ofp-listen-host", ofp_host]
    # A manager listens on one of the two: the second if `extra` gives it a key.
    argv += ["--ofp-tcp-listen-port", str(ofp_port), "--ofp-ssl-listen-port", str(ofp_port)]
    if manager == "ryu":
        argv += ["--wsapi-host", api_host, "--wsapi-port", str(api_port)]
    quiet = [f"ignore:::{name}" for name in ryu_manager.NOISY_MODULES]
    environment = {
        "OFFPEAK_API_HOST": api_host,
        "OFFPEAK_API_PORT": str(api_port),
        "PYTHONWARNINGS": ",".join(filter(None, [os.environ.get("PYTHONWARNINGS"), *quiet])),
    }
    return [*argv, *extra, APP], environment
