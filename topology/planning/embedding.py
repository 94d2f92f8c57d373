"""Peak embedding: a shortest path with room for each virtual link that has none."""

from __future__ import annotations

from dataclasses import replace

from topology.errors import InfeasibleError
from topology.model import Path, Scenario, VirtualLink
from topology.planning.graph import Graph, Room
from topology.planning.shortfall import mbps, shortfalls

_ORDERS = 8


def embed(scenario: Scenario) -> Scenario:
    """Return the scenario with a peak path for every virtual link; given paths are kept.

    Links are placed in the order written. When one finds no room, placing starts again with
    that link first and, from the second time on, the others largest first.
    """
    waiting = [link for link in scenario.virtual_links if link.path is None]
    if not waiting:
        return scenario
    graph = Graph(scenario)
    given = Room(graph, graph.capacity, graph.switch_capacity)
    for link in scenario.virtual_links:
        if link.path is not None:
            given.take(graph.demand(link, link.peak_mbps), graph.route(link.path))
    # Given paths may overbook a cable. It is then full, but still carries a demand of 0.
    free = [max(0.0, left) for left in given.arcs], [max(0.0, left) for left in given.switches]

    refusals = []
    for attempt in range(_ORDERS):
        room = Room(graph, *free)
        paths = _place(room, waiting)
        if len(paths) == len(waiting):
            break
        stuck = waiting.pop(len(paths))
        refusals.append(_refusal(room, stuck))
        if not paths:
            raise refusals[-1]
        if attempt == 1:
            waiting.sort(key=lambda link: -link.peak_mbps)
        waiting.insert(0, stuck)
    else:
        raise refusals[0]
    return scenario.map_links(
        lambda link: link if link.path else replace(link, path=paths[link.id])
    )


def _place(room: Room, links: list[VirtualLink]) -> dict[str, Path]:
    """Place links in order, up to the first that does not fit."""
    paths = {}
    for link in links:
        demand = room.graph.demand(link, link.peak_mbps)
        route = room.shortest(demand)
        if route is None:
            break
        room.take(demand, route)
        paths[link.id] = room.graph.path(demand.src, route)
    return paths


def _refusal(room: Room, link: VirtualLink) -> InfeasibleError:
    route = room.shortest(room.graph.demand(link, -1.0))
    if route is None:
        return InfeasibleError(
            f"virtual link {link.id}: no cables join {link.src_switch} to {link.dst_switch}"
        )
    room.take(room.graph.demand(link, link.peak_mbps), route)
    return InfeasibleError(
        f"virtual link {link.id}: no path has room for its peak demand of {mbps(link.peak_mbps)}; "
        f"on the shortest, {'; '.join(shortfalls(room))}"
    )
