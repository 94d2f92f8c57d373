"""How every command reads its FILE: the same flags, and each assumption said once."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import click

from offpeak.output import warn
from topology.demands import apply_file, with_ratio
from topology.errors import InputError
from topology.formats import Loaded, Options, loads, values
from topology.formats.demand_files import read_demands
from topology.formats.limits import MAX_BYTES
from topology.formats.loaded import DEFAULT_NETWORK_SIZE, DEFAULT_NETWORKS, DEFAULT_RATIO
from topology.formats.text import read_bytes
from topology.messages import counted, quoted, within
from topology.model import Scenario


@dataclass(frozen=True)
class Inputs:
    """The values of `input_options`."""

    demands: str | None = None
    ratio: float | None = None
    link_speed: float | None = None
    demand_scale: float | None = None
    seed: int = 0
    networks: int = DEFAULT_NETWORKS
    network_size: int = DEFAULT_NETWORK_SIZE


class _Range(click.FloatRange):
    """Click's own lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if number == number else self.fail("nan is not a number", param, ctx)


def _speed(text: str) -> float:
    if not (mbps := values.rate(text)):
        raise ValueError(f"a speed is more than 0, not {quoted(text)}")
    return mbps


_OPTIONS = (
    click.option("--demands", metavar="FILE", help="Demands: CSV, JSON, REPETITA or SNDlib."),
    click.option(
        "--ratio", type=_Range(0, 1), metavar="R", help="Off-peak demand as a share of peak."
    ),
    click.option(
        "--link-speed",
        type=_speed,
        metavar="RATE",
        help="Capacity of the cables that state none: Mb/s, or as in 10Gbps.",
    ),
    click.option(
        "--demand-scale",
        type=_Range(0, 1e6, min_open=True),
        metavar="F",
        help="Factor on a data set's demands. By default 1, or less if they do not fit.",
    ),
    click.option("--seed", default=0, help="Seed of a bare topology's virtual networks."),
    click.option(
        "--networks",
        type=click.IntRange(1, 1000),
        default=DEFAULT_NETWORKS,
        show_default=True,
        metavar="N",
        help="How many virtual networks are seeded.",
    ),
    click.option(
        "--network-size",
        type=click.IntRange(2, 100),
        default=DEFAULT_NETWORK_SIZE,
        show_default=True,
        metavar="N",
        help="Nodes in each of them.",
    ),
)


def input_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add FILE's flags to a command, which gets them as one argument, `inputs`."""

    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        inputs = Inputs(**{field.name: kwargs.pop(field.name) for field in fields(Inputs)})
        return command(*args, inputs=inputs, **kwargs)

    decorated: Callable[..., Any] = gathered
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def read_scenario(path: str | os.PathLike[str], inputs: Inputs, *, need_networks: bool) -> Scenario:
    """Read FILE, and print its warnings on stderr."""
    loaded = read_input(path, inputs, need_networks=need_networks)
    for warning in loaded.warnings:
        warn(warning)
    return loaded.scenario


def read_input(path: str | os.PathLike[str], inputs: Inputs, *, need_networks: bool) -> Loaded:
    """Read FILE and apply the flags. With `need_networks`, a bare topology gets seeded ones."""
    if os.fspath(path) == inputs.demands == "-":
        raise InputError("FILE and --demands cannot both be standard input")
    options = Options(inputs.link_speed, inputs.demand_scale, inputs.ratio)
    data, name = _read(path)
    loaded = loads(data, name, options)
    scenario, warnings = loaded.scenario, list(loaded.warnings)
    if need_networks and not scenario.switches:
        raise InputError(f"{name}: the file has no switches")
    file = read_demands(*_read(inputs.demands), scenario) if inputs.demands else None
    if not scenario.networks and (not file.has_ends if file else need_networks):
        with within(name):
            scenario = _seeded(scenario, inputs, warnings)
    if inputs.ratio is not None:
        scenario = with_ratio(scenario, inputs.ratio)
    if file:
        scenario = apply_file(scenario, file, options, warnings)
    return replace(loaded, scenario=scenario, warnings=tuple(dict.fromkeys(warnings)))


def _read(path: str | os.PathLike[str]) -> tuple[bytes, str]:
    if os.fspath(path) == "-":
        return sys.stdin.buffer.read(MAX_BYTES + 1), "standard input"
    return read_bytes(path), os.fspath(path)


def _seeded(scenario: Scenario, inputs: Inputs, warnings: list[str]) -> Scenario:
    from topology.seeding import seed_networks  # NetworkX is slow to import

    if not scenario.cables:
        return scenario
    scenario = seed_networks(
        scenario, inputs.seed, networks=inputs.networks, nodes=inputs.network_size
    )
    ratio = DEFAULT_RATIO if inputs.ratio is None else inputs.ratio
    warnings.append(
        f"the file has no demands; seeded {counted(inputs.networks, 'virtual network')} of "
        f"{len(scenario.networks[0].nodes)} nodes, off-peak at {ratio:.0%} of peak "
        "(--seed, --networks, --network-size and --ratio set them; --demands gives real ones)"
    )
    return scenario
