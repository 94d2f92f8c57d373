"""`offpeak events`."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from typing import Any

import click

from offpeak import output
from offpeak.client import ApiError, Client
from offpeak.remote import client_options, local_time

EXAMPLES = """\b
Examples:
  offpeak events
  offpeak events --follow --ports
  offpeak events --after 120 --json
"""
_RETRY_S = 1.0


@click.command("events", epilog=EXAMPLES)
@click.option(
    "-f",
    "--follow",
    is_flag=True,
    help="Keep printing, across restarts of the controller. With --json, one event a line.",
)
@click.option(
    "--after", type=click.IntRange(0), default=0, metavar="N", help="Only events numbered above N."
)
@click.option("--ports", is_flag=True, help="Only changes of ports.")
@client_options
def command(client: Client, follow: bool, after: int, ports: bool, as_json: bool) -> None:
    """Print a running controller's log: ports, modes, switches and hosts."""
    source = _follow(client, after) if follow else client.get(f"/events?after={after}")["events"]
    events = (event for event in source if not ports or event["kind"] == "port")
    if as_json and not follow:
        output.print_json({"events": list(events)})
        return
    for event in events:
        if as_json:
            click.echo(json.dumps(event))
        else:
            when = local_time(event["time"], "milliseconds")
            output.say(f"{when} {event['number']:>5} {event['kind']:<7} {event['message']}")


def _follow(client: Client, after: int) -> Iterator[Any]:
    # A controller that was never there is an error. One that goes away is waited for.
    client.get("/status")
    while True:
        try:
            for event in client.follow(after):
                after = event["number"]
                yield event
        except ApiError as error:
            if not _is_outage(error):
                raise
            output.warn(f"{error}; waiting for it")
        _wait_for(client)
        output.note("the controller is back")


def _wait_for(client: Client) -> None:
    while True:
        time.sleep(_RETRY_S)
        try:
            client.get("/status")
            return
        except ApiError as error:
            if not _is_outage(error):
                raise


def _is_outage(error: ApiError) -> bool:
    """No answer, or a proxy's word that it got none."""
    return error.status in (0, 502, 503, 504)
