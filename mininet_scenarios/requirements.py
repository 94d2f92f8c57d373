"""What a machine needs to run the lab."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from pathlib import Path

from mininet_scenarios.waiting import LabError

# Each program, and the Debian package that brings it.
PROGRAMS = {
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "ip": "iproute2",
    "tc": "iproute2",
    "ifconfig": "net-tools",
    "ethtool": "ethtool",
    "ping": "iputils-ping",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mount": "mount",
}


def search_path() -> str:
    """PATH, and the folders of system programs that a user's PATH leaves out."""
    return os.pathsep.join(
        [os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"]
    )


def mn_program() -> str:
    """The `mn` installed with `mnexec`. The copy on PyPI does not start on Python 3.12."""
    beside = Path(shutil.which("mnexec", path=search_path()) or "/usr/bin/mnexec").with_name("mn")
    return str(beside) if beside.exists() else "mn"


def missing_packages() -> list[str]:
    path = search_path()
    return sorted({package for p, package in PROGRAMS.items() if not shutil.which(p, path=path)})


def missing() -> list[str]:
    """Say what keeps the lab from running here and how to get it, a line each."""
    if sys.platform != "linux":
        return ["the lab needs Linux: use a virtual machine"]
    problems = []
    if packages := missing_packages():
        problems.append(f"programs are missing: sudo apt-get install {' '.join(packages)}")
    if os.geteuid() != 0:
        problems.append("the lab needs root to make network namespaces: run it with sudo")
    elif not packages and not _may_unshare():
        problems.append("root may not make namespaces here: a container needs --privileged")
    return problems


def require() -> None:
    if problems := missing():
        raise LabError("; ".join(problems))


def _may_unshare() -> bool:
    probe = ["unshare", "--net", "--mount", "true"]
    return subprocess.run(probe, capture_output=True, env={"PATH": search_path()}).returncode == 0
