"""Loaded into `mn` by `--custom`: describes the network, then takes commands on standard input.

`mn` puts the names defined here in place of its own. It runs in whichever Python `mn` has, and so
imports nothing of offpeak.
"""

from __future__ import annotations

import json
import os
import signal
import sys
from typing import Any

import mininet.cli
import mininet.net
import mininet.node

# Mininet would raise limits of the whole machine, and on a failure kill processes by name and
# empty /tmp. The lab's namespaces clean up instead.
mininet.net.fixLimits = lambda: None


def cleanup() -> None:
    pass


def _end(interface: Any) -> list[Any]:
    return [interface.node.name, interface.node.ports[interface], interface.name]


def _describe(net: Any) -> dict[str, Any]:
    return {
        "switches": {switch.name: int(switch.dpid, 16) for switch in net.switches},
        "hosts": {host.name: [host.IP(), host.MAC(), host.pid] for host in net.hosts},
        "links": [[_end(link.intf1), _end(link.intf2)] for link in net.links],
    }


def _prompt(net: Any, terminal: list[int]) -> None:
    for standard, descriptor in enumerate(terminal):
        os.dup2(descriptor, standard)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.stdout = open(1, "w", buffering=1)  # noqa: SIM115
    mininet.cli.CLI(net, stdin=sys.stdin)


def CLI(net: Any) -> None:
    answer_to, *terminal = map(int, os.environ["OFFPEAK_LAB_FDS"].split())
    answers = open(answer_to, "w", buffering=1)  # noqa: SIM115
    if any(switch.datapath == "user" for switch in net.switches):
        # The userspace datapath does not finish checksums that the sender left to the hardware.
        for host in net.hosts:
            host.sendCmd(f"ethtool -K {host.defaultIntf()} tx off")
        for host in net.hosts:
            host.waitOutput()
    shell = mininet.cli.CLI(net, script=os.devnull)
    print(json.dumps(_describe(net)), file=answers)
    for line in sys.stdin:
        command = json.loads(line)
        if command is None:
            _prompt(net, terminal)
            # Taking the network apart link by link is slow, and the namespaces go anyway.
            sys.exit()
        shell.onecmd(command)
        sys.stdout.flush()
        print("null", file=answers)
