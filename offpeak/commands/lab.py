"""`offpeak lab`: a scenario in Mininet, with its prompt."""

from __future__ import annotations

import re
import shlex
import socket

import click

from mininet_scenarios.lab import Lab
from mininet_scenarios.mn import OPENFLOW_PORT
from mininet_scenarios.waiting import LabError
from mininet_scenarios.wiring import custom_file, wire
from offpeak.demo import startup
from offpeak.demo.rig import Rig
from offpeak.inputs import Inputs, input_options, read_scenario
from offpeak.output import note, print_table, progress, write_atomic
from ryu_apps.launch import Manager
from topology.errors import InputError
from topology.planning.embedding import embed

EPILOG = """\b
Examples:
  offpeak lab examples/campus.yaml
  offpeak lab --topo fattree,4
  offpeak lab examples/campus.yaml --controller 127.0.0.1:6633
  offpeak lab examples/campus.yaml --export campus.py
"""


def _address(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::(\d{1,5}))?", text, re.ASCII)
    if not found or not 0 < (port := int(found[3] or OPENFLOW_PORT)) < 65536:
        raise ValueError(f"{text!r} is not an address such as 127.0.0.1:{OPENFLOW_PORT}")
    return found[1] or found[2], port


@click.command(epilog=EPILOG)
@click.argument("file", required=False)
@input_options
@click.option("--topo", metavar="NAME", help="A topology of mn's, or fattree,K, in place of FILE.")
@click.option(
    "--controller", type=_address, metavar="HOST[:PORT]", help="A controller that already runs."
)
@click.option(
    "--shape/--no-shape",
    default=True,
    help="Hold cables of up to 1 Gb/s to their capacity. [default: shape]",
)
@click.option("--export", metavar="OUT.py", help="Only write a file for `mn --custom`.")
@startup.api_port_option
@startup.manager_option
def command(
    file: str | None,
    inputs: Inputs,
    topo: str | None,
    controller: tuple[str, int] | None,
    shape: bool,
    export: str | None,
    api_port: int | None,
    manager: Manager | None,
) -> None:
    """Start a scenario in Mininet, with its prompt.

    The lab has an Open vSwitch and namespaces of its own, and leaving the prompt removes it all.
    The switches use the controller at 127.0.0.1:6653 if there is one; otherwise the lab starts
    one that knows FILE. It needs root and uses sudo to get it.
    """
    if export and topo:
        raise click.UsageError("--export takes a FILE, or nothing for the fat tree alone")
    if export:
        _export(file, inputs, shape, export)
        return
    if bool(file) == bool(topo):
        raise click.UsageError("give either FILE or --topo")
    startup.become_root(file, inputs)
    startup.exit_on_signals()
    scenario = read_scenario(file, inputs, need_networks=True) if file else None
    if not (controller or manager or api_port is not None or startup.is_free(OPENFLOW_PORT)):
        controller = "127.0.0.1", OPENFLOW_PORT
    if controller:
        _check_reachable(controller)
    elif scenario:
        scenario = embed(scenario)

    port = 0 if controller else startup.choose_api_port(api_port)
    with progress("Starting Mininet"):
        network = scenario or str(topo)
        lab = Rig(network, api_port=port, shape=shape and bool(scenario), terminal=True)
    with lab:
        if controller:
            lab.use_controller(*controller)
            note("The switches connect to the controller at {}:{}.".format(*controller))
        else:
            with progress("Starting the controller"):
                lab.controller.start(scenario, manager=manager)
            url = lab.controller.url
            note(f"The controller's page is at {url}/offpeak/")
            note(f"In another terminal, try `offpeak sleep --url {url}`.")
        if scenario:
            _print_renamed(lab)
        lab.prompt()


def _export(file: str | None, inputs: Inputs, shape: bool, path: str) -> None:
    wiring = wire(read_scenario(file, inputs, need_networks=True), shape=shape) if file else None
    write_atomic(path, custom_file(wiring))
    topo = "fattree,4" if not file else "scenario --link tc" if shape else "scenario"
    note(
        f"sudo mn --custom {shlex.quote(path)} --topo {topo} --controller remote "
        "--switch ovs,protocols=OpenFlow13"
    )


def _check_reachable(address: tuple[str, int]) -> None:
    host, port = address
    try:
        socket.create_connection(address, timeout=5).close()
    except UnicodeError:
        raise InputError(f"--controller: {host!r} is not a host's name") from None
    except OSError as error:
        raise LabError(f"no controller at {host}:{port}: {error.strerror or error}") from None


def _print_renamed(lab: Lab) -> None:
    names = [(id_, s.name) for id_, s in lab.switches.items()]
    names += [(id_, host.name) for id_, host in lab.hosts.items()]
    if renamed := [(id_, name) for id_, name in names if id_ != name]:
        print_table(["In the file", "In Mininet"], renamed)
