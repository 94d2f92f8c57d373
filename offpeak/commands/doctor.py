"""`offpeak doctor`: what is missing for a live run, and how to get it."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import click

from mininet_scenarios import requirements
from offpeak import output
from ryu_apps import launch

EPILOG = """\b
Examples:
  offpeak doctor
  offpeak doctor --json
"""

_TUN = Path("/dev/net/tun")
_KERNEL_DATAPATH = Path("/sys/module/openvswitch")


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str
    required: bool = True


@click.command(epilog=EPILOG)
@output.json_option
@click.pass_context
def command(ctx: click.Context, as_json: bool) -> None:
    """Say what is missing for a live run, and how to get it.

    Changes nothing. Exits 1 if `offpeak demo` could not run. The controller alone needs only one
    of the two managers; planning offline needs nothing from this list.
    """
    checks = [*_managers(), *_lab()]
    ready = all(check.ok or not check.required for check in checks)
    if as_json:
        output.print_json({"version": 1, "ready": ready, "checks": list(map(asdict, checks))})
    else:
        output.print_table(None, [(_verdict(check), check.name, check.detail) for check in checks])
        output.say("Ready for a live run." if ready else "Not ready for a live run.")
    ctx.exit(0 if ready else 1)


def _verdict(check: Check) -> str:
    return "ok" if check.ok else "MISSING" if check.required else "optional"


def _managers() -> Iterator[Check]:
    available = launch.available_managers()
    used = next(iter(available), "os-ken")
    for manager, remedy in launch.REMEDIES.items():
        ok, detail = False, f"not installed: {remedy}"
        if manager in available:
            ok, detail = _version(str(launch.program_path(manager)))
            if not ok:
                detail += f"; mend it with: pip uninstall {manager} && {remedy}"
        elif launch.program_path(manager):
            detail = f"installed, but does not start as it comes: {remedy}"
        yield Check(manager, ok, detail, required=manager == used)


def _lab() -> Iterator[Check]:
    if sys.platform != "linux":
        yield Check("lab", False, "; ".join(requirements.missing()))
        return
    if packages := requirements.missing_packages():
        yield Check("packages", False, f"sudo apt-get install {' '.join(packages)}")
        return
    yield Check("Open vSwitch", *_version("ovs-vswitchd"))
    yield Check("Mininet", *_version(requirements.mn_program()))
    yield _root()
    if _KERNEL_DATAPATH.exists():
        yield Check("datapath", True, "kernel")
    elif _TUN.exists():
        yield Check("datapath", True, "userspace; the kernel module is not loaded")
    else:
        yield Check("datapath", False, f"no {_TUN}: sudo modprobe openvswitch, or tun")


def _root() -> Check:
    if os.geteuid() != 0 and shutil.which("sudo"):
        return Check("root", True, "the lab will ask sudo for it")
    problems = requirements.missing()
    return Check("root", not problems, "; ".join(problems) or "may make network namespaces")


def _version(program: str) -> tuple[bool, str]:
    """Really start the program: its version, or why it does not start."""
    environment = os.environ | {"PATH": requirements.search_path(), "PYTHONWARNINGS": "ignore"}
    try:
        done = subprocess.run(
            [program, "--version"], capture_output=True, text=True, timeout=120, env=environment
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, f"does not start: {error}"
    lines = (done.stdout + done.stderr).strip().splitlines() or ["no output"]
    return (False, f"does not start: {lines[-1]}") if done.returncode else (True, lines[0])
