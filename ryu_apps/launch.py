"""Starting the app under a manager: Ryu's where it is installed, os-ken's otherwise."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Literal

from topology.errors import OffpeakError

Manager = Literal["ryu", "os-ken"]

APP = "ryu_apps.offpeak_controller"
PROGRAMS: dict[Manager, str] = {"ryu": "ryu-manager", "os-ken": "osken-manager"}
REMEDIES: dict[Manager, str] = {
    "ryu": "offpeak install-ryu",
    "os-ken": "pip install 'os-ken>=2.8,<4'",
}

# Importing eventlet makes these warn of deprecations that no operator can act on.
_NOISY_MODULES = ("ryu.lib.hub", "os_ken.lib.hub", "dns.dnssecalgs.dsa")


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
    # Ryu's own launcher dies on today's eventlet; the one that works calls `run_ryu_manager`.
    if ryu and run_ryu_manager.__name__.encode() in ryu.read_bytes():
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
    argv = [str(program_path(manager))]
    argv += ["--ofp-listen-host", ofp_host, "--ofp-tcp-listen-port", str(ofp_port)]
    if manager == "ryu":
        argv += ["--wsapi-host", api_host, "--wsapi-port", str(api_port)]
    filters = [os.environ.get("PYTHONWARNINGS"), *(f"ignore:::{name}" for name in _NOISY_MODULES)]
    environment = {
        "OFFPEAK_API_HOST": api_host,
        "OFFPEAK_API_PORT": str(api_port),
        "PYTHONWARNINGS": ",".join(filter(None, filters)),
    }
    return [*argv, *extra, APP], environment


def run_ryu_manager() -> None:
    """Ryu's own `main`, after giving eventlet back the one name that Ryu 4.34 imports from it."""
    for name in _NOISY_MODULES:
        warnings.filterwarnings("ignore", module=name)
    from ryu.lib import hub

    # Ryu returns this as the body of a finished WebSocket; eventlet now wants an empty body there.
    vars(hub.eventlet.wsgi).setdefault("ALREADY_HANDLED", ())
    from ryu.cmd.manager import main

    main()
