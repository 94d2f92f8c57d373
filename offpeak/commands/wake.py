"""`offpeak wake`."""

from __future__ import annotations

import click

from offpeak import output
from offpeak.client import Client
from offpeak.remote import client_options, print_status

EXAMPLES = """\b
Examples:
  offpeak wake
  offpeak wake --all
"""


@click.command("wake", epilog=EXAMPLES)
@click.option(
    "--all",
    "all_ports",
    is_flag=True,
    help="Raise every shut port, even one that an operator shut. For when the state is lost.",
)
@client_options
def command(client: Client, all_ports: bool, as_json: bool) -> None:
    """Restore the peak mapping, and return once the switches have confirmed."""
    with output.progress("Waking"):
        status = client.put("/mode", {"mode": "peak", "all": all_ports})
    print_status(status, as_json)
