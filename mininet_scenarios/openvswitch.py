"""An Open vSwitch of the lab's own, and its view of ports and rules."""

from __future__ import annotations

import os
import re
import resource
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mininet_scenarios.namespaces import OVS_DIR, Log, Namespaces
from mininet_scenarios.waiting import LabError, wait_for

DATABASE = f"unix:{OVS_DIR}/db.sock"
PID_FILE = f"{OVS_DIR}/ovs-vswitchd.pid"

_DESCRIPTION = re.compile(r"^ *(\d+)\(.*\n +config: +(.*)\n +state: +(.*)", re.MULTILINE)
_COUNTERS = re.compile(r"port +(\d+): rx pkts=(\d+).*\n +tx pkts=(\d+)")


@dataclass(frozen=True)
class Port:
    """`shut` is the port's own setting; it is `live` when it is not shut and has a carrier."""

    shut: bool
    live: bool
    rx_packets: int
    tx_packets: int


def favour(pid: int) -> None:
    """Run a process that stands for hardware ahead of the machine's other work, if allowed."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, -10)
    with suppress(OSError), open(f"/proc/{pid}/autogroup", "w") as session:
        session.write("-10")


class OpenVSwitch:
    def __init__(self, inside: Namespaces, log: Log) -> None:
        self._inside = inside
        output: dict[str, Any] = {"stdout": log.file, "stderr": log.file}
        quiet = ["-vsyslog:off", "-vconsole:warn", "--pidfile"]
        inside.run("ovsdb-tool", "create", f"{OVS_DIR}/conf.db")
        server = inside.spawn(
            "ovsdb-server", f"{OVS_DIR}/conf.db", f"--remote=p{DATABASE}", *quiet, **output
        )
        listening = inside.path(f"{OVS_DIR}/db.sock").exists
        wait_for(lambda: listening() or server.poll() is not None, "ovsdb-server", every_s=0.005)
        inside.run("ovs-vsctl", "--retry", "--timeout=10", "--no-wait", "init")
        self.datapath = "kernel" if self._kernel_has_datapath() else "user"
        if self.datapath == "user" and not os.path.exists("/dev/net/tun"):
            raise LabError("Open vSwitch needs its kernel module or /dev/net/tun, and has neither")
        self.pid = inside.spawn("ovs-vswitchd", DATABASE, *quiet, **output).pid
        favour(self.pid)
        allow_many_files(self.pid)

    def _kernel_has_datapath(self) -> bool:
        try:
            self._inside.run("ovs-dpctl", "add-dp", "probe")
        except LabError:
            return False
        self._inside.run("ovs-dpctl", "del-dp", "probe")
        return True

    def ofctl(self, command: str, bridge: str, *args: object) -> str:
        return self._inside.run("ovs-ofctl", "-O", "OpenFlow13", command, bridge, *args)

    def bridges(self) -> set[str]:
        return set(self._inside.run("ovs-vsctl", "list-br").split())

    def rules(self, bridge: str) -> list[str]:
        lines = self.ofctl("dump-flows", bridge, "--no-stats", "--no-names").splitlines()
        return sorted(line.strip() for line in lines)

    def ports(self, bridge: str) -> dict[int, Port]:
        counters = _COUNTERS.findall(self.ofctl("dump-ports", bridge, "--no-names"))
        packets = {number: (int(rx), int(tx)) for number, rx, tx in counters}
        return {
            int(number): Port(
                "PORT_DOWN" in config,
                "PORT_DOWN" not in config and "LINK_DOWN" not in state,
                *packets.get(number, (0, 0)),
            )
            for number, config, state in _DESCRIPTION.findall(self.ofctl("dump-ports-desc", bridge))
        }


def allow_many_files(pid: int) -> None:
    """A port takes a socket and a Mininet node a terminal, so the usual 1,024 run out."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError):
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (min(most, 65536), most))
