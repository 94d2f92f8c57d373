"""Finds one path at a time, for a first packet or around a failure."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Set
from itertools import pairwise

import networkx as nx

from ryu_apps.core.context import Context
from ryu_apps.core.fabric import Fabric
from topology.model import Cable, Path

# Each of these outweighs any number of the one before it: a hop costs 1.
_WAKING_A_CABLE = 1e3
_PASSING_THE_CAP = 1e6
_OVERLOADING = 1e9


class Router:
    """Keeps the rate booked on each direction of each cable, and routes with it in view."""

    def __init__(self, ctx: Context, fabric: Fabric) -> None:
        self._ctx, self._fabric = ctx, fabric
        self._revision = -1
        self._graph: nx.Graph[str] = nx.Graph()
        self.booked_mbps: defaultdict[tuple[str, str], float] = defaultdict(float)
        self.users: dict[str, int] = {}

    def book(self, path: Path, rate_mbps: float, both_ways: bool, *, release: bool = False) -> None:
        sign = -1 if release else 1
        for direction in _directions(path, both_ways):
            self.booked_mbps[direction] += sign * rate_mbps
        for cable in path.cables:
            self.users[cable] = self.users.get(cable, 0) + sign
            if not self.users[cable]:
                del self.users[cable]

    def find(
        self, src: str, dst: str, rate_mbps: float, both_ways: bool, asleep: Set[str]
    ) -> Path | None:
        """Return a path that has room, then wakes fewest cables, then is shortest."""
        cap = self._ctx.policy.max_utilisation

        def cost(cable: Cable, start: str) -> float:
            total = _WAKING_A_CABLE if cable.id in asleep and cable.id not in self.users else 1.0
            for end in (cable.a, cable.b) if both_ways else (start,):
                load = self.booked_mbps.get((cable.id, end), 0.0) + rate_mbps
                if rate_mbps and load > cable.capacity_from(end) * cap:
                    total += _OVERLOADING if load > cable.capacity_from(end) else _PASSING_THE_CAP
            return total

        return self._cheapest(src, dst, cost)

    def find_awake(self, src: str, dst: str) -> Path | None:
        """Return a shortest path over cables that carry frames now, whatever their load."""
        dark = {link.id for link in self._fabric.by_id.values() if link.state != "awake"}
        path = self._cheapest(src, dst, lambda c, _: _OVERLOADING if c.id in dark else 1.0)
        return path if path and dark.isdisjoint(path.cables) else None

    def _cheapest(self, src: str, dst: str, cost: Callable[[Cable, str], float]) -> Path | None:
        self._refresh()

        def weight(a: str, _: str, edge: Mapping[str, list[Cable]]) -> float:
            return min(cost(cable, a) for cable in edge["cables"])

        try:
            _, switches = nx.bidirectional_dijkstra(self._graph, src, dst, weight=weight)
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return None
        cables = (
            min((cost(cable, a), cable.id) for cable in self._graph[a][b]["cables"])[1]
            for a, b in pairwise(switches)
        )
        return Path(tuple(switches), tuple(cables))

    def _refresh(self) -> None:
        fabric = self._fabric
        if self._revision == fabric.revision:
            return
        self._revision, self._graph = fabric.revision, nx.Graph()
        self._graph.add_nodes_from(fabric.substrate.switch_by_id)
        for cable in fabric.substrate.cables:
            if (link := fabric.by_id.get(cable.id)) and link.usable:
                if not self._graph.has_edge(cable.a, cable.b):
                    self._graph.add_edge(cable.a, cable.b, cables=[])
                self._graph[cable.a][cable.b]["cables"].append(cable)


def _directions(path: Path, both_ways: bool) -> Iterator[tuple[str, str]]:
    for a, cable, b in path.hops():
        yield cable, a
        if both_ways:
            yield cable, b
