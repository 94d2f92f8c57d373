"""The part of the substrate that a virtual network has by day."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from topology.planning.graph import Demand, Route
from topology.planning.problem import Problem


def loaded_arcs(demand: Demand, route: Route) -> Iterator[int]:
    yield from route
    if demand.both_ways:
        yield from (arc ^ 1 for arc in route)


class Footprint:
    def __init__(self) -> None:
        self.allocated_mbps: dict[int, float] = defaultdict(float)
        """By arc: the peak demands that the network's virtual links put there."""
        self.neighbours: dict[int, dict[int, list[int]]] = defaultdict(dict)
        """For each switch, the arcs to each neighbour, over its cables in either direction."""


def footprints(problem: Problem) -> list[Footprint]:
    """Return for each virtual link the footprint of its network, which is one shared object."""
    head, links = problem.graph.head, problem.scenario.virtual_links
    by_network: dict[str, Footprint] = defaultdict(Footprint)
    for link, demand, home in zip(links, problem.demands, problem.homes, strict=True):
        footprint = by_network[link.network]
        for arc in loaded_arcs(demand, home):
            footprint.allocated_mbps[arc] += link.peak_mbps
        for arc in (*home, *(arc ^ 1 for arc in home)):
            arcs = footprint.neighbours[head[arc ^ 1]].setdefault(head[arc], [])
            if arc not in arcs:
                arcs.append(arc)
    return [by_network[link.network] for link in links]
