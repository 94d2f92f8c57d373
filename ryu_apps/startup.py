"""Reads the environment, refuses what would be unsafe, and builds the logic from the journal."""

from __future__ import annotations

import os
import secrets
import socket
import time
from collections.abc import Iterable
from pathlib import Path

from ryu_apps import jobs
from ryu_apps.config import Config, load_config
from ryu_apps.core.controller import Controller
from ryu_apps.journal import Journal
from topology.errors import OffpeakError
from topology.formats import load
from topology.policy import CONTROLLER_DEFAULTS


def state_directory() -> Path:
    if given := os.environ.get("OFFPEAK_STATE_DIR"):
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "offpeak"


def refuse_taken_ports(addresses: Iterable[tuple[str, int]]) -> None:
    """The manager binds with SO_REUSEPORT, so a second controller would share a port unnoticed."""
    for host, port in addresses:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((host, port))
            except OSError as error:
                raise OffpeakError(
                    f"cannot listen on {host}:{port}: {error.strerror}. "
                    "Is another controller running?"
                ) from None


def build() -> tuple[Controller, int]:
    """Return the logic, and the number of the last event that an earlier run logged."""
    config_path, source = os.environ.get("OFFPEAK_CONFIG"), os.environ.get("OFFPEAK_SCENARIO")
    config = load_config(Path(config_path)) if config_path else Config()
    loaded = load(Path(source)) if source else None
    if loaded:
        policy = CONTROLLER_DEFAULTS.updated({**config.policy, **loaded.scenario.policy})
        scenario = jobs.prepare(loaded.scenario, policy)
    journal = Journal(state_directory())
    core = restore(config, journal)
    logged = max(map(int, journal.saved.get("event", ())), default=0)
    if loaded and source:
        core.start_with(scenario, source)
        for warning in loaded.warnings:
            core.ctx.log("warning", f"{source}: {warning}")
    return core, logged


def restore(config: Config, journal: Journal) -> Controller:
    def attempt() -> Controller:
        return Controller(config, journal, secrets.token_bytes(32), time.monotonic(), time.time())

    try:
        return attempt()
    except (LookupError, TypeError, ValueError, AttributeError, OffpeakError) as error:
        if not journal.saved:
            raise
        journal.set_aside(f"its contents make no sense: {error!r}")
        return attempt()
