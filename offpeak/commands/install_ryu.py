"""`offpeak install-ryu`: real Ryu for this Python environment."""

from __future__ import annotations

import json

import click

from offpeak import ryu_install

EPILOG = """\b
Example:
  offpeak install-ryu && ryu-manager ryu_apps.offpeak_controller
"""


@click.command(epilog=EPILOG)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(as_json: bool) -> None:
    """Install real Ryu into this Python environment.

    `pip install ryu` fails today, and its ryu-manager would not start. This builds Ryu 4.34 with
    the setuptools that it needs, installs it, and changes one import in the ryu-manager program.
    A second run changes nothing.
    """
    program = ryu_install.install(lambda step: click.echo(f"offpeak: {step}", err=True))
    click.echo(json.dumps({"program": str(program)}) if as_json else f"{program} is ready")
