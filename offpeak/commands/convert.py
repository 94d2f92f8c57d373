"""`offpeak convert`: write any file that offpeak reads as a scenario."""

from __future__ import annotations

import json

import click

from offpeak import output
from offpeak.inputs import Inputs, input_options, read_scenario
from topology.formats.scenario import to_document, to_yaml
from topology.messages import counted
from topology.model import Scenario

EPILOG = """\b
Examples:
  offpeak convert Geant2009.graphml -o geant.yaml
  offpeak convert Geant2009.gml --with-networks --seed 7 -o geant.yaml
  offpeak convert Abilene.graph --demands Abilene.0000.demands --json
"""


@click.command("convert", epilog=EPILOG)
@click.argument("file")
@click.argument("target", required=False, metavar="[OUT]")
@click.option("-o", "--out", "--output", metavar="OUT", help="Write here, not to stdout.")
@click.option("--with-networks", is_flag=True, help="Seed virtual networks if FILE has none.")
@input_options
@output.json_option
def command(
    file: str,
    target: str | None,
    out: str | None,
    with_networks: bool,
    inputs: Inputs,
    as_json: bool,
) -> None:
    """Write FILE as a scenario, with all that was assumed spelled out.

    The scenario is YAML; it is JSON with --json, or if OUT ends in .json.
    """
    if target and out:
        raise click.UsageError("give OUT once, as an argument or with --out")
    scenario = read_scenario(file, inputs, need_networks=with_networks)
    write_scenario(scenario, out or target or "-", as_json=as_json)


def write_scenario(scenario: Scenario, out: str, *, as_json: bool) -> None:
    """Write to the file `out`, or to stdout if it is "-"."""
    if as_json or out.lower().endswith(".json"):
        text = json.dumps(to_document(scenario), indent=2) + "\n"
    else:
        text = to_yaml(scenario)
    if out == "-":
        click.echo(text.encode(), nl=False)
        return
    output.write_atomic(out, text)
    output.note(
        f"wrote {out}: {counted(len(scenario.switches), 'switch')}, "
        f"{counted(len(scenario.cables), 'cable')}, "
        f"{counted(len(scenario.virtual_links), 'virtual link')}"
    )
