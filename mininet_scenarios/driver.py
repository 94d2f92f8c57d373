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
import mininet.util

# Mininet would raise limits of the whole machine, and on a failure kill processes by name and
# empty /tmp. The lab's namespaces clean up instead.
mininet.net.fixLimits = lambda: None

_MAX_NODES, _answer_to, *_terminal = map(int, os.environ["OFFPEAK_LAB"].split())
_answers = open(_answer_to, "w", buffering=1)  # noqa: SIM115


def cleanup() -> None:
    pass


def _answer(value: object) -> None:
    print(json.dumps(value), file=_answers)


def buildTopo(topos: dict[str, Any], spec: str) -> Any:
    """Tell a topology that cannot be built from a Mininet that fails."""
    try:
        if spec.partition(",")[0] not in topos:
            raise ValueError(f"there is no such topology; there are {', '.join(sorted(topos))}")
        topo = mininet.util.buildTopo(topos, spec)
        if not topo.switches() or len(topo.nodes()) > _MAX_NODES:
            raise ValueError(f"the lab needs a switch, and holds {_MAX_NODES:,} switches and hosts")
    except Exception as error:
        _answer({"refused": str(error)})
        sys.exit()
    return topo


def _end(interface: Any) -> list[Any]:
    return [interface.node.name, interface.node.ports[interface], interface.name]


def _describe(net: Any) -> dict[str, Any]:
    return {
        "switches": {switch.name: int(switch.dpid, 16) for switch in net.switches},
        "hosts": {host.name: [host.IP(), host.MAC(), host.pid] for host in net.hosts},
        "links": [[_end(link.intf1), _end(link.intf2)] for link in net.links],
    }


def _prompt(net: Any) -> None:
    for standard, descriptor in enumerate(_terminal):
        os.dup2(descriptor, standard)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.stdout = open(1, "w", buffering=1)  # noqa: SIM115
    mininet.cli.CLI(net, stdin=sys.stdin)


def CLI(net: Any) -> None:
    if any(switch.datapath == "user" for switch in net.switches):
        # The userspace datapath does not finish checksums that the sender left to the hardware.
        for host in net.hosts:
            host.sendCmd(f"ethtool -K {host.defaultIntf()} tx off")
        for host in net.hosts:
            host.waitOutput()
    shell = mininet.cli.CLI(net, script=os.devnull)
    _answer(_describe(net))
    for line in sys.stdin:
        command = json.loads(line)
        if command is None:
            _prompt(net)
            # Taking the network apart link by link is slow, and the namespaces go anyway.
            sys.exit()
        shell.onecmd(command)
        sys.stdout.flush()
        _answer(None)
