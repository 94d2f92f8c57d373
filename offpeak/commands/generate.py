"""`offpeak generate`: scenarios from a seed."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import click

from offpeak import output
from offpeak.commands.convert import write_scenario
from topology import generators
from topology.model import Scenario

EPILOG = """\b
Examples:
  offpeak generate small --seed 3 --ratio 0.1 -o small.json
  offpeak generate waxman --switches 1000 --virtual-links 10000 --hosting 0.5 -o big.json
  offpeak generate fat-tree -k 4 -o fat-tree.yaml
"""

_KINDS: dict[str, Callable[..., Scenario]] = {
    "small": generators.small,
    "large": generators.large,
    "waxman": generators.waxman,
    "fat-tree": generators.fat_tree,
}


@click.command("generate", epilog=EPILOG)
@click.argument("kind", type=click.Choice(list(_KINDS)), required=False)
@click.option("--seed", default=0, show_default=True, help="One seed gives one scenario.")
@click.option("--ratio", type=float, metavar="R", help="Off-peak share of peak. [default: 0.5]")
@click.option("--switches", type=int, metavar="N", help="waxman: switches. [default: 50]")
@click.option("--networks", type=int, metavar="N", help="Virtual networks. [default: 2]")
@click.option(
    "--nodes",
    type=int,
    metavar="N",
    help="Nodes in each network. [default: two for five switches, 20 at most; fat-tree: k + 1]",
)
@click.option(
    "--virtual-links", type=int, metavar="N", help="waxman: add networks until there are so many."
)
@click.option(
    "--hosting",
    type=float,
    metavar="SHARE",
    help="waxman: the share of the switches on which nodes may land. [default: 1]",
)
@click.option(
    "--capacity-scale",
    type=float,
    metavar="F",
    help="waxman: factor on the paper's capacities. [default: 1, or more for a crowded substrate]",
)
@click.option("-k", type=int, help="fat-tree: ports of a switch, an even number. [default: 4]")
@click.option(
    "--capacity-mbps", type=float, metavar="RATE", help="fat-tree: of a cable. [default: 1000]"
)
@click.option(
    "-o", "--out", "--output", default="-", metavar="OUT", help="Write here, not to stdout."
)
@output.json_option
def command(kind: str | None, out: str, as_json: bool, **options: Any) -> None:
    """Make an embedded scenario from a seed.

    `small` (the default) and `large` are the set-ups of Ghazisaeedi and Huang, with 15 and 50
    switches; `waxman` is the same at any size. The scenario is YAML; it is JSON with --json, or if
    OUT ends in .json.
    """
    given = {key: value for key, value in options.items() if value is not None}
    kind = kind or next((name for name in _KINDS if not _foreign(name, given)), "waxman")
    if foreign := _foreign(kind, given):
        flag = "-k" if foreign[0] == "k" else f"--{foreign[0].replace('_', '-')}"
        takers = " and ".join(name for name in _KINDS if not _foreign(name, {foreign[0]: None}))
        raise click.UsageError(f"{flag} is for {takers}, not for {kind}")
    if "networks" in given and "virtual_links" in given:
        raise click.UsageError("give --networks or --virtual-links, not both")
    write_scenario(_KINDS[kind](**given), out, as_json=as_json)


def _foreign(kind: str, given: dict[str, Any]) -> list[str]:
    return [key for key in given if key not in inspect.signature(_KINDS[kind]).parameters]
