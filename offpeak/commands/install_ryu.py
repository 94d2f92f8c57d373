"""`offpeak install-ryu`: real Ryu for this Python environment."""

from __future__ import annotations

import click

from offpeak import output, ryu_install

EPILOG = """\b
Example:
  offpeak install-ryu && ryu-manager ryu_apps.offpeak_controller
"""


@click.command(epilog=EPILOG)
@output.json_option
def command(as_json: bool) -> None:
    """Install real Ryu into this Python environment.

    `pip install ryu` fails today, and its ryu-manager would not start. This builds Ryu 4.34 with
    the setuptools that it needs, installs it, and changes one import in the ryu-manager program.
    A second run changes nothing.
    """
    program = ryu_install.install(output.note)
    if as_json:
        output.print_json({"version": 1, "program": str(program)})
    else:
        output.say(f"{program} is ready")
